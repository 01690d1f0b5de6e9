"""Readers and writers. Foreign units end here."""
