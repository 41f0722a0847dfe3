"""Every method against reference states and an independent integration."""

import mpmath
import numpy as np
import pytest
from support import (
    CRITICAL,
    TRUTH,
    distance,
    energy,
    integrated,
    orbit,
    period,
    random_elements,
    truth,
)

import mainprob
from mainprob import MainprobWarning, propagate, time_at_angle
from mainprob.theory.precise import stretch
from mainprob.theory.precise import stretch as plan
from mainprob.theory.precise import walk as precise
from mainprob.theory.precise.stretch import constants

METHODS = ("full", "precise", "simplified", "printed", "numeric")  # those of the J2 problem

quiet = pytest.mark.filterwarnings("ignore::mainprob.MainprobWarning")
ORDINARY = [
    name for name in TRUTH if name not in ("very-eccentric", "parabolic", "hyperbolic", "saturn")
]


@pytest.mark.parametrize("name", ORDINARY)
def test_full_is_within_150_m_for_100_revolutions(name, kernel):
    one, times, position, velocity = truth(name)
    near = np.abs(times) <= 101 * period(one)
    result = propagate(one, times[near])
    assert distance(result.position, position[near]).max() < 0.150
    assert distance(result.velocity, velocity[near]).max() < 0.15e-3


def test_full_is_within_150_m_on_random_orbits():
    orbits = orbit(**random_elements(np.random.default_rng(1), 150))
    times = period(orbits)[:, None] * np.linspace(-100, 100, 401)
    result, true = propagate(orbits, times), propagate(orbits, times, "precise")
    assert distance(result.position, true.position).max() < 0.150
    assert distance(result.velocity, true.velocity).max() < 0.15e-3


@pytest.mark.parametrize("name", ["very-eccentric", "parabolic", "hyperbolic"])
def test_full_is_second_order_on_long_and_open_orbits(name, kernel):
    one, times, position, _ = truth(name)
    reach = np.maximum(np.linalg.norm(position, axis=1), 1e5)
    assert (distance(propagate(one, times).position, position) < 10 * one.J**2 * reach).all()


@pytest.mark.parametrize("name", TRUTH)
def test_precise_meets_its_tolerance(name, kernel):
    one, times, position, velocity = truth(name)
    result, speed = propagate(one, times, "precise"), np.linalg.norm(velocity, axis=1)
    tolerance = 1e-7 + 1e-14 * np.abs(times) * speed
    assert (distance(result.position, position) < tolerance).all()
    assert (distance(result.velocity, velocity) < 2e-3 * tolerance).all()


@quiet
@pytest.mark.parametrize("seed", range(12))
def test_precise_agrees_with_an_integration_on_any_orbit(seed, kernel):
    rng = np.random.default_rng(seed)
    e = [0, 0.49, 0.51, 0.83, 0.85, 1 - 1e-9, 1, 1 + 1e-9, 3, 10, 0.1, 0.3][seed]
    body = mainprob.Body(4e5, 7000, rng.choice([-0.03, -1e-3, 0, 1e-8, 1e-3, 0.03]))
    elements = {key: value[0] for key, value in random_elements(rng, 1).items()}
    one = orbit(
        **elements | {"e": e, "p": 7100 * (1 + e), "true_anomaly": rng.uniform(-90, 90)}, body=body
    )
    times = np.linspace(0, rng.choice([-1, 1]) * 1e5, 40)
    assert (
        distance(propagate(one, times, "precise").position, integrated(one, times)[0]).max() < 2e-6
    )


@pytest.mark.parametrize(
    "name", ["leo", "sun-synchronous", "critical", "polar", "molniya", "transfer"]
)
def test_numeric_is_within_a_metre(name):
    """A hundredth of it after 100 revolutions, since the error grows as their square to 1000."""
    one, times, position, _ = truth(name)
    near = (-10 * period(one) <= times) & (times <= 101 * period(one))
    assert distance(propagate(one, times[near], "numeric").position, position[near]).max() < 1e-5


