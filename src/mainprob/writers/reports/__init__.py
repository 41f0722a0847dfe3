"""The results of the analyses, as CSV, JSON or tables."""
