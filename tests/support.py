"""Reference orbits, an integrator that shares nothing with mainprob, and command runners."""

import csv
import io
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp

import mainprob
from mainprob.cli import main

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
# Other people's files, which are not part of the project.
SAMPLES = Path(os.environ.get("MAINPROB_SAMPLES", ROOT.parent / "shared" / "samples"))
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="no folder of public sample files")
CRITICAL = 63.43494882292201
LEO = {"p": 7000, "e": 0.001, "i": 51.6, "raan": 30, "argp": 40, "true_anomaly": 50}
COMMAND = [sys.executable, "-m", "mainprob"]
PATIENCE = 900  # seconds; only to end a test that hangs, so a busy machine must never reach it


def orbit(**changes):
    return mainprob.Orbit.from_elements(
        **{k: v for k, v in (LEO | changes).items() if v is not None}
    )


def config(extra="", **changes):
    lines = (f"  {key}: {value}\n" for key, value in (LEO | changes).items() if value is not None)
    return "elements:\n" + "".join(lines) + extra


@cache
def _rows(name):
    with open(ROOT / "tests" / "data" / name) as stream:
        return list(csv.DictReader(stream))


TRUTH = [row["name"] for row in _rows("orbits.csv")]


def truth(name):
    """The orbit, and its reference times, positions and velocities."""
    row = next(row for row in _rows("orbits.csv") if row["name"] == name)
    values = {key: float(value) for key, value in row.items() if key != "name"}
    body = mainprob.Body(*(values.pop(key) for key in ("mu", "radius", "j2")))
    states = np.array(
        [list(r.values())[1:] for r in _rows("states.csv") if r["name"] == name], float
    )
    return orbit(body=body, **values), states[:, 0], states[:, 1:4], states[:, 4:]


def period(one):
    return 2 * np.pi * np.sqrt(one.elements.a**3 / one.body.mu)


def distance(one, other):
    return np.linalg.norm(np.subtract(one, other), axis=-1)


def integration(one, stop, **options):
    mu, k = one.body.mu, 1.5 * one.body.j2 * one.body.radius**2

    def rates(_, state):
        x, y, z, *velocity = state.tolist()
        r2 = x * x + y * y + z * z
        pull, tilt = -mu / r2**1.5, 5 * z * z / r2
        flat, polar = pull * (1 + k / r2 * (1 - tilt)), pull * (1 + k / r2 * (3 - tilt))
        return [*velocity, flat * x, flat * y, polar * z]

    start = [*one.position, *one.velocity]
    return solve_ivp(rates, (0, stop), start, "DOP853", **{"rtol": 3e-14, "atol": 1e-12} | options)


def integrated(one, times):
    """Positions and velocities at times that run away from zero."""
    states = integration(one, times[-1], t_eval=times).y.T
    return states[:, :3], states[:, 3:]


def energy(body, position, velocity):
    r = np.linalg.norm(position, axis=-1)
    legendre = (3 * (position[..., 2] / r) ** 2 - 1) / 2
    return np.sum(velocity**2, -1) / 2 - body.mu / r * (
        1 - body.j2 * (body.radius / r) ** 2 * legendre
    )


def random_elements(rng, count, most_e=0.9):
    """Half of them low and round; every awkward inclination among them."""
    e = rng.uniform(0, most_e, count) * rng.choice([0, 0.02, 1, 1], count)
    awkward = rng.choice([0, 90, 180, CRITICAL, 180 - CRITICAL], count)
    i = np.where(rng.random(count) < 0.4, awkward, rng.uniform(0, 180, count))
    raan, argp, anomaly = rng.uniform(0, 360, (3, count))
    anomaly = np.where(e < 1, anomaly, anomaly / 2 - 90)
    p = (6600 + rng.exponential(1500, count)) * (1 + e)
    return {"p": p, "e": e, "i": i, "raan": raan, "argp": argp, "true_anomaly": anomaly}


def run(*arguments, stdin=None, status=0):
    result = CliRunner().invoke(
        main, list(map(str, arguments)), input=stdin, catch_exceptions=False
    )
    assert result.exit_code == status, result.stderr
    return result


def refused(*arguments, stdin=None):
    """The message of a command that must exit with 2 and write no data."""
    result = run(*arguments, stdin=stdin, status=2)
    assert result.stdout == ""
    return result.stderr


def columns(text):
    """A CSV as arrays: of numbers, where they are."""
    header, *rows = csv.reader(io.StringIO(text))
    cells = zip(*rows, strict=True) if rows else [()] * len(header)
    labels = ("name", "utc", "event", "orbit", "method")
    return {
        key: np.array(values, str if key in labels else float)
        for key, values in zip(header, cells, strict=True)
    }


def table(*arguments, stdin=None):
    return columns(run(*arguments, stdin=stdin).stdout)


def positions(data):
    return np.column_stack([data[key] for key in ("x_km", "y_km", "z_km")])


def velocities(data):
    return np.column_stack([data[key] for key in ("vx_km_s", "vy_km_s", "vz_km_s")])


def python(script, *arguments, **environment):
    """Runs a script in a new process, with the path left to mainprob."""
    env = os.environ | {"MAINPROB_KERNEL": "auto"} | environment
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(
        command, env=env, capture_output=True, text=True, timeout=PATIENCE, check=False
    )


def ascending_nodes(one, stop):
    def height(_, state):
        return state[2]

    height.direction = 1
    result = integration(one, stop, events=height, rtol=1e-12)
    x, y = result.y_events[0].T[:2]
    return result.t_events[0], np.unwrap(np.arctan2(y, x))