@quiet
@pytest.mark.parametrize("method", ["simplified", "printed"])
def test_short_arcs(method):
    for one in orbit(**random_elements(np.random.default_rng(2), 12, 0.75)):
        times = time_at_angle(one, np.linspace(0, 57, 8), method)
        assert (
            distance(propagate(one, times, method).position, integrated(one, times)[0]).max() < 0.1
        )


def test_printed_drifts_as_the_thesis_does():
    one, times, position, _ = truth("leo")
    near = np.abs(times) <= 101 * period(one)
    assert 4 < distance(propagate(one, times[near], "printed").position, position[near]).max() < 6


def kepler_position(e, seconds):
    """On the conic with p = 7000 (1 + e), from periapsis, by quadrature of r²/h."""
    p = 7000 * (1 + e)
    scale = mpmath.sqrt(mpmath.mpf(p) ** 3 / mainprob.EARTH.mu)
    f = mpmath.findroot(
        lambda f: scale * mpmath.quad(lambda v: (1 + e * mpmath.cos(v)) ** -2, [0, f]) - seconds, 1
    )
    return [float(p / (1 + e * mpmath.cos(f)) * part) for part in (mpmath.cos(f), mpmath.sin(f), 0)]


@quiet
@pytest.mark.parametrize("e", [0, 0.3, 0.5, 0.99, 1, 2.5])
def test_without_j2_every_method_is_kepler(e):
    body = mainprob.Body(mainprob.EARTH.mu, 6378, 0)
    one = orbit(p=7000 * (1 + e), e=e, i=0, raan=0, argp=0, true_anomaly=0, body=body)
    expected = kepler_position(e, 1000)
    for method in METHODS:
        assert distance(propagate(one, 1000, method).position, expected) < 1e-8, method


@quiet
@pytest.mark.parametrize("method", ["full", "precise"])
@pytest.mark.parametrize("body", [mainprob.EARTH, mainprob.Body(4e5, 6600, 0.03)])
def test_the_first_row_is_the_input_state(method, body, kernel):
    orbits = orbit(**random_elements(np.random.default_rng(3), 60, 3), body=body)
    result = propagate(orbits, [0.0], method)
    np.testing.assert_allclose(result.position[:, 0], orbits.position, rtol=1e-13, atol=2e-10)
    np.testing.assert_allclose(result.velocity[:, 0], orbits.velocity, rtol=0, atol=2e-13)


@quiet
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("e", [0, 0.6, 1, 2])
def test_functions_of_theta(method, e, kernel):
    one, advance = orbit(p=7000 * (1 + e), e=e, true_anomaly=-20), np.array([100, -50, 0, 3.0])
    reached = propagate(one, time_at_angle(one, advance, method), method).elements.arg_latitude
    np.testing.assert_allclose(reached, (20 + advance) % 360, rtol=0, atol=1e-7)


def test_an_angle_beyond_the_asymptote_is_refused():
    for method in METHODS:
        with pytest.raises(mainprob.InputError, match="asymptote"):
            time_at_angle(orbit(p=20000, e=2), 75, method)


@quiet
@pytest.mark.parametrize("method", METHODS)
def test_a_state_does_not_depend_on_the_other_times(method, kernel):
    one, times = (
        orbit(e=0.05),
        np.array([4e4, -3e3, 0, 4e4, 17.0, -2e4]) * (1 if method == "numeric" else 200),
    )
    together = propagate(one, times, method).position
    alone = [propagate(one, time, method).position for time in times]
    assert distance(together, alone).max() < 1e-11 * (1 if method in ("full", "numeric") else 300)


@pytest.mark.parametrize("e", [0.01, 0.9])
def test_precise_is_continuous_across_panels_and_stretches(e, kernel):
    one = orbit(p=7000 * (1 + e), e=e)
    _, _, layout = constants(one.conic, one.body.mu, one.body.oblateness)
    edges = time_at_angle(one, 360 * layout.panel_revolutions * np.arange(-40, 41), "precise")
    step = 1e-6 + 20 * np.spacing(np.abs(edges))
    before, after = (propagate(one, edges + side * step, "precise") for side in (-1, 1))
    moved = before.position + before.velocity * (after.times - before.times)[:, None]
    assert (distance(after.position, moved) < 2e-8 + 3e-15 * np.abs(edges) * 10).all()


