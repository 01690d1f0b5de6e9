"""Radial and shear frictions without memory."""
