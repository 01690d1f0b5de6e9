"""From atoms to coarse-grained sites."""
