"""The probability of collision of made-up events, against a Monte Carlo and a dense search."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import dblquad
from scipy.spatial.transform import Rotation

import mainprob
from mainprob.analysis import collision
from mainprob.analysis.collision import Encounter, closest_approach, probability, probability_2d
from mainprob.messages import collecting

MU = mainprob.EARTH.mu
TILT = Rotation.from_euler("zxz", [0.4, 0.5, 1.1]).as_matrix()


def state(heading=0.0, speed=1.0, climb=0.0, offset=(0, 0, 0), r=7000.0):
    """Near one point, with a heading in degrees, and with speeds as shares of the circular one."""
    angle = np.radians(heading)
    velocity = np.sqrt(MU / r) * np.array([climb, speed * np.cos(angle), speed * np.sin(angle)])
    return np.hstack([TILT @ np.add([r, 0, 0], offset), TILT @ velocity])


def axes(one):
    radial, normal = one[:3], np.cross(one[:3], one[3:])
    rows = np.array([radial, np.cross(normal, radial), normal])
    return np.kron(np.eye(2), rows / np.linalg.norm(rows, axis=1)[:, None])


def covariance(one, along, across):
    """In RTN axes: an error of timing that is `along` km long, and `across` km in each axis."""
    r, v = np.linalg.norm(one[:3]), np.linalg.norm(one[3:])
    timing = axes(one) @ np.hstack([one[3:], -MU * one[:3] / r**3]) * along / v
    return np.outer(timing, timing) + np.diag(np.repeat([across, 0.3 * across * v / r], 3) ** 2)


def event(first, second, radius, along=(1, 1), across=0.05):
    states = np.array([first, second])
    errors = [covariance(one, length, across) for one, length in zip(states, along, strict=True)]
    return Encounter(states, np.array(errors), radius)


def states_of(elements, time):
    """Two-body motion by the textbook's equinoctial elements (6, ...), as states (6, ...)."""
    n, k, h, p, q, start = elements
    longitude = anomaly = start + n * time
    for _ in range(2 + int(8 * np.hypot(h, k).max() ** 0.5)):
        sin, cos = np.sin(anomaly), np.cos(anomaly)
        anomaly = anomaly - (anomaly + h * cos - k * sin - longitude) / (1 - h * sin - k * cos)
    sin, cos = np.sin(anomaly), np.cos(anomaly)
    a, b = np.cbrt(MU / n**2), 1 / (1 + np.sqrt(1 - h * h - k * k))
    f = np.array([1 - p * p + q * q, 2 * p * q, -2 * p]) / (1 + p * p + q * q)
    g = np.array([2 * p * q, 1 + p * p - q * q, 2 * q]) / (1 + p * p + q * q)
    first, second = (1 - h * h * b) * f + h * k * b * g, h * k * b * f + (1 - k * k * b) * g
    position = a * (first * cos + second * sin - k * f - h * g)
    return np.concatenate(
        [position, a * n * (second * cos - first * sin) / (1 - k * cos - h * sin)]
    )


def drawn(one, local, count, rng):
    """Draw elements (6, count) that are Gaussian, with this covariance of the state."""
    known = mainprob.Orbit.from_state(one[:3], one[3:]).elements
    i, node, argp, anomaly = np.radians([known.i, known.raan, known.argp, known.mean_anomaly])
    e, tilt = known.e * np.exp(1j * (node + argp)), np.tan(i / 2) * np.exp(1j * node)
    mean = [np.sqrt(MU / known.a**3), e.real, e.imag, tilt.imag, tilt.real, node + argp + anomaly]
    mean, steps = np.array(mean)[:, None], np.diag([1e-10, *[1e-6] * 5])
    partials = (states_of(mean + steps, 0) - states_of(mean - steps, 0)) / (2 * np.diag(steps))
    errors = axes(one).T @ np.linalg.cholesky(local) @ rng.normal(size=(6, count))
    return mean + np.linalg.solve(partials, errors)


def monte_carlo(encounter, count, cells):
    """Return the mean number of entries into the sphere, from the least distance in each cell."""
    rng = np.random.default_rng(1)
    first, second = (drawn(*one, count, rng) for one in zip(*encounter[:2], strict=True))
    edges = np.linspace(-1, 1, cells + 1) * np.pi / max(first[0].mean(), second[0].mean())
    entries, was_inside = 0, False
    for low, high in pairwise(edges):
        time = np.full(count, (low + high) / 2)
        for _ in range(4):
            r, v = np.split(states_of(second, time) - states_of(first, time), 2)
            step = np.clip(-(r * v).sum(0) / (v * v).sum(0), low - time, high - time)
            time += step
        is_inside = np.linalg.norm(r + v * step, axis=0) < encounter.radius
        entries, was_inside = entries + (is_inside > was_inside).sum(), is_inside
    return entries / count


def later(one, seconds):
    """Move a state on by two-body motion."""
    return states_of(drawn(one, 1e-30 * np.eye(6), 1, np.random.default_rng(0)), seconds)[:, 0]


# Each has its number of draws and of cells.
EVENTS = {
    "fast": (event(state(), state(100, 1.02, offset=(0.05, 0, 0.3)), 0.25), 20_000, 1),
    "head-on": (event(state(), state(180, 1.02, 0.0002), 0.05, (100, 100)), 10_000, 1),
    "eccentric": (event(state(0, 1.1, 0.3), state(40, 1.3, -0.1), 0.3, (3, 1)), 20_000, 1),
    "curved": (event(state(), later(state(179, 1.1), 15), 0.3, (100, 100), 0.1), 10_000, 1),
    "slow": (event(state(), state(0.0005, offset=(0, 0.1, 0)), 0.05, (0.1, 0.1), 0.02), 3000, 25),
    # The orbits cross twice, a quarter of a revolution before the states and as long after.
    "twice": (event(later(state(), 1400), later(state(60), 1400), 0.4), 3000, 3),
}


