"""Method `interpolate`, and the covariances that ephemeris files list."""

import warnings

import numpy as np
import pytest
from ephemerides import MU, csv, dates, earth_fixed, motion, oem, sp3, starlink, stk
from scipy.integrate import solve_ivp
from support import CONFIGS, ROOT, SAMPLES, distance, needs_samples, positions, refused, run, table

import mainprob
from mainprob import InputError, MainprobWarning, load, load_ephemeris, propagate
from mainprob.propagation.propagator import Propagator

pytestmark = pytest.mark.filterwarnings("ignore:.*names no frame")
CASES = ROOT / "tests" / "data" / "cases"
TIMES, LOW = motion("low", 10, 2000)
OWN = "--method", "interpolate"


@pytest.fixture(autouse=True)
def _as_the_files_were_made():
    with mainprob.earth_orientation("none"):
        yield


def kepler(state, times):
    def rates(_, y):
        return np.append(y[3:], -MU * y[:3] / np.linalg.norm(y[:3]) ** 3)

    return solve_ivp(rates, times[[0, -1]], state, "DOP853", times, rtol=1e-13, atol=1e-12).y.T


BEFORE = kepler(LOW[0], TIMES[:121])
AFTER = kepler(BEFORE[-1] + [0, 0, 0, 0, 0.01, 0.02], TIMES[120:241])
BURNT = np.vstack([BEFORE[:-1], AFTER])
SPLIT = np.append(TIMES[:121:6], TIMES[120:241:6]), np.vstack([BEFORE[::6], AFTER[::6]])


def interpolated(path, times):
    return propagate(load(path, from_="first"), times, "interpolate")


@pytest.mark.parametrize(
    ("kind", "step", "thinning", "width", "metres"),
    [
        ("low", 10, 6, 6, 1e-4),
        ("low", 10, 60, 6, 0.05),
        ("low", 10, 30, 3, 0.05),
        ("eccentric", 100, 9, 3, 1e-3),
        ("stationary", 100, 36, 6, 1e-3),
    ],
)
def test_the_rows_left_out_come_back(kind, step, thinning, width, metres, file):
    times, states = (part[:721] for part in motion(kind, step, 2000 if step == 10 else 721))
    found = interpolated(file(stk(times[::thinning], states[::thinning, :width])), times)
    assert distance(found.position, states[:, :3]).max() < metres / 1e3
    assert distance(found.velocity, states[:, 3:]).max() < metres / 1e4


def test_uneven_rows_and_a_last_one_a_moment_later(file):
    rows = np.unique(np.append(np.random.default_rng(0).choice(300, 90), [0, 300]))
    last = LOW[300] + 1e-3 * np.append(LOW[300, 3:], (LOW[301, 3:] - LOW[299, 3:]) / 20)
    states = np.vstack([LOW[rows], last]).round(7)
    orbit = load(file(oem(np.append(TIMES[rows], 3000.001), states)))
    found = propagate(orbit, TIMES[:301], "interpolate")
    assert distance(found.position, LOW[:301, :3]).max() < 5e-6


@pytest.mark.parametrize(
    "text",
    [
        oem(TIMES[:121:6], BEFORE[::6]) + oem(TIMES[120:241:6], AFTER[::6], False),
        oem(*SPLIT),
        csv(*SPLIT),
        stk(*SPLIT, "CoordinateSystem ICRF\nBEGIN SegmentBoundaryTimes\n0\n1200\n2400\nEND X"),
        stk(
            TIMES[:241:6],
            BURNT[::6],
            "CoordinateSystem ICRF\nBEGIN SegmentBoundaryTimes\n1200\nEND SegmentBoundaryTimes",
        ),
        oem(TIMES[:133:6], kepler(LOW[0], TIMES[:133:6]))
        + oem(TIMES[120:241:6], AFTER[::6], False),
    ],
    ids=["segments", "date twice", "csv", "stk", "stk, one row", "overlap"],
)
def test_a_burn_is_followed_and_never_smoothed(text, file):
    propagator = Propagator(load(file(text), from_="first"), "interpolate")
    position, velocity = propagator.states(np.append(TIMES[:241], np.nextafter(1200, 0)))
    expected = np.vstack([BURNT, BEFORE[-1]])
    assert distance(position[0], expected[:, :3]).max() < 1e-6
    assert distance(velocity[0], expected[:, 3:]).max() < 1e-7
    assert propagator.solver.impulses(np.zeros(1), np.full(1, 2400.0))[0].tolist() == [1200]


