"""The particle dynamics."""
