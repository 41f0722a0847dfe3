"""Kepler's problem, conics and angles."""