def test_a_burn_that_is_not_marked_spoils_only_its_own_step(file):
    with pytest.warns(MainprobWarning, match="near 2024-03-01T00:19:30Z .* too rough"):
        found = interpolated(file(oem(TIMES[3:241:6], BURNT[3::6])), dates(TIMES[3:238]))
    misses = distance(found.position, BURNT[3:238, :3])
    assert misses[np.abs(TIMES[3:238] - 1200) >= 30].max() < 1e-4


def test_padding_reaches_to_the_useable_times(file):
    useable = {"USEABLE_START_TIME": dates(130), "USEABLE_STOP_TIME": dates(500)}
    orbit = load(file(oem(TIMES[:70:6], LOW[:70:6], **useable)))
    found = propagate(orbit, dates([130, 500]), "interpolate")
    assert distance(found.position, LOW[[13, 50], :3]).max() < 1e-7
    with pytest.raises(InputError, match="runs from 2024-03-01T00:02:10Z to 2024-03-01T00:08:20Z"):
        propagate(orbit, dates(120), "interpolate")


def test_bad_velocities_are_given_but_do_not_bend_the_curve(file):
    stated = LOW[:600:6] + np.outer(TIMES[:600:6] > 3000, [0, 0, 0, 0.004, 0, 0])
    found = interpolated(file(oem(TIMES[:600:6], stated)), TIMES[:595])
    assert distance(found.position, LOW[:595, :3]).max() < 1e-6
    assert distance(found.velocity[::6], stated[:, 3:]).max() < 1e-10


def test_a_gap_and_a_flagged_manoeuvre_are_never_crossed(file):
    rows = np.r_[:120:6, 240:360:6]
    lines = sp3(TIMES[:240:6], {"L01": earth_fixed(TIMES, LOW)[:240:6]}).splitlines()
    lines[6 + 2 * 20] = lines[6 + 2 * 20].ljust(78) + "M"
    for text, again in ((oem(TIMES[rows], LOW[rows]), "00:40"), ("\n".join(lines), "00:20")):
        path = file(text)
        result = run("propagate", path, *OWN)
        assert result.stdout.splitlines()[-1].startswith("2024-03-01T00:19:00")
        assert f"start at 2024-03-01T{again}" in result.stderr
        assert len(table("propagate", path, *OWN, "--start", f"2024-03-01T{again}")["t_s"]) == 20
        assert "never crossed" in refused("eclipses", path, *OWN, "--span", "39min")
        with pytest.raises(InputError, match="gap or a manoeuvre from 2024-03-01T00:19:00Z"):
            interpolated(path, [1170])


def test_it_spans_the_file_and_no_more(file):
    path = file(oem(TIMES[:121:6], LOW[:121:6]))
    assert table("propagate", path, *OWN, "--step", 500)["t_s"].tolist() == [0, 500, 1000, 1200]
    assert table("propagate", path, *OWN, "--from", "last")["t_s"][[0, -1]].tolist() == [-1200, 0]
    for options in (("--span", "21min"), ("--start", -1), ("--span", "1rev")):
        assert path in refused("propagate", path, *OWN, *options)
    assert "needs the states of an ephemeris" in refused("propagate", CONFIGS / "leo.yaml", *OWN)


def test_rows_too_far_apart_are_told_of(file):
    noisy = LOW[::120] + np.random.default_rng(0).normal(size=LOW[::120].shape) * 1e-4
    assert "too far apart" in refused("propagate", file(oem(TIMES[::120], noisy)), *OWN, "--strict")


def test_the_events_are_those_of_the_motion_that_made_the_file(tmp_path):
    made, path = ("--method", "precise", "--span", "30h"), tmp_path / "a.oem"
    run("propagate", CONFIGS / "leo.yaml", *made, "--step", 300, "--frame", "ITRF", "-o", path)
    for command in (("events",), ("passes", "--site", "48,11"), ("eclipses",)):
        own = run(*command, CONFIGS / "leo.yaml", *made).stdout.splitlines()
        found = run(*command, path, *OWN, "--strict").stdout.splitlines()
        assert len(found) == len(own) > 3
        assert found[-2][:20] == own[-2][:20]
    steps = "--span", "3rev", "--step", "90deg"
    own = table("propagate", CONFIGS / "leo.yaml", "--method", "precise", *steps)["t_s"]
    assert table("propagate", path, *OWN, *steps)["t_s"] == pytest.approx(own, abs=1e-3)


