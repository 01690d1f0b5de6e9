"""Internal energy, its exchange, and chemistry."""
