"""The compiled path: the same answers as numpy, in vector code, only when it pays."""

import platform
import re

import numpy as np
import pytest
from support import distance, orbit, period, random_elements

import mainprob
from mainprob.formats.table.csv import Style, format_rows
from mainprob.propagation.rows import RowBlock
from mainprob.simd.jit import LANES, vector_code

numba = pytest.importorskip("numba")


@pytest.mark.filterwarnings("ignore::mainprob.MainprobWarning")
@pytest.mark.parametrize(("method", "relative"), [("full", 2e-13), ("precise", 2e-12)])
@pytest.mark.parametrize("count", [1, 15, 70])
def test_the_two_paths_agree(method, relative, count, both_paths):
    orbits = orbit(**random_elements(np.random.default_rng(count), 45, 2))
    times = np.random.default_rng(0).uniform(-1e5, 1e5, count)
    plain, compiled = both_paths(lambda: mainprob.propagate(orbits, times, method))
    for key in ("position", "velocity"):
        one, other = getattr(plain, key), getattr(compiled, key)
        assert (distance(one, other) < relative * np.linalg.norm(one, axis=-1)).all()


def test_elements_agree(both_paths):
    orbits = orbit(**random_elements(np.random.default_rng(0), 101, 2) | {"i": 40})
    plain, compiled = both_paths(lambda: mainprob.propagate(orbits, [100.0]).elements)
    for key in ("a", "p", "e", "i", "raan", "argp", "true_anomaly", "arg_latitude"):
        np.testing.assert_allclose(getattr(plain, key), getattr(compiled, key), rtol=1e-9)


@pytest.mark.parametrize("method", ["full", "precise"])
def test_threads_do_not_change_a_bit(method, monkeypatch):
    monkeypatch.setenv("MAINPROB_KERNEL", "compiled")
    times = np.linspace(-200, 900, 600_001) * period(orbit())
    one, two = (mainprob.propagate(orbit(), times, method, threads).position for threads in (1, 3))
    assert np.array_equal(one, two)


FUNCTIONS = [
    lambda x, y: np.sin(x),
    lambda x, y: np.cos(x),
    np.arctan2,
    lambda x, y: np.exp(np.minimum(np.abs(x), 600.0) * np.where(y < 0, -1.0, 1.0)),
    lambda x, y: np.log(np.abs(x)),
    lambda x, y: np.arcsinh(x),
]


@vector_code()
def _apply(tracer, x, y, out):
    def block(at):
        for row, function in enumerate(FUNCTIONS):
            out.store(x.shape[0] * row + at, function(x.load(at), y.load(at)))

    tracer.loop(x.shape[0], block, step=LANES)


def test_elementary_functions_are_accurate_vector_code():
    rng, count = np.random.default_rng(0), 2**16
    x, y = rng.choice([-1, 1], (2, count)) * 10 ** rng.uniform(-9, 7, (2, count))
    out, kernel = (
        np.empty((len(FUNCTIONS), count)),
        numba.njit(lambda x, y, out: _apply((x, y, out))),
    )
    kernel(x, y, out)
    for row, function in enumerate(FUNCTIONS):
        expected = function(x, y)
        scale = 1 if row == 1 else np.abs(expected)  # near its zeros the cosine's error is absolute
        assert (np.abs(out[row] - expected) <= 7e-16 * scale).all(), row
    if platform.machine() in ("x86_64", "AMD64"):
        assembly = next(iter(kernel.inspect_asm().values()))
        assert len(re.findall(r"(?:mul|add)\d*pd", assembly)) > 100
        assert not re.findall(r"(?:mul|add|div)\d*sd", assembly)


def test_rows_are_what_python_would_print(both_paths):
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-14, 14.99, 3000)
    values[:8] = 0, -0.0, -1e-20, 9999.9999999999, 99999999.99999999, 1e8, -60, 0.5
    day, micros = rng.integers(-(10**4), 10**5, 3000), rng.integers(0, 86400 * 10**6, 3000)
    micros[0] = 86400_250000
    table = RowBlock(
        ["a", "long née name"], np.arange(3000) % 2, (day, micros), np.tile(values, (5, 1))
    )
    plain, compiled = both_paths(lambda: bytes(format_rows(table, Style([-10, 9, 12, 15, 1]))))
    assert plain == compiled
    rows = [line.split(",") for line in plain.decode().splitlines()]
    assert rows[0][1].endswith("T23:59:60.250000Z")
    assert [row[2] for row in rows[:8:2]] == ["0.0", "0.0", "99999999.9999999851", "-60.0"]
    for n, (name, date, _, *numbers) in enumerate(rows[3:], 3):
        assert (name, date) == (
            table.names[n % 2],
            f"{np.datetime64(int(day[n] * 86400 * 10**6 + micros[n]), 'us')}Z",
        )
        for text, places in zip(numbers, (9, 12, 15, 1), strict=True):
            assert len(text.split(".")[1]) == places
            assert float(text) == pytest.approx(values[n], abs=0.6 * 10.0**-places, rel=5e-16)


def test_many_orbits_start_alike(monkeypatch):
    from mainprob.orbit.orbit import conic_from_anomaly, motion_of
    from mainprob.theory import conic
    from mainprob.theory.kernels import start_kernel

    monkeypatch.setenv("MAINPROB_KERNEL", "compiled")
    rng, count = np.random.default_rng(0), 2003
    p, e = rng.uniform(7000, 40000, count), rng.uniform(0, 1, count)
    i, angles = rng.uniform(0, 180, count), rng.uniform(-3000, 3000, (3, count))
    i[:3], angles[2, :3] = (0, 90, 180), (0, 180, -180)
    given = p, e, i, *angles

    def on_numpy():
        with monkeypatch.context() as patch:
            patch.setenv("MAINPROB_KERNEL", "numpy")
            return conic_from_anomaly(*given)

    compiled, plain = conic_from_anomaly(*given), on_numpy()
    np.testing.assert_allclose(conic.conic_table(compiled), plain, rtol=2e-15, atol=3e-16)
    assert (compiled.s[:3].tolist(), compiled.c[:3].tolist()) == ([0, 1, 0], [1, 0, -1])
    assert not conic.conic_table(compiled._replace(e=0 * e))[1].any()
    body = np.float64(398600.0), np.float64(66000.0)
    expected = motion_of(plain, *body)
    np.testing.assert_allclose(motion_of(plain, *body), expected, rtol=1e-13, atol=1e-15)
    assert len(start_kernel().dispatcher.signatures) == 1
    # Near an asymptote, and for a huge angle, it leaves the work to numpy's extra digits.
    for e[5], angles[2, 5] in ((2.0, 119.999), (0.1, 1e17)):
        assert np.array_equal(conic_from_anomaly(*given), on_numpy())


@pytest.mark.parametrize("count", [1, 3])
def test_a_catalogue_at_few_times_of_its_own(count, both_paths):
    """The lanes hold orbits, and an eccentric one among them goes to another kernel."""
    rng = np.random.default_rng(count)
    elements = random_elements(rng, 300, 0.4)
    elements["e"][100], elements["p"][100] = 0.7, 20_000
    orbits, times = orbit(**elements), rng.uniform(-1e5, 1e5, (300, count))
    plain, compiled = both_paths(lambda: mainprob.propagate(orbits, times))
    assert distance(plain.position, compiled.position).max() < 1e-8
    assert distance(plain.velocity, compiled.velocity).max() < 1e-11
