"""A finished search: `Run`, its file, its tables and their export."""
