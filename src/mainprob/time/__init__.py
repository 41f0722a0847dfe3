"""Time scales, dates and durations."""
