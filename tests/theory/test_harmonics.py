"""The kernel's shortcuts in the field's sums, against the plain recursion."""

import numpy as np
import pytest

import mainprob
from mainprob.theory.perturbed.forces import egm2008
from mainprob.theory.perturbed.harmonics import harmonic_sums, recursion_table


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


@pytest.mark.parametrize("has_avx512", [False, True])
def test_the_sums_of_either_kind_of_processor_are_the_plain_ones(has_avx512, monkeypatch):
    numba = pytest.importorskip("numba")
    from mainprob.simd.jit import vector_code
    from mainprob.theory.perturbed import kernel

    @vector_code(8)
    def traced(tracer, table, point, degrees, out):
        given = [point.load(8 * k) for k in range(4)]
        for k, total in enumerate(kernel.harmonic_sums(table, given, degrees, degrees)):
            out.store(8 * k, total)

    monkeypatch.setattr(kernel, "HAS_AVX512", has_avx512)
    compiled = numba.njit(lambda table, point, degrees, out: traced((table, point, degrees, out)))
    table, latitude = recursion_table(egm2008()), np.linspace(-np.pi / 2, 1.3, 8)
    inverted = 0.93 * np.array([0.6 * np.cos(latitude), 0.8 * np.cos(latitude), np.sin(latitude)])
    point, found = np.vstack([inverted, np.full(8, 0.93**2)]), np.empty((4, 8))
    for degree in (2, 3, 14, 15, 42, 69, 70):
        compiled(table, point, degree + 1, found)
        expected = harmonic_sums(table, point[:, None], np.array(degree), degree)
        assert np.abs(found - np.vstack(expected)).max() < 2e-14
