"""dpdtool's own trajectories."""
