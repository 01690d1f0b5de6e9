"""Readers of what other engines write: trajectories, topologies, pressures and mappings."""
