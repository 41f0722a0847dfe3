"""Many orbits in one file."""

import sys
from contextlib import nullcontext

import numpy as np
import pytest
from messages import EXAMPLES, OPM_FIELDS, kvn, tle
from support import (
    CONFIGS,
    ROOT,
    distance,
    orbit,
    positions,
    python,
    random_elements,
    refused,
    run,
    table,
)

import mainprob
from mainprob import load

CLEAN = EXAMPLES["catalogue"]
SAVINGS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "title": "My orbits, 2026,,,\n,,,\nsep=,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,\n\n"),
    "extra columns": "".join(f"{n},{line},x,\n" for n, line in enumerate(CLEAN.splitlines())),
    "spaces": CLEAN.replace(",", " , "),
    "long names": CLEAN.replace("a,e,i", "Semi-major axis (m),Eccentricity,I_DEG")
    .replace("7000.5", "7000500")
    .replace("26600", "26600 km"),
    "grouped thousands": CLEAN.replace("7000.5", '"7,000.5"'),
    "repeated header": CLEAN.replace("two", CLEAN.splitlines()[0] + "\ntwo"),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_what_spreadsheets_save(saving, file):
    found = load(file(SAVINGS[saving]))
    assert found.name.tolist() == ["one", "two"]
    assert found.elements.a == pytest.approx([7000.5, 26600])
    assert distance(found.position, load(file(CLEAN)).position).max() < 1e-9


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("26600", '"26,600"'), ":3: a: '26,600' is ambiguous"),
        (CLEAN.replace("26600", "26,600"), ":3: has 9 cells, but the header has 8"),
        (
            SAVINGS["semicolons and decimal commas"].replace("26600", "26.600"),
            ":3: a: '26.600' is ambiguous",
        ),
        (CLEAN.replace("argp", "omega"), "column 'omega' is ambiguous"),
        (CLEAN.replace("raan", "node"), "no column for raan"),
        (CLEAN.replace("name", "inclination"), "both give i"),
        (CLEAN.replace(",a,", ",a (AU),"), "unknown unit"),
        (CLEAN.splitlines()[0], "has no orbits"),
    ],
    ids=lambda value: "" if "\n" in value else None,
)
def test_what_is_ambiguous(text, words, file):
    assert words in refused("propagate", file(text))


def test_the_state_rules_then_p_then_the_true_anomaly(file):
    text = (
        "x,y,z,vx,vy,vz,p,a,e,i,raan,argp,true_anomaly,mean_anomaly\n"
        ",,,,,,,8000,0,10,0,0,,30\n"
        "7000,0,0,0,7.5,0,9000,9000,0,10,0,0,1,1\n"
        ",,,,,,14000,inf,1,10,0,0,20,junk\n"
    )
    found = load(file(text))
    assert found.name.tolist() == ["1", "2", "3"]
    assert found.elements.p == pytest.approx([8000, (7000 * 7.5) ** 2 / mainprob.EARTH.mu, 14000])
    assert found.elements.arg_latitude == pytest.approx([30, 0, 20])


@pytest.mark.parametrize("groups", ["position,velocity,elements", "elements"])
def test_output_is_valid_input(groups, file):
    text = CLEAN.replace("one", '"=a, ""b"""')
    output = run(
        "propagate", "-", "--input-frame", "TEME", "--span", "60", "--columns", groups, stdin=text
    ).stdout
    assert output.splitlines()[1].startswith('"\'=a, ""b""",')
    again = load(file(output), frame="TEME")
    assert again.name.tolist() == ['=a, "b"', '=a, "b" #2', "two", "two #2"]
    expected = mainprob.propagate(load(file(text), frame="TEME"), [0, 60]).position.reshape(-1, 3)
    assert distance(again.position, expected).max() < 1e-8


