"""Analyses of reacting particles."""
