"""The kernel's shortcuts in the field's sums, against the plain recursion."""

import numpy as np
import pytest

import mainprob


@pytest.mark.parametrize(("degree", "order"), [(70, 70), (70, 13), (41, 0), (3, 3), (2, 1)])
def test_the_two_paths_agree_low_over_the_poles_and_the_equator(degree, order, both_paths):
    forces = mainprob.Forces(gravity=degree, order=order)
    orbits = mainprob.Orbit.from_elements(
        a=6378.137 + 140,
        e=0,
        i=[0, 51, 90],
        raan=0,
        argp=0,
        true_anomaly=90,
        epoch="2025-03-10",
        frame="TOD",
        forces=forces,
    )
    times = np.linspace(0, 3000, 7)
    plain, compiled = both_paths(lambda: mainprob.propagate(orbits, times, "perturbed").position)
    assert np.abs(plain - compiled).max() < 1e-8
