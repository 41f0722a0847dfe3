"""Method `perturbed`: collocation on arcs, with the main problem in the inner loop.

Time is cut into arcs, each with 32 Gauss-Legendre nodes. Lengths are km and times seconds, in axes
whose z is the body's pole at the epoch: for the Earth, the true-of-date frame frozen then. The
formulas take a value for each node: in numpy an array of shape (orbits, 32), and in the kernel the
lanes of one vector. docs/theory.md has the method.

    model                  what the formulas are told
    nodes                  the quadrature on an arc, and all that works across its nodes
    harmonics, atmosphere  the gravity field and the density
    forces                 each acceleration, and their sum
    arc                    the integrator
    kernel                 the compiled path
"""