def test_a_run_within_the_file_hears_of_it():
    noon = "propagate", CASES / "day.oem", "--start", "2026-03-01T12:00", "--span", 0
    assert "--method interpolate" in run(*noon, "--strict").stderr
    assert distance(positions(table(*noon, *OWN)), [-6070.016, 374.976, -3245.170]) < 1e-3
    errors = table("compare", CASES / "day.oem", "--span", "10min", "--method", "full")
    assert errors["max_position_error_m"][1] == pytest.approx(18.5, abs=0.1)


def _axes(state):
    normal = np.cross(state[:3], state[3:])
    axes = np.array([state[:3], np.cross(normal, state[:3]), normal])
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _local(seconds):
    """A covariance in radial, along-track and cross-track axes, which grows evenly."""
    root = np.random.default_rng(3).normal(size=(6, 6)) * np.repeat([1e-2, 1e-5], 3)[:, None]
    return root @ root.T * (1 + seconds / 100)


def _with_covariances(kind):
    rows, triangle = np.arange(0, 61, 6), np.tril_indices(6)
    matrices = [_local(TIMES[row]) for row in rows]
    if kind == "starlink":
        text = starlink(TIMES[rows], LOW[rows])
        for matrix in matrices:
            lines = (" ".join(map(repr, part)) for part in matrix[triangle].reshape(3, 7).tolist())
            text = text.replace("\n".join([" ".join(["1.0e-07"] * 7)] * 3), "\n".join(lines), 1)
        return text
    lines = [oem(TIMES[rows], LOW[rows], REF_FRAME="EME2000"), "COVARIANCE_START"]
    for row, matrix in zip(rows, matrices, strict=True):
        if kind == "own frame":
            matrix = _axes(LOW[row]).T @ matrix @ _axes(LOW[row])
        lines += [f"EPOCH = {dates(TIMES[row])}", *(["COV_REF_FRAME = RTN"] * (kind == "RTN"))]
        lines += [" ".join(map(repr, matrix[n, : n + 1].tolist())) for n in range(6)]
    return "\n".join([*lines, "COVARIANCE_STOP", ""])


@pytest.mark.parametrize("kind", ["own frame", "RTN", "starlink"])
def test_listed_covariances(kind, file):
    path = file(_with_covariances(kind), "MEME_1_SAT_.txt")
    for origin, row in (("first", 0), ("last", 60)):
        expected = _axes(LOW[row]).T @ _local(TIMES[row]) @ _axes(LOW[row])
        assert load(path, from_=origin).covariance == pytest.approx(expected, rel=1e-8)
    for options in (("--span", 0), (*OWN, "--step", 25)):
        found = table("propagate", path, "--columns", "sigma", *options)
        expected = [np.sqrt(_local(time)[1, 1]) for time in found["t_s"]]
        assert found["sigma_along_km"] == pytest.approx(expected, rel=1e-6)


def test_a_covariance_in_xml(file):
    def tags(pairs, unit=lambda _: ""):
        return "".join(f"<{key}{unit(key)}>{value}</{key}>" for key, value in pairs)

    keys, date = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), [("EPOCH", dates(0))]
    entries = [
        (f"C{a}_{b}", (n + 1) ** 2 * (a == b)) for n, a in enumerate(keys) for b in keys[: n + 1]
    ]
    matrix = tags(entries, lambda key: f' units="m**2{["", "/s", "/s**2"][key.count("DOT")]}"')
    about = {"CENTER_NAME": "EARTH", "REF_FRAME": "GCRF", "TIME_SYSTEM": "UTC"}
    text = (
        f"<oem><body><segment><metadata>{tags(about.items())}</metadata><data><stateVector>"
        f"{tags([*date, *zip(keys, LOW[0], strict=True)])}</stateVector><covarianceMatrix>"
        f"{tags(date)}{matrix}</covarianceMatrix></data></segment></body></oem>"
    )
    assert load(file(text)).covariance == pytest.approx(np.diag(np.arange(1, 7) ** 2 / 1e6))


