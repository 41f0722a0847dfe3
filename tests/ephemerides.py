"""Ephemeris files of a known motion, made without mainprob."""

from functools import cache

import erfa
import numpy as np
from scipy.integrate import solve_ivp

MU, BULGE, SPIN = 398600.4418, 1.5 * 1.08262668e-3 * 6378.137**2, 7.292115146706979e-5
START = np.datetime64("2024-03-01T00:00:00")  # UTC
MOON = np.array([2e5, 3e5, 1.3e5])
STATES = {
    "low": (6900, 0, 0, 0, 4.8, 5.9),
    "navigation": (26400, 0, 0, 0, 2.2, 3.22),
    "eccentric": (23300, 0, 0, 0, 2.85, 3.43),
    "stationary": (42164, 0, 0, 0, 3.0747, 0.001),
}


@cache
def motion(kind, step, count):
    """Seconds, and states in GCRF under J2 and a Moon that stands still."""

    def rates(_, state):
        r, away = state[:3], MOON - state[:3]
        r2 = r @ r
        pull = -MU / r2**1.5 * r * (1 + BULGE / r2 * ([1, 1, 3] - 5 * r[2] ** 2 / r2))
        tide = 4902.8 * (away / (away @ away) ** 1.5 - MOON / (MOON @ MOON) ** 1.5)
        return np.append(state[3:], pull + tide)

    times = step * np.arange(count, dtype=float)
    options = {"rtol": 1e-13, "atol": 1e-12, "max_step": step}
    return times, solve_ivp(rates, (0, times[-1]), STATES[kind], "DOP853", times, **options).y.T


def earth_fixed(times, states):
    """By ERFA, with UT1 = UTC and no polar motion."""
    turn = erfa.c2t06a(2460370.5, (times + 69.184) / 86400, 2460370.5, times / 86400, 0, 0)
    r, v = (np.einsum("nij,nj->ni", turn, part) for part in (states[:, :3], states[:, 3:]))
    return np.hstack([r, v - np.cross([0, 0, SPIN], r)])


def dates(times):
    return START + np.rint(np.asarray(times) * 1e6).astype("timedelta64[us]")


def _numbers(row, mark=" "):
    return mark.join(f"{value:.12f}" for value in row)


def sp3(times, satellites, version="c", system="GPS", ahead=18, velocity_unit=None):
    """`satellites` are Earth-fixed states by name. `ahead` is the file's clock less UTC."""
    kind = "V" if velocity_unit else "P"
    lines = [
        f"#{version}{kind}2024  3  1  0  0  0.00000000 {len(times):7d} ORBIT IGS20 FIT TEST",
        "## 2303 432000.00000000   900.00000000 60370 0.0000000000000",
        f"+  {len(satellites):3d}   {''.join(satellites)}",
        f"%c M  cc {system} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "/* made for tests",
    ]
    for row, date in enumerate(dates(times + ahead).tolist()):
        parts = "".join(f"{part:3d}" for part in date.timetuple()[1:5])
        lines.append(f"*  {date.year}{parts}{date.second:12.8f}")
        for name, states in satellites.items():
            records = [("P", states[row, :3])]
            records += [("V", states[row, 3:] / velocity_unit)] if velocity_unit else []
            for letter, values in records:
                lines.append(
                    letter + name + "".join(f"{v:14.6f}" for v in [*values, 999999.999999])
                )
    return "\n".join([*lines, "EOF", ""])


def oem(times, states, header=True, **changes):
    fields = {
        "OBJECT_NAME": "TESTSAT",
        "OBJECT_ID": "2021-007B",
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "GCRF",
        "TIME_SYSTEM": "UTC",
    } | changes
    lines = ["CCSDS_OEM_VERS = 2.0"] if header else []
    lines += ["META_START", *(f"{key} = {value}" for key, value in fields.items()), "META_STOP"]
    lines += [f"{date} {_numbers(row)}" for date, row in zip(dates(times), states, strict=True)]
    return "\n".join([*lines, ""])


def stk(times, states, keywords="CoordinateSystem ICRF", scale=1000):
    table = "EphemerisTimePosVel" if states.shape[1] == 6 else "EphemerisTimePos"
    rows = [f" {time} {_numbers(row * scale)}" for time, row in zip(times, states, strict=True)]
    head = ["stk.v.12.0", "# for tests", "BEGIN Ephemeris", f"NumberOfEphemerisPoints\t{len(rows)}"]
    head += ["ScenarioEpoch 1 Mar 2024 00:00:00.000", keywords, table]
    return "\n".join([*head, *rows, "", "END Ephemeris", ""])


def starlink(times, states):
    lines = [
        "created:2024-03-01 00:10:00 UTC",
        "ephemeris_start:2024-03-01 00:00:00 UTC ephemeris_stop:2024-03-04 00:00:00 UTC",
        "ephemeris_source:blend",
        "UVW",
    ]
    for date, row in zip(dates(times).tolist(), states, strict=True):
        lines += [f"{date:%Y%j%H%M%S}.000 {_numbers(row)}", *[" ".join(["1.0e-07"] * 7)] * 3]
    return "\n".join([*lines, ""])


def csv(times, states, header="utc,x,y,z,vx,vy,vz"):
    rows = [f"{date},{_numbers(row, ',')}" for date, row in zip(dates(times), states, strict=True)]
    return "\n".join([header, *rows, ""])
