"""When things happen along an orbit: one search, and the questions that it answers."""
