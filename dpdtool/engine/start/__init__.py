"""Starting configurations, and all that is done to them before step 0."""
