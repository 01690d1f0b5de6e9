"""The integrator, the frictions and the boundaries."""
