"""Measure every method against heyoka in extended precision.

    pip install ".[fast,plot]" heyoka mpmath
    python benchmarks/accuracy.py [table] [map] [random]

Exits with 1 if `precise` misses its tolerance anywhere. The map is saved in docs/.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from truth import CRITICAL, exact_start, integrate, make_case, random_case, tolerance, true_states

import mainprob
from mainprob import EARTH, SATURN
from mainprob.theory.numeric import Integration

RANDOM_ORBITS = 2400
# Body, periapsis radius, e, i.
TABLE = {
    "Low, 51.6°": (EARTH, 6800, 0.001, 51.6),
    "Sun-synchronous": (EARTH, 7070, 0.001, 98.2),
    "Circular, equatorial": (EARTH, 7000, 0, 0),
    "Critical, e = 0.1": (EARTH, 6800, 0.1, CRITICAL),
    "Molniya": (EARTH, 6900, 0.74, CRITICAL),
    "Transfer": (EARTH, 6630, 0.73, 7),
    "Geostationary": (EARTH, 42164, 0, 0),
    "e = 0.99": (EARTH, 6800, 0.99, 40),
    "Parabola": (EARTH, 6800, 1, 40),
    "Hyperbola, e = 3": (EARTH, 6800, 3, 40),
    "Close to Saturn": (SATURN, 63000, 0.05, 30),
}
ECCENTRICITIES = [0, 1e-6, 0.001, 0.02, 0.1, 0.3, 0.499, 0.5, 0.7, 0.83, 0.85, 0.9, 0.99, 0.9999]
ECCENTRICITIES += [1, 1.0001, 1.1, 2, 5, 10]
OFFSETS = np.array([1e-9, 1e-6, 1e-4, 0.01, 0.03, 0.1, 0.3, 1])


def miss(position, states):
    return np.linalg.norm(position - states[:, :3], axis=1)


def length(km):
    units = ((1, "km"), (1e-3, "m"), (1e-6, "mm"), (1e-9, "µm"))
    size, unit = next((pair for pair in units if km >= 0.995 * pair[0]), units[-1])
    return f"{float(f'{km / size:.2g}'):,g} {unit}"


def dop853(case):
    orbit, position = case.orbit, np.empty((len(case.times), 3))
    rates = Integration(orbit.position, orbit.velocity, case.body.mu, case.body.oblateness).rates
    for side in (np.flatnonzero(case.times >= 0), np.flatnonzero(case.times < 0)[::-1]):
        times, start = case.times[side], [*orbit.position, *orbit.velocity]
        result = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-13)
        position[side] = result.y[:3].T
    return position


def table():
    methods = "precise", "full", "printed", "simplified", "numeric"
    print(
        f"| Orbit | {' | '.join(f'`{m}`' for m in methods)} | DOP853 | heyoka |\n|---{'|--:' * 7}|"
    )
    for name, shape in TABLE.items():
        case = make_case(*shape, 30, 40, 50)
        true = true_states(case)
        results = [mainprob.propagate(case.orbit, case.times, m).position for m in methods]
        double = integrate(case.body, exact_start(case.body, **case.elements), case.times, float)
        cells = [length(miss(each, true).max()) for each in (*results, dop853(case), double[:, :3])]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return 0


def share_of_tolerance(orbit, times, true):
    """The worse of the two paths."""
    shares = []
    for path in ("numpy", "compiled"):
        os.environ["MAINPROB_KERNEL"] = path
        position = mainprob.propagate(orbit, times, "precise").position
        shares.append((miss(position, true) / tolerance(times, true)).max())
    return max(shares)


def accuracy_map():
    close = np.concatenate([-OFFSETS, [0], OFFSETS])
    inclinations = np.sort([*range(0, 181, 6), *(CRITICAL + close), *(180 - CRITICAL + close)])
    rng = np.random.default_rng(0)
    precise, full = np.empty((2, len(ECCENTRICITIES), len(inclinations)))
    for row, e in enumerate(ECCENTRICITIES):
        for column, i in enumerate(inclinations):
            case = make_case(EARTH, 6800, e, i, *rng.uniform(0, 360, 2), rng.uniform(-90, 90))
            true = true_states(case)
            precise[row, column] = share_of_tolerance(case.orbit, case.times, true)
            full[row, column] = (
                1000 * miss(mainprob.propagate(case.orbit, case.times).position, true).max()
            )
    bound = np.array(ECCENTRICITIES) <= 0.9
    print(f"map: {precise.size} orbits; precise uses at most {precise.max():.0%} of its tolerance;")
    print(
        f"  full is within {full[bound].max():.0f} m for e <= 0.9, and {full.max():.0f} m overall"
    )
    draw(inclinations, precise, full)
    return precise.max()


def draw(inclinations, precise, full):
    figure = Figure((10, 9), layout="constrained")
    named = {i: f"{i:g}" for i in (0, 30, 60, 90, 120, 150, 180)}
    for critical in (CRITICAL, 180 - CRITICAL):
        named |= {
            critical: f"critical\n{critical:.2f}",
            critical - 0.01: "−0.01",
            critical + 0.01: "+0.01",
        }
    ticks = [np.abs(inclinations - i).argmin() for i in named]
    panels = (
        (precise, "precise: largest error over its tolerance", LogNorm(0.003, 1)),
        (full, "full: largest error (m)", LogNorm(3, 3e4)),
    )
    for axes, (values, title, norm) in zip(figure.subplots(2), panels, strict=True):
        figure.colorbar(axes.imshow(values, origin="lower", aspect="auto", norm=norm))
        axes.set(title=title, xlabel="inclination (deg), stretched around both critical values")
        axes.set_xticks(ticks, named.values(), fontsize="small")
        axes.set_yticks(
            range(len(ECCENTRICITIES)), [f"{e:g}" for e in ECCENTRICITIES], fontsize="small"
        )
        axes.set_ylabel("eccentricity")
    figure.savefig(Path(__file__).parents[1] / "docs" / "accuracy-map.png", dpi=100)


def random_orbits():
    """Every other one starts from a state vector."""
    rng, shares = np.random.default_rng(2026), []
    for number in range(RANDOM_ORBITS):
        case = random_case(rng)
        orbit, start = case.orbit, None
        if number % 2:
            start = [*orbit.position, *orbit.velocity]
            orbit = mainprob.Orbit.from_state(start[:3], start[3:], case.body)
        shares.append(share_of_tolerance(orbit, case.times, true_states(case, start)))
        if shares[-1] > 0.5:
            print(f"  {shares[-1]:.0%} on orbit {number}: {case.body}, {case.elements}")
    median, most, worst = np.percentile(shares, [50, 99, 100])
    print(f"random: {len(shares)} orbits; share of the tolerance that precise uses:")
    print(f"  median {median:.1%}, 99th percentile {most:.0%}, worst {worst:.0%}")
    return worst


if __name__ == "__main__":
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    parts = {"table": table, "map": accuracy_map, "random": random_orbits}
    sys.exit(int(max([parts[name]() for name in sys.argv[1:] or parts]) > 1))
