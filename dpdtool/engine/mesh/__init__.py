"""The smooth part of the forces between charges, on a mesh."""
