"""Time scales and reference frames of the Earth."""
