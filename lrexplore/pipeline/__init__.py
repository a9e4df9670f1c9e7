"""Planning and running a search."""
