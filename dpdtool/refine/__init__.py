"""The loop of simulate, analyze and adjust."""
