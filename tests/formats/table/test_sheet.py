"""A large CSV is scanned in bulk, and must give what the reading cell by cell gives."""

import io

import numpy as np
import pytest
from support import refused

from mainprob import load, load_ephemeris
from mainprob.formats import text as decoding
from mainprob.formats.table import sheet
from mainprob.formats.table.sheet import Scanner

HEADER = "name,epoch,note,a,e,i,raan,argp,ta,drag\n"
ROWS = [
    f"S{n},2026-01-{n % 28 + 1:02}T00:00:07.{n}Z,x,{7000 + n / 7},{n}e-5,+51.6,-{n},.5,3.,0\n"
    for n in range(900)
]


@pytest.fixture(autouse=True)
def _several_slabs(monkeypatch):
    monkeypatch.setattr(decoding, "MEGABYTE", 20_000)
    monkeypatch.setattr(decoding, "_HEAD", 20_000)


def facts(orbit):
    dates = orbit.epoch.whole, orbit.epoch.fraction
    return orbit.name.tolist(), np.array([*orbit.conic, *dates, orbit.metadata.drag]).tolist()


def changed(old, new):
    return HEADER + "".join([*ROWS[:500], ROWS[500].replace(old, new, 1), *ROWS[501:]])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("S500", "Météo à"),
        ("S500", "S1"),
        ("S500", ""),
        ("S500", " S "),
        ("S500", "'=a"),
        ("S500", "n" * 70),
        ("S500", '"a,b"'),
        ("S500", '"a""b"'),
        ("S500", '"a\nb"'),
        ("S500", 'a"b'),
        ("S500", "\nS"),
        ("S500", HEADER + "S"),
        ("+51.6", "1 rad"),
        ("+51.6", ' "51.6"'),
        ("+51.6", "5.16D1"),
        ("+51.6", "51." + "6" * 30),
        (",0\n", ",\n"),
        ("Z", " TAI"),
    ],
)
def test_the_same_orbits(old, new, kernel, file, monkeypatch):
    path = file(changed(old, new))
    scanned = facts(load(path))
    monkeypatch.setattr(sheet, "_SMALLEST_SCANNED", np.inf)
    assert scanned == facts(load(path))
    assert len(set(scanned[0])) == len(ROWS)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+51.6", "nan"),
        ("+51.6", "1e999"),
        ("+51.6", "5_1"),
        ("+51.6", "-"),
        ("+51.6", "1e"),
        ("+51.6", "181"),
        ("+51.6", "51,6"),
        (",x", ""),
        ("-01-", "-13-"),
        (",0\n", ",-1\n"),
    ],
)
def test_a_fault_keeps_its_line(old, new, kernel, file):
    assert "input:502: " in refused("propagate", file(changed(old, new)))


def test_numbers_are_rounded_as_python_rounds_them(kernel, monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=9000) * 10.0 ** rng.integers(-30, 12, 9000)
    texts = [form % v for v in values.tolist() for form in ("%r", "%.18e", "%.7f", "%.15G")]
    scanner = Scanner(",", 2, {0: "f"}, 0)
    ties = ["9007199254740993", "1e23", "0.1e-70"]
    assert scanner.scan(",\n".join([*ties, ""]))[0].tolist() == list(map(float, ties))
    if scanner._compiled:  # then it must not pass the work back
        monkeypatch.delattr(Scanner, "_with_numpy")
    assert scanner.scan(",\n".join([*texts, ""]))[0].tolist() == list(map(float, texts))


@pytest.mark.parametrize("decimals", [0, 1])
@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'.", "\u202f,"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_log_with_thousands_marks(delimiter, marks, decimals):
    angles = np.arange(1, 9) * 0.0323
    metres = np.round(7e6 * np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)]))
    rows = np.column_stack([1772409600 + 30 * np.arange(8), metres])
    spelling = str.maketrans(",.", marks)
    lines = [
        delimiter.join(f'"{n:,.{decimals}f}"'.translate(spelling) for n in row) for row in rows
    ]
    text = "\n".join([delimiter.join(["unix_time", "x_m", "y_m", "z_m"]), *lines, ""])
    found = load_ephemeris(io.StringIO(text), frame="GCRF")
    assert np.abs(found.position - metres / 1e3).max() < 1e-9
    assert str(found.utc[-1]).startswith("2026-03-02T00:03:30.000")


def test_thousands_marks_in_a_receivers_time():
    text = "week;iTOW;fTOW;x_m;y_m;z_m;vx;vy;vz\n2.408;86.418.000;450.000;7.000.000;0;0;0;7,5;0\n"
    found = load(io.StringIO(text), frame="GCRF", from_="first")
    assert str(found.epoch) == "2026-03-02T00:00:00.000450Z"