def test_precise_after_100_000_revolutions_at_the_critical_inclination(kernel):
    """The reference is heyoka's, in 80 bits, from `true_states` of benchmarks/truth.py."""
    seconds, position = (
        897358839.9317956,
        [-5647.44453131045, 6806.639928557877, -6277.665064125989],
    )
    one = orbit(p=8750, e=0.25, i=CRITICAL)
    end = propagate(one, seconds, "precise")
    assert distance(end.position, position) < 1e-14 * seconds * np.linalg.norm(end.velocity)
    start = energy(one.body, one.position, one.velocity)
    assert energy(one.body, end.position, end.velocity) == pytest.approx(start, rel=1e-11)


def test_the_period_of_a_long_orbit_from_a_state_keeps_its_digits():
    position, velocity, mu = [6000.0, 3000.0, 2000.0], [-4.8, 9.5312, 0.0], 398600.4418
    with mpmath.workdps(40):
        axis = 1 / (2 / mpmath.norm(position) - mpmath.norm(velocity) ** 2 / mu)
        seconds = float(2 * mpmath.pi * mpmath.sqrt(axis**3 / mu))
    one = mainprob.Orbit.from_state(position, velocity, mainprob.Body(mu, 6378, 0))
    assert one.elements.e > 0.9999
    assert distance(propagate(one, seconds, "precise").position, position) < 2e-15 * seconds * 10.7


@pytest.mark.parametrize(
    ("target", "value", "cause"),
    [((stretch, "MOST_ITERATIONS"), 2, "converge"), ((precise, "_ANGLE_LEVELS"), 1, "fall off")],
)
def test_precise_raises_when_it_cannot_meet_its_accuracy(monkeypatch, target, value, cause):
    monkeypatch.setattr(*target, value)
    monkeypatch.setattr(plan, "ANGLE_COUNTS", (16,))
    with pytest.raises(mainprob.PropagationError, match=cause):
        propagate(orbit(p=70000, body="saturn"), 100, "precise")


@pytest.mark.parametrize("method", METHODS)
def test_a_hopeless_span_is_refused(method):
    with pytest.raises(mainprob.InputError, match="over the limit"):
        propagate(orbit(), 1e14, method)


@pytest.mark.parametrize(
    ("changes", "seconds", "method", "words"),
    [
        ({}, -1000, "simplified", "1 rad"),
        ({}, 7.2e6, "full", "= 10.*precise"),
        ({"p": 70000, "body": "saturn"}, 1, "printed", "J = 0.018.*precise"),
        ({"p": 7e6}, 1, "full", "m were given for km"),
        ({"p": 6000}, 1, "precise", "384.1 km below the surface"),
        ({"p": [6000, 7000, 6100]}, 1, "full", "^2 orbits"),
    ],
)
def test_one_warning_outside_the_range(changes, seconds, method, words):
    with pytest.warns(MainprobWarning, match=words) as caught:
        propagate(orbit(**changes), [0, seconds / 2, seconds], method)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_no_warning_inside_the_range():
    assert np.isfinite(propagate(orbit(), 6.8e6).position).all()
    for one in orbit(**random_elements(np.random.default_rng(4), 20)):
        propagate(one, time_at_angle(one, np.degrees([-1, 1]), "simplified"), "simplified")


@quiet
def test_far_beyond_its_range_full_gives_a_state_or_says_why_not(kernel):
    assert np.isfinite(
        propagate(orbit(**random_elements(np.random.default_rng(5), 300)), 3.2e8).position
    ).all()
    with pytest.raises(mainprob.PropagationError, match="use method precise"):
        propagate(orbit(p=90000, e=0.4, i=CRITICAL, body="saturn"), np.linspace(1e9, 1e10, 50))


def test_a_start_far_out_on_a_hyperbola_keeps_its_digits():
    with mpmath.workdps(40):
        radius = float(17500 / (1 + 1.5 * mpmath.cos(mpmath.radians(-131.7))))
    start = propagate(orbit(p=17500, e=1.5, true_anomaly=-131.7), 0, "precise").position
    assert np.linalg.norm(start) == pytest.approx(radius, rel=3e-15, abs=0)
