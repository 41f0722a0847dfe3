"""Instants and time scales, dates as text and as Python holds them, and the span of a run."""
