"""Lists and columns of times."""
