"""Orbit determination by batch least squares, the state transition matrix, and the covariance.

Start with `fit`, which holds the sequence of steps and calls the other modules in turn:

    observations    the positions: from files, from an ephemeris, or an orbit's own
    model           what is asked for, and how a method turns the unknowns into states
    least_squares   the iteration, and the choice of coefficients and outliers
    manoeuvres      burns and thrust: those of a flight plan, and those that must be found
    refinement      the sizes of the errors, and empirical accelerations
    report          the `Fit`, its summary, and every warning on it

`transition` and `covariance` carry an orbit's errors to other times, whether or not it was fitted.
"""
