"""Seeded sets of orbits that meet, and a search by brute force, apart from the product's own."""

import warnings

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

import mainprob

START = np.datetime64("2026-03-01T00:00:00", "us")
MU = mainprob.EARTH.mu
# The radius of an encounter, and the range of speeds there as multiples of the circular one.
KINDS = {
    "low": (6900.0, 0.995, 1.005),
    "eccentric": (6700.0, 1.0, 1.38),
    "hyperbolic": (7500.0, 1.0, 4.0),
    "geostationary": (42164.0, 0.999, 1.001),
    "apogee": (30000.0, 0.65, 0.8),
}


def date(seconds):
    return START + np.rint(np.multiply(seconds, 1e6)).astype("timedelta64[us]")


def seconds_of(found):
    return (found["utc"] - START) / np.timedelta64(1, "s")


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def meeting(rng, kind, times, miss):
    """Two orbits for each time, in any direction, which then pass `miss` km apart."""
    radius, slowest, fastest = KINDS[kind]
    up = _unit(rng.normal(size=(len(times), 3)))
    headings = _unit(np.cross(up, rng.normal(size=(2, len(times), 3))))
    velocity = headings * np.sqrt(MU / radius) * rng.uniform(slowest, fastest, (2, len(times), 1))
    aside = _unit(np.cross(velocity[1] - velocity[0], rng.normal(size=up.shape)))
    position = radius * up + [0 * aside, aside * np.reshape(miss, (-1, 1))]
    return mainprob.Orbit.from_state(
        position.reshape(-1, 3),
        velocity.reshape(-1, 3),
        epoch=np.tile(date(times), 2),
        frame="GCRF",
        name=[f"{kind} {n}" for n in range(2 * len(times))],
    )


def element_sets(rows, first_number=1):
    """TLEs from (days after START, B*, e, i, raan, argp, mean anomaly, revolutions a day)."""
    lines = []
    for number, (days, bstar, e, *angles, revolutions) in enumerate(rows, first_number):
        i, raan, argp, anomaly = np.radians(angles)
        record, epoch = (
            Satrec(),
            days + (START - np.datetime64("1949-12-31")) / np.timedelta64(1, "D"),
        )
        rate = revolutions * np.pi / 720
        record.sgp4init(WGS72, "i", number, epoch, bstar, 0, 0, e, argp, i, anomaly, rate, raan)
        lines += [f"SET {number}", *export_tle(record)]
    return "\n".join(lines) + "\n"


def crossing_sets(rng, count, span):
    """Groups of three that share a node at their epoch: low, decaying, eccentric and deep-space."""
    families = [
        (1e-4, 0.001, 15.1),
        (0.03, 0.0005, 16.2),
        (1e-4, 0.2, 11),
        (0, 0.72, 2.006),
        (0, 3e-4, 1.0027),
    ]
    rows = []
    for bstar, e, revolutions in families * count:
        days, raan = rng.uniform(0, span / 86400), rng.uniform(0, 360)
        for i in rng.uniform(1, 179, 3):
            rows.append((days, bstar, e, i, raan + rng.uniform(0, 0.01), 0, 0, revolutions))
    return element_sets(rows)


def _states(orbit, method, seconds):
    since = START - np.broadcast_to(orbit.epoch.datetime64(), orbit.size)
    times = seconds + (since / np.timedelta64(1, "s")).reshape(-1, 1)
    with warnings.catch_warnings(action="ignore"):
        found = mainprob.propagate(
            orbit, times if orbit.shape else times[0], method, frame="GCRF", on_reentry="nan"
        )
    return np.concatenate([found.position, found.velocity], axis=-1).reshape(orbit.size, -1, 6)


def brute_force(inputs, span, within, step=10.0):
    """From (orbit, method) pairs: (name, other, seconds, distance, speed, radial, along, cross).

    Every pair's distance is sampled all along, and each dip is followed down on the method itself.
    """
    objects = [(one, method) for orbit, method in inputs for one in orbit.each()]
    times = np.linspace(0, span, int(span / step) + 1)
    states = np.concatenate([_states(orbit, method, times) for orbit, method in inputs])
    rows = []
    for first in range(len(objects)):
        apart = states[first + 1 :] - states[first]
        distance = np.nan_to_num(np.linalg.norm(apart[..., :3], axis=-1), nan=np.inf)
        padded = np.pad(distance, ((0, 0), (1, 1)), constant_values=np.inf)
        reach = within + 1.1 * step * np.linalg.norm(apart[..., 3:], axis=-1)
        dips = (distance < padded[:, :-2]) & (distance <= padded[:, 2:]) & (distance < reach)
        for later, at in np.argwhere(dips):
            pair = objects[first], objects[first + 1 + later]
            row = _bottom(pair, times[at], step, span)
            if row[1] <= within:
                rows.append((pair[0][0].label(), pair[1][0].label(), *row))
    return sorted(rows, key=lambda row: row[2])


def _bottom(pair, time, width, span):
    for _ in range(3):
        times = np.clip(time + np.linspace(-width, width, 161), 0, span)
        own, other = (_states(*one, times)[0] for one in pair)
        distance = np.nan_to_num(np.linalg.norm((other - own)[:, :3], axis=1), nan=np.inf)
        at = distance.argmin()
        time, width = times[at], width / 80
    gap, closing = np.split(other[at] - own[at], 2)
    radial, cross = _unit(own[at, :3]), _unit(np.cross(own[at, :3], own[at, 3:]))
    return (
        time,
        distance[at],
        np.linalg.norm(closing),
        *([radial, np.cross(cross, radial), cross] @ gap),
    )


def assert_same(found, expected, within):
    """Each fast encounter to a millisecond and a metre, and each slow pair at its closest."""
    keys = "distance_km", "speed_km_s", "radial_km", "along_km", "cross_km"
    times, values = seconds_of(found), np.transpose([found[key] for key in keys])
    assert (np.diff(times) >= 0).all()
    unmatched = set(range(len(times)))
    for name, other, time, *numbers in expected:
        same = np.flatnonzero((found["name"] == name) & (found["other"] == other))
        assert same.size, (name, other, time, numbers)
        at = same[np.abs(times[same] - time).argmin()]
        unmatched.discard(at)
        if numbers[1] < max(0.02, 2.5e-3 * within):
            assert values[same, 0].min() < numbers[0] + 1e-3
        else:
            assert abs(times[at] - time) < 1e-3, (name, other, time, numbers)
            # SGP4's velocity, which sets the speed and the axes here, is not quite its slope.
            limits = [1e-3, 0.01, *[1e-3 + 1e-3 * numbers[0]] * 3]
            assert (np.abs(values[at] - numbers) < limits).all(), (name, other, values[at], numbers)
    assert not unmatched, [(found["name"][at], found["other"][at], times[at]) for at in unmatched]
