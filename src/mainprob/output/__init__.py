"""The rows of a job, and the groups of columns in them."""
