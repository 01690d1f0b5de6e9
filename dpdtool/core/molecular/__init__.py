"""Atoms, sites and what joins them."""
