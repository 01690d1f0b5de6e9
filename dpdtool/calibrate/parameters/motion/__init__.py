"""The parameters that set the motion: frictions, memory, conduction and the time step."""
