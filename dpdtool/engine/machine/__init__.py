"""Runs a schedule of compiled passes on threads."""