def test_a_bad_covariance_leaves_the_states_good(file):
    lines = _with_covariances("RTN").splitlines()
    lines[lines.index("COVARIANCE_START") + 3] = "-1"
    path = file("\n".join(lines))
    told = run("propagate", path, "--span", 0, "--strict").stderr
    assert "a variance is negative" in told
    assert "the nearest is at 2024-03-01T00:01:00" in told
    assert load(path, from_="last").covariance is not None


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("minute60", "2025-06-01T00:50"),
        ("hour24", "2022-03-30T23:52"),
        ("second60", "2022-03-30T23:52"),
    ],
)
def test_sp3_epochs_that_were_not_carried(name, start, file):
    text = (CASES / f"{name}.sp3").read_text()
    for each in {text, text.replace("2022  3 31  0  4", "2022  4  0  0  4")}:
        found = load_ephemeris(file(each))
        assert found.utc[0] == np.datetime64(start)
        assert set(np.diff(found.times)) == {120}


def test_forms_that_were_misread():
    one = load(CASES / "exponent-dates.e")
    assert one.position == pytest.approx([7000, 0, 0], abs=1e-9)
    assert str(one.epoch) == "2022-03-30T00:00:00.000000Z"
    assert str(load(CASES / "microseconds.csv").epoch) == "2026-03-01T06:00:00.500256Z"
    teme, meme = (load(next(CASES.glob(f"{prefix}_*"))) for prefix in ("TEME", "MEME"))
    assert distance(propagate(teme, 0, frame="EME2000").position, meme.position) < 1e-3
    assert meme.covariance == pytest.approx(np.full((6, 6), 1e-6))


@needs_samples
def test_a_real_reboost_thinned_by_half():
    whole = load_ephemeris(next(SAMPLES.glob("oem/ISS*20230420*")))
    columns = mainprob.columns(whole, "position,velocity,frame")
    kept = np.append(np.arange(0, len(whole.times) - 1, 2), -1)
    orbit = load_ephemeris({key: values[kept] for key, values in columns.items()}).orbit
    found = propagate(orbit, whole.times, "interpolate")
    assert distance(found.position, whole.position).max() < 0.01


@pytest.mark.parametrize("kind", ["oem", "stk"])
def test_our_own_segments_are_read_back(kind, file):
    made = CONFIGS / "hohmann.yaml"
    path = file(run("propagate", made, "--method", "precise", "--format", kind).stdout)
    times = np.append(np.arange(0, 10800, 7.0), [1800, np.nextafter(1800, 0)])
    found, own = interpolated(path, times), propagate(load(made), times, "precise")
    assert distance(found.position, own.position).max() < 1e-8
    assert distance(found.velocity, own.velocity).max() < 1e-9
    assert distance(*found.velocity[-2:]) == pytest.approx(0.0544)


def test_a_pass_by_the_moon_is_no_fault_of_the_file():
    with warnings.catch_warnings(action="error"):
        assert len(load_ephemeris(CASES / "flyby.csv").times) == 145


def test_covariances_an_hour_apart_are_carried_along_the_orbit():
    """The reference is scipy's integration of the variational equations."""
    right = np.loadtxt(CASES / "covariance-hourly-rtn.right.csv", delimiter=",", skiprows=1)
    options = "--method", "interpolate", "--step", 300, "--columns", "sigma"
    rows = table("propagate", CASES / "covariance-hourly-rtn.oem.gz", *options)
    found = np.column_stack([rows[f"sigma_{axis}_km"] for axis in ("radial", "along", "cross")])
    assert found == pytest.approx(right[:, 1:], rel=1e-3)


@needs_samples
@pytest.mark.parametrize(("minutes", "worst"), [(30, 0.4), (95, 1.2)])
def test_starlinks_covariances_are_not_inflated_between_far_rows(file, minutes, worst):
    """They follow the orbit for 11 hours, and then grow to fixed sizes. 95 min is a revolution."""
    path = next((SAMPLES / "starlink").iterdir())
    lines = path.read_text().splitlines()[: 4 + 4 * 1141]
    kept = [line for n, line in enumerate(lines[4:]) if n % 4 == 0 or n // 4 % minutes == 0]
    options = *OWN, "--input-frame", "EME2000", "--step", 300, "--columns", "sigma"
    whole, thinned = (
        table("propagate", file("\n".join([*lines[:4], *rows, ""])), *options)["sigma_radial_km"]
        for rows in (lines[4:], kept)
    )
    assert np.abs(np.divide(thinned, whole) - 1).max() < worst