@pytest.mark.parametrize("name", EVENTS)
def test_the_probability_is_that_of_a_monte_carlo(name):
    encounter, count, cells = EVENTS[name]
    with collecting():
        found = probability(encounter)
    expected = monte_carlo(encounter, count, cells)
    tolerance = 3.5 * np.sqrt(expected / count)
    assert abs(found - expected) < tolerance < 0.15 * expected
    if name in ("curved", "slow", "twice"):
        assert abs(probability_2d(encounter) - expected) > tolerance


@pytest.mark.parametrize("seed", range(12))
def test_the_search_in_time_finds_what_a_dense_one_does(seed):
    """Both errors are 20 to 100 km long, and the states lie as far from a collision as they say."""
    rng = np.random.default_rng(seed)
    along = rng.uniform(20, 100, 2)
    meeting = state(), state(rng.uniform(5, 180), rng.uniform(1.01, 1.2), rng.normal(0, 0.03))
    apart = [
        states_of(
            drawn(one, covariance(one, 1e-9, 0.03), 1, rng), rng.normal(0, 1.5 * length / 7.5)
        )[:, 0]
        for one, length in zip(meeting, along, strict=True)
    ]
    encounter = event(*apart, 0.01, along, 0.03)
    pair, times = collision._Pair(encounter), np.arange(-100, 100, 0.5)
    with np.errstate(all="ignore"):
        contacts = pair.contacts(times, 0.0, np.zeros((len(times), 12)), 0 * times)
    dense = 0.5 * collision._entry_rates(contacts.take(contacts.chi2 < 200), 0.01).sum()
    assert dense > 1e-13
    assert probability(encounter) == pytest.approx(dense, rel=0.005, abs=0)


def test_a_search_that_fails_is_an_error(monkeypatch):
    monkeypatch.setattr(collision, "_MOST_CELLS", 1)
    with pytest.raises(mainprob.PropagationError, match="time of a collision"):
        probability(EVENTS["curved"][0])


@pytest.mark.parametrize(("miss", "sigma"), [(0, 0.02), (0.05, 0.02), (0.15, 0.02), (0.0099, 1e-4)])
def test_the_2d_value_of_a_round_error_is_a_noncentral_chi_square(miss, sigma):
    states = np.array([state(), state(70, offset=(miss, 0, 0))])
    encounter = Encounter(states, np.array([np.eye(6) * sigma**2 / 2] * 2), 0.01)
    expected = stats.ncx2.cdf((0.01 / sigma) ** 2, 2, (miss / sigma) ** 2)
    assert probability_2d(encounter) == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_2d_value_of_a_slanted_error_is_its_integral_over_the_disc():
    """Head-on, the plane is that of the radial and the normal axes."""
    plane, covariances = np.array([[4e-4, 3e-4], [3e-4, 9e-4]]), np.zeros((2, 6, 6))
    covariances[0][np.ix_([0, 2], [0, 2])] = plane
    encounter = Encounter(
        np.array([state(), state(180, offset=(0.03, 0, -0.02))]), covariances, 0.02
    )
    density = stats.multivariate_normal([0.03, -0.02], plane).pdf
    expected, _ = dblquad(
        lambda r, a: r * density([r * np.cos(a), r * np.sin(a)]), 0, 2 * np.pi, 0, 0.02
    )
    assert probability_2d(encounter) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("heading", [0.05, 120])
def test_the_closest_approach_is_found_from_minutes_away(heading):
    meeting = state(), state(heading, offset=(0.2, 0, 0))
    early = [later(one, -200) for one in meeting]
    seconds, distance, speed = closest_approach(event(*early, 0.01))
    assert seconds == pytest.approx(200, abs=0.01)
    assert distance == pytest.approx(0.2, abs=1e-6)
    assert speed == pytest.approx(np.linalg.norm((meeting[1] - meeting[0])[3:]), rel=1e-6)


def doubts(encounter):
    with collecting() as messages:
        return probability(encounter), [message.code for message in messages]


def test_each_doubtful_covariance_has_its_warning():
    good = EVENTS["head-on"][0]
    assert doubts(good)[1] == []
    no_velocity, zeros, indefinite, unknown = (good.covariances.copy() for _ in range(4))
    no_velocity[1, 3:], no_velocity[1, :, 3:], zeros[0] = 0, 0, 0
    indefinite[0, 0, 2] = indefinite[0, 2, 0] = 1.01 * good.covariances[0, 0, 0]
    unknown[1] = np.eye(6) * 63_781**2
    for covariances, code in (
        (no_velocity, "only-2d"),
        (zeros, "zero-covariance"),
        (indefinite, "indefinite-covariance"),
        (unknown, "only-2d"),
    ):
        encounter = good._replace(covariances=covariances)
        found, codes = doubts(encounter)
        assert codes == [code]
        assert 0 < found < 1
        assert (found == probability_2d(encounter)) == (code == "only-2d")


def test_objects_that_fly_together_and_open_orbits_warn():
    assert doubts(event(state(), state(offset=(0, 0.1, 0)), 0.02))[1] == ["long-encounter"]
    assert doubts(event(state(), state(), 0.02))[1] == ["long-encounter"]
    escaping = event(state(), state(90, 1.5), 0.02)
    assert doubts(escaping) == (probability_2d(escaping), ["only-2d"])
