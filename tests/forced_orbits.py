"""Orbits under the real forces, from the ordinary to the awkward. The benchmarks use them too."""

import erfa
import numpy as np

import mainprob
from mainprob.propagation.perturbed import Perturbed

DAY = 86400.0
EPOCH = "2025-03-10T03:00:00 TT"  # near the equinox, so that high orbits cross the shadow
KINDS = ("low", "very low", "decaying", "elliptic", "high", "transfer", "by the Moon", "hyperbola")


def _elements(kind, rng, count):
    """The height of the periapsis, the eccentricity, and the true anomaly at the start."""
    anywhere, uniform = rng.uniform(0, 360, count), rng.uniform
    return {
        "low": (
            uniform(300, 1500, count),
            uniform(0, 0.03, count) * rng.integers(0, 2, count),
            anywhere,
        ),
        "very low": (uniform(210, 300, count), uniform(0, 0.01, count), anywhere),
        "decaying": (uniform(130, 210, count), uniform(0, 0.004, count), anywhere),
        "elliptic": (
            uniform(200, 2000, count),
            uniform(0.03, 0.97, count),
            uniform(-150, 30, count),
        ),
        "high": (uniform(5000, 60000, count), uniform(0, 0.2, count), anywhere),
        "transfer": (uniform(145, 155, count), uniform(0.72, 0.74, count), anywhere),
        "hyperbola": (
            uniform(150, 5000, count),
            1 + rng.exponential(1, count),
            uniform(-90, 0, count),
        ),
    }[kind]


def _by_the_moon(rng, count):
    """Towards a point beside the Moon, some hours away."""
    moon = erfa.moon98(2460744.5, 0.125)
    aim = rng.normal(size=(2, count, 3))
    way, side = aim[0], np.cross(*aim)
    way, side = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (way, side))
    position = side * rng.uniform(6000, 15000, (count, 1)) - way * 30_000
    velocity = way * rng.uniform(0.8, 2, (count, 1))
    # Along with the Moon, not against it: or the conic about the Earth would pass through it.
    turn = np.where(velocity @ moon["v"] < 0, -1.0, 1.0)[:, None]
    au = erfa.DAU / 1000
    return turn * position + moon["p"] * au, turn * velocity + moon["v"] * au / DAY


def random_orbits(kind, rng, count, epoch=EPOCH, **forces):
    forces = {
        "drag": 10 ** rng.uniform(-2.7, -1.5, count),
        "radiation": 10 ** rng.uniform(-2.5, 0, count),
    } | forces
    where = {"epoch": epoch, "frame": "GCRF", "forces": mainprob.Forces(**forces)}
    if kind == "by the Moon":
        return mainprob.Orbit.from_state(*_by_the_moon(rng, count), **where)
    height, e, anomaly = _elements(kind, rng, count)
    i = np.where(
        rng.random(count) < 0.3, rng.choice([0, 90, 180], count), rng.uniform(0, 180, count)
    )
    raan, argp = rng.uniform(0, 360, (2, count))
    p = (6378.137 + height) * (1 + e)
    return mainprob.Orbit.from_elements(
        p=p, e=e, i=i, raan=raan, argp=argp, true_anomaly=anomaly, **where
    )


def positions(orbits, times, fineness):
    """With arcs so many times shorter than the method would take."""
    position, velocity = np.empty((2, orbits.size, len(times), 3))
    Perturbed(orbits, 1, fineness).fill(np.array([times], float), position, velocity)
    return position


def own_error_m(orbits, span=DAY):
    """For each orbit, the largest distance within a span from the same on much shorter arcs."""
    times = np.linspace(0, span, 1201)
    usual, fine = (positions(orbits, times, fineness) for fineness in (1, 6))
    return 1000 * np.nanmax(np.linalg.norm(usual - fine, axis=-1), axis=1)
