"""Each command as a function on files: it reads, calls a stage, and writes."""
