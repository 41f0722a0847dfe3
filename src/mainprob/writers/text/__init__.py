"""Rows of numbers as lines of text, for the writers that need them."""
