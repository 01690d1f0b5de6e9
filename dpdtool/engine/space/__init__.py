"""The box, and the neighbour lists."""