def test_bad_rows_are_reported_together_or_skipped():
    text = (
        CLEAN + "c,2026-01-01,7000,-1,0,0,0,0\nd,someday,7000,0,0,0,0,0\n"
        "e,2026-01-01,x,0,0,0,0,0\nf,2026-01-01,900,0,0,0,0,0\n"
    )
    causes = [
        ":4: e: -1 is negative",
        ":5: epoch: 'someday'",
        ":6: a: 'x' is not a number",
        ":7: a: periapsis",
    ]
    result = run("propagate", "-", "--skip-bad", "--span", 0, stdin=text)
    for message in (refused("propagate", "-", stdin=text), result.stderr):
        assert all(cause in message for cause in causes)
    assert [line[:3] for line in result.stdout.splitlines()] == ["nam", "one", "two"]
    broken = tle() + tle("40002", "B").replace("97.5", "97.6") + tle("40003", "C")
    assert table("propagate", "-", "--skip-bad", "--span", 0, stdin=broken)["name"].tolist() == [
        "TESTSAT",
        "C",
    ]


def test_warnings_are_summed_up():
    result = run(
        "propagate",
        CONFIGS / "constellation.csv",
        "--method",
        "simplified",
        "--span",
        "1 d",
        "--step",
        "1 d",
    )
    assert result.stderr.startswith("mainprob: warning: 24 orbits")
    assert result.stderr.count("\n") == 1


def test_a_date_puts_all_on_one_grid(file):
    data = table("propagate", "-", "--start", "2026-02-02T06:00", "--span", "1 min", stdin=CLEAN)
    assert (
        data["utc"].tolist() == ["2026-02-02T06:00:00.000000Z", "2026-02-02T06:01:00.000000Z"] * 2
    )
    assert data["t_s"].tolist() == [64800, 64860, 21600, 21660]
    listed = table("propagate", "-", "--times", file("2026-02-02T06:00\n5\n"), stdin=CLEAN)
    assert listed["t_s"].tolist() == [64800, 5, 21600, 5]


def catalogue(count, most_e=0.9):
    elements = random_elements(np.random.default_rng(0), count, most_e)
    rows = (",".join(map(repr, row)) for row in np.transpose(list(elements.values())).tolist())
    return "\n".join([",".join(elements), *rows]), orbit(**elements)


@pytest.mark.parametrize("method", ["full", "precise"])
def test_orbits_of_different_lengths_keep_their_order(method, kernel):
    text, orbits = catalogue(30, 1.2)
    data = table(
        "propagate", "-", "--method", method, "--step", "20", "--columns", "position", stdin=text
    )
    owners = data["name"].astype(int) - 1
    assert len(owners) > 40_000
    assert (np.diff(owners) >= 0).all()
    found = positions(data)
    for row, one in enumerate(orbits):
        times = data["t_s"][owners == row]
        assert times[-1] == pytest.approx(
            21600 if one.elements.e >= 0.99 else mainprob.time_at_angle(one, 360, method)
        )
        assert (
            distance(found[owners == row], mainprob.propagate(one, times, method).position).max()
            < 1e-8
        )


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("count", "method", "step"), [(100, "full", 14400), (1, "precise", 300)])
def test_memory_does_not_grow_with_the_span(count, method, step, file, compiled):
    script = (
        "import atexit, mainprob.cli as c; "
        "atexit.register(lambda: print(open('/proc/self/status').read())); c.main()"
    )
    options = file(catalogue(count, 0.01)[0]), "--method", method, "--step", step, "-o", "/dev/null"
    run("propagate", *options, "--span", "1 d")  # which compiles the kernels
    results = [
        python(script, "propagate", *options, "--span", span, MAINPROB_KERNEL="compiled")
        for span in ("365 d", "3650 d")
    ]
    assert [result.returncode for result in results] == [0] * 2
    short, long = (int(result.stdout.split("VmHWM:")[1].split()[0]) for result in results)
    assert long < 1.25 * short


