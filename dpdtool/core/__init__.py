"""Frames, models, boxes, units, errors and the pair search: what every stage shares."""
