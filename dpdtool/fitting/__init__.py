"""Forces and frictions from a trajectory."""
