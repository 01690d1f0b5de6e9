"""Conservative forces, and forces from outside."""
