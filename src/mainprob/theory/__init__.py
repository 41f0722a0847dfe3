"""The mathematics: plain arrays in, plain arrays out.

    angles, kepler, conic   the two-body problem
    roots                   the zeros of many curves at once
    thesis                  the first-order J2 solution; methods `printed` and `simplified`
    motion, timelaw         the state from a solution, and time from the energy integral
    full                    method `full`, which joins those three
    precise/                method `precise`: the same expansion to every order
    perturbed/              method `perturbed`: every force, by collocation
    numeric                 method `numeric`, an independent check
    sgp4                    element sets
    kernels                 the compiled path of `full`, `conic` and `sgp4`

Angles are radians. Lengths are in units of the initial semilatus rectum p0 and times in
sqrt(p0³/μ), unless a module or a function says otherwise. A name such as `per_r` is a reciprocal,
1/r. Vectors are in axes whose z is the body's pole; for the Earth that is the true-of-date frame,
frozen at the epoch.

Numbers in parentheses are equations of C. P. Sagovac, "A Perturbation Solution of the Main Problem
in Artificial Satellite Theory", M.S. thesis, Naval Postgraduate School, 1990. docs/theory.md has
the rest.
"""
