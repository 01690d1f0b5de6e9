"""One loop that runs a model, compares it with its targets in each state, and adjusts it."""
