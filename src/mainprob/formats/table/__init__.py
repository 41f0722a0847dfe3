"""The CSV of orbits, or of dated states."""
