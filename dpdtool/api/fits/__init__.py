"""What only the commands that fit a model need."""
