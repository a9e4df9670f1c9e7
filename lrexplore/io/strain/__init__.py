"""Reading and writing strain."""
