"""The mathematics: plain arrays in, plain arrays out.

Angles are radians. Lengths are in units of the initial semilatus rectum p0 and times in
sqrt(p0³/μ), unless a function says otherwise. Numbers in parentheses are equations of
C. P. Sagovac, "A Perturbation Solution of the Main Problem in Artificial Satellite Theory",
M.S. thesis, Naval Postgraduate School, 1990. docs/theory.md has the rest.
"""
