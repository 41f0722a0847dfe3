"""Orbits made to order."""
