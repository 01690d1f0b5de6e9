"""What the functions of several commands share."""
