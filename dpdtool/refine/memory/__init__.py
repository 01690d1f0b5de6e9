"""Fits frictions with memory to the velocities of a short trajectory. docs/memory.md has the method."""
