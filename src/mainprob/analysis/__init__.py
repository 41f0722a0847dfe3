"""Questions asked of an orbit."""
