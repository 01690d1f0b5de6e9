"""Starts, stages, the barostat, health and output: all that happens between blocks of steps."""
