"""Structure, transport and kinetics of a trajectory."""
