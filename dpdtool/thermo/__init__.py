"""Equations of state, heat capacities and rate laws, for one particle at a time."""
