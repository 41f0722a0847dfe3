"""Orbit determination by batch least squares, the state transition matrix, and the covariance."""
