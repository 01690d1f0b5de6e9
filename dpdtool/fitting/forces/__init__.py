"""Conservative forces by force matching."""
