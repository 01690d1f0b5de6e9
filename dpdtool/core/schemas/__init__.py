"""What model and run files may hold."""
