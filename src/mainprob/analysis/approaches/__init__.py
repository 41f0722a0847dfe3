"""Close approaches: from orbits to polynomials, to candidate pairs, to their closest points."""
