"""The parts of the search as users call them, on plain arrays and series."""