def with_column(title, *cells):
    lines = zip(CLEAN.splitlines(), (title, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


def test_columns_that_change_what_a_row_means(file):
    assert load(file(with_column("Frame", "j2000", "EME2000"))).frame == "EME2000"
    assert load(file(with_column("body", "Mars", "mars"))).body == mainprob.MARS
    in_tai = load(file(with_column("time_system", "TAI", "TAI").replace("Z", "")))
    assert str(in_tai[1].epoch) == "2026-02-01T23:59:23.000000Z"
    assert ":3: 'TOD' differs" in refused("propagate", file(with_column("frame", "TEME", "TOD")))
    result = run("propagate", file(with_column("Owner", "a", "b")), "--span", 0)
    assert "columns not read: 'Owner'" in result.stderr
    assert "--input-frame" in run("propagate", "-", "--span", 0, stdin=result.stdout).stderr


def test_a_row_of_units(file):
    found = load(file("name,a,e,i,raan,argp,ta\n,m,-,rad,,,\nA,7e6,0.1,0.5,10,0,0\n"))["A"].elements
    assert (found.a, found.i, found.raan) == pytest.approx((7000, np.degrees(0.5), 10))


CASES = ROOT / "tests" / "data" / "cases"


def test_a_row_that_may_be_earth_fixed_has_a_note():
    assert "--input-frame ITRF" in run("propagate", CASES / "itrf-row.csv", "--span", 0).stderr
    assert load(CASES / "itrf-row.csv", frame="ITRF").elements.a == pytest.approx([26525], abs=1)


def test_a_row_of_dashes():
    assert load(CASES / "units-row.csv").name.tolist() == ["A1", "A2"]


@pytest.mark.parametrize(
    ("name", "date", "frame", "inclination"),
    [
        ("stk-report", "2026-03-01", None, 51.4588),
        ("gmat-state", "2026-03-01", "GCRF", 51.4588),
        ("gmat-elements", "2026-01-01", "EME2000", 50),
    ],
)
def test_the_reports_of_stk_and_gmat(name, date, frame, inclination, file):
    text = (CASES / f"{name}.csv").read_text()
    for saved in (text, text.replace(",", "    ").replace('"', "")):
        with nullcontext() if frame else pytest.warns(UserWarning, match="taken as inertial"):
            one = load(file(saved))[0]
        assert (one.epoch.datetime64(), one.frame) == (np.datetime64(date), frame)
        assert one.elements.i == pytest.approx(inclination, abs=1e-4)


def test_gmats_own_clocks_and_frames(file):
    text = (CASES / "gmat-state.csv").read_text()
    # The default epoch of a GMAT spacecraft, as its manual gives it in A.1 and in UTC.
    counted = text.replace("UTCGregorian", "A1ModJulian")
    one = load(file(counted.replace("01 Mar 2026 00:00:00.000", "21545.00000039794")))[0]
    assert str(one.epoch) == "2000-01-01T11:59:28.000000Z"
    ecliptic = file(text.replace("EarthICRF", "EarthMJ2000Ec"))
    assert "'EarthMJ2000Ec'" in refused("propagate", ecliptic)
    assert "mix the frames" in refused("propagate", file(text.replace("ICRF.VZ", "Fixed.VZ")))


def test_drag_and_radiation(file):
    found = load(file(with_column("drag (m²/kg)", "0.02", "")))
    assert (found.coefficient("drag").tolist(), found.default_method) == ([0.02, 0], "full")
    assert load(file(with_column("Radiation", "0", "0.01")))["two"].metadata.radiation == 0.01
    assert ":3: drag: 150 is outside" in refused("propagate", file(with_column("drag", 0, 150)))


@pytest.mark.filterwarnings("ignore:.*names no frame")
def test_our_mean_columns_are_read_back(file):
    text = run("propagate", file(CLEAN), "--span", 0, "--columns", "mean").stdout
    expected = load(file(CLEAN)).position
    assert distance(load(file(text)).position, expected).max() < 1e-6
    result = refused("propagate", file(text + "open,2026-01-01,0,-9000,2,0,0,0,0\n"))
    assert ":4: an open orbit has no mean elements" in result
    assert "1 bad row" in result


@pytest.mark.parametrize("groups", ["position,velocity,frame", "frame,elements"])
@pytest.mark.parametrize("frame", ["TOD", "TEME", "frozen", "none"])
def test_our_frame_column_is_read_back(frame, groups, file):
    frozen = {"REF_FRAME": "TOD", "REF_FRAME_EPOCH": "2000-01-01"}
    source = kvn("OPM", OPM_FIELDS | (frozen if frame == "frozen" else {"REF_FRAME": frame}))
    first = file(CLEAN if frame == "none" else source, "first")
    again = file(run("propagate", first, "--span", 0, "--columns", groups).stdout)
    options = "--span", 0, "--frame", "GCRF"
    assert not run("propagate", again, *options).stderr
    one, other = (positions(table("propagate", path, *options)) for path in (first, again))
    assert distance(one, other).max() < 1e-7
