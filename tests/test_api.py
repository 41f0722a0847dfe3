"""Orbits, elements and the shapes of results."""

import itertools

import numpy as np
import pytest
from support import LEO, distance, orbit

import mainprob
from mainprob import InputError, Orbit, propagate

KEYS = ("p", "e", "i", "raan", "argp", "true_anomaly")


def test_a_textbook_state():
    """Curtis, Orbital Mechanics for Engineering Students, example 4.7."""
    body = mainprob.Body(398600, 6378, 0)
    one = orbit(p=80000**2 / 398600, e=1.4, i=30, raan=40, argp=60, true_anomaly=30, body=body)
    assert one.position == pytest.approx([-4040, 4815, 3629], abs=0.6)
    assert one.velocity == pytest.approx([-10.39, -4.772, 1.744], abs=0.005)


@pytest.mark.parametrize(
    ("e", "i"),
    list(itertools.product([0, 1e-15, 1e-9, 0.5, 1, 3], [0, 1e-15, 1e-9, 90, 180 - 1e-9, 180])),
)
def test_elements_to_state_to_elements(e, i, kernel):
    one = orbit(p=7000 * (1 + e), e=e, i=i)
    el = propagate(Orbit.from_state(one.position, one.velocity), 0).elements
    again = orbit(**{key: getattr(el, key) for key in KEYS})
    assert distance(again.position, one.position) < 1e-9
    assert distance(again.velocity, one.velocity) < 1e-12
    assert (el.e, el.i) == pytest.approx((e, i), abs=1e-13)
    assert np.isinf(el.a) == (e == 1)
    if e < 1e-14:
        assert el.argp == 0
    if i < 1e-14 or i == 180:
        assert (el.raan, el.arg_latitude) == pytest.approx((0, 120 if i < 90 else 60))
    elif e > 0.1:
        assert (el.raan, el.argp, el.true_anomaly) == pytest.approx((30, 40, 50))


@pytest.mark.parametrize(
    ("e", "anomaly"), [(0, 10), (0.3, -200), (0.999999, 1e-6), (1.000001, 1e-6), (4, -5000)]
)
def test_mean_anomaly_solves_keplers_equation(e, anomaly):
    one = orbit(p=7000 * (1 + e), e=e, argp=0, true_anomaly=None, mean_anomaly=anomaly)
    half = np.tan(np.radians(one.elements.true_anomaly) / 2) * np.sqrt(abs((1 - e) / (1 + e)))
    E = 2 * np.arctan(half) if e < 1 else 2 * np.arctanh(half)
    expected = anomaly % 360 if e < 1 else anomaly
    found = np.degrees(E - e * np.sin(E)) % 360 if e < 1 else np.degrees(e * np.sinh(E) - E)
    assert (found, one.elements.mean_anomaly) == pytest.approx((expected, expected), rel=1e-7)


def test_the_other_keys_give_the_same_orbit():
    other = orbit(p=None, a=7000 / (1 - 1e-6), true_anomaly=None, arg_latitude=450)
    assert distance(other.position, orbit().position) < 1e-11


@pytest.mark.parametrize("method", ["full", "precise", "printed", "numeric"])
def test_arrays_of_orbits(method, kernel):
    e, times = np.array([0, 0.7, 0.01, 2]), np.array([[30.0, -900], [1, 2], [500, 0], [-7, 700]])
    orbits = orbit(p=7000 * (1 + e), e=e)
    own, shared = propagate(orbits, times, method), propagate(orbits, times[0], method)
    assert own.position.shape == shared.velocity.shape == (4, 2, 3)
    assert own.elements.raan.shape == (4, 2)
    for n, one in enumerate(orbits):
        assert distance(own.position[n], propagate(one, times[n], method).position).max() < 1e-10
        assert distance(shared.position[n], propagate(one, times[0], method).position).max() < 1e-10


def test_edge_shapes(kernel):
    assert propagate(orbit(), []).elements.a.shape == (0,)
    assert propagate(orbit(), 5).position.shape == (3,)
    assert propagate(orbit(p=[7000]), range(3)).position.shape == (1, 3, 3)
    assert propagate(orbit(p=[]), [1]).position.shape == (0, 1, 3)
    frozen = np.arange(200.0)[::2]
    frozen.flags.writeable = False
    assert propagate(orbit(), frozen, "precise").position.shape == (100, 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: orbit(e=-0.1), "e: -0.1 is negative"),
        (lambda: orbit(i=[10, 181]), "orbit 2: i: 181"),
        (lambda: orbit(raan=np.nan), "raan: nan"),
        (lambda: orbit(p="far"), "p: expected real numbers"),
        (lambda: orbit(i=type("Angle", (float,), {"unit": "rad"})(1)), "without a unit"),
        (lambda: orbit(a=7000), "p and a"),
        (lambda: orbit(p=None, a=7000, e=1), "parabola"),
        (lambda: orbit(p=None, a=7000, e=2), "negative on a hyperbola"),
        (lambda: orbit(e=2, p=30000, true_anomaly=121), "asymptote"),
        (lambda: orbit(e=1, p=30000, true_anomaly=180), "asymptote"),
        (lambda: orbit(p=1100), "periapsis is 1098.9 km"),
        (lambda: orbit(p=[1, 2], e=[0, 0, 0]), "one length"),
        (lambda: orbit(frame="GCRF"), "needs an epoch"),
        (lambda: orbit(body="jupter"), "did you mean 'jupiter'"),
        (lambda: Orbit.from_state([7000, 0, 0], [1, 0, 0]), "along the position"),
        (lambda: Orbit.from_state([0, 0, 0], [1, 0, 0]), "centre"),
        (lambda: Orbit.from_state([1, 2], [1, 0, 0]), "shape"),
        (lambda: mainprob.Body(-1, 1, 0), "mu"),
        (lambda: propagate(orbit(), [np.inf]), "times: inf"),
        (lambda: propagate(orbit(), [[1, 2], [3, 4]]), "one list"),
        (lambda: propagate(orbit(), 1, "presise"), "did you mean 'precise'"),
        (lambda: propagate(orbit(), 1, threads=0), "threads"),
        (lambda: propagate(LEO, 1), "expected an Orbit"),
        (lambda: mainprob.load("no such file"), "No such file"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_every_public_name_can_be_imported():
    assert issubclass(InputError, ValueError)
    assert all(getattr(mainprob, name) is not None for name in mainprob.__all__)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *itertools.product(KEYS, [np.nan, np.inf, -2e18]),
        *[("p", 0), ("p", 500), ("p", 1e18), ("e", -1e-9), ("e", 3), ("i", -1e-9), ("i", 180.001)],
    ],
)
def test_one_bad_orbit_among_thousands_is_refused_as_it_is_alone(key, value):
    good = dict(zip(KEYS, (7000.0, 0.01, 50.0, 10.0, 20.0, 170.0), strict=True))
    with pytest.raises(InputError) as alone:
        Orbit.from_elements(**good | {key: value})
    many = {name: np.full(3000, number) for name, number in good.items()}
    many[key][1234] = value
    with pytest.raises(InputError) as among:
        Orbit.from_elements(**many)
    assert str(among.value) == f"orbit 1235: {alone.value}"


@pytest.mark.parametrize(("p", "words"), [(6400, "below the surface"), (7e6, "m were given")])
def test_one_doubtful_orbit_among_many_is_named(p, words):
    with pytest.warns(mainprob.MainprobWarning, match=words):
        propagate(orbit(p=[7000, p, 7100], e=0.01), 0)
