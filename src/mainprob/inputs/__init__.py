"""From a file to an orbit: one module a format. `dispatch` has their table."""
