"""GSD files of HOOMD-blue's schema, through the `gsd` package."""
