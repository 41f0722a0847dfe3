"""What the periapsis and the inclination do at the critical inclination over a century.

pip install ".[fast,plot]" heyoka mpmath
python benchmarks/critical_inclination.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from truth import CRITICAL, integrate

import mainprob

YEAR = 365.25 * 86400
SHAPE = {"p": 8750, "e": 0.25, "raan": 0, "argp": 70, "mean_anomaly": 0}
OFFSETS = {0.0: "#0072B2", 0.04: "#009E73", 0.08: "#D55E00"}  # of the mean inclination, degrees


def main():
    figure = Figure((9, 6.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    years = np.linspace(0, 100, 801)
    for offset, colour in OFFSETS.items():
        orbit = mainprob.orbit_from_mean_elements(**SHAPE, i=CRITICAL + offset)
        mean, checked = mainprob.mean_elements(orbit, years * YEAR), years[::25] * YEAR
        true = integrate(orbit.body, [*orbit.position, *orbit.velocity], checked, np.longdouble)
        integrated = mainprob.mean_elements(mainprob.Orbit.from_state(true[:, :3], true[:, 3:]))
        argp = np.unwrap(mean.argp, period=360)
        argp_miss = (integrated.argp - mean.argp[::25] + 180) % 360 - 180
        top.plot(years, argp, color=colour, label=f"starts {offset:g}° above critical")
        top.plot(years[::25], argp[::25] + argp_miss, "o", color=colour, ms=4, mfc="none")
        bottom.plot(years, mean.i - CRITICAL, color=colour)
        bottom.plot(years[::25], integrated.i - CRITICAL, "o", color=colour, ms=4, mfc="none")
        position = mainprob.propagate(orbit, checked, "precise").position
        print(
            f"+{offset}°: argp {argp.min():.1f} to {argp.max():.1f}°, "
            f"i {mean.i.min() - CRITICAL:+.4f} to {mean.i.max() - CRITICAL:+.4f}°; against the "
            f"integration: argp {np.abs(argp_miss).max():.0e}°, "
            f"position {1000 * np.linalg.norm(position - true[:, :3], axis=1).max():.2f} m"
        )
    top.set(
        ylabel="mean argument of periapsis (deg)",
        title="Lines: method precise. Circles: integration.",
    )
    bottom.set(ylabel="mean inclination − critical (deg)", xlabel="years")
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    top.legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "critical-inclination.png", dpi=100)


if __name__ == "__main__":
    main()
