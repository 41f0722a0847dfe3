"""States between the rows of an ephemeris."""
