"""The thesis's solution, method `full`, and the published integral for the time."""
