"""Short vectors, boxes, cells and the one pair search."""
