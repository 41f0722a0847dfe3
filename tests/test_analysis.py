"""Mean elements, info, design, compare and plots."""

import json
import re

import numpy as np
import pytest
from scipy.integrate import simpson
from support import (
    CONFIGS,
    CRITICAL,
    LEO,
    config,
    distance,
    integrated,
    integration,
    orbit,
    period,
    refused,
    run,
    table,
    truth,
)

import mainprob
from mainprob import mean_elements, orbit_from_mean_elements


def test_mean_elements_agree_with_gmats_brouwer_pair():
    """As recorded in the tests of Open Space Toolkit."""
    one = mainprob.Orbit.from_elements(
        a=6992.336345,
        e=0.00152174,
        i=97.802431,
        raan=19.065281,
        argp=51.795339,
        mean_anomaly=308.192602,
    )
    mean = mean_elements(one)
    assert mean.a == pytest.approx(6983.041668, abs=0.012)
    assert mean.e == pytest.approx(0.00128852, abs=4e-7)
    assert mean.i == pytest.approx(97.807658, abs=1e-5)


def test_the_mean_axis_is_a_time_average():
    one = orbit(p=12000, e=0.74, i=CRITICAL)  # where the nodal and anomalistic periods are one
    total = 0
    for side in (-0.5, 0.5):
        times = np.linspace(0, side * mainprob.info(one).anomalistic_period_s, 4001)
        total += simpson(mainprob.Orbit.from_state(*integrated(one, times)).elements.a, dx=1 / 8000)
    assert mean_elements(one).a == pytest.approx(total, abs=1e-5)


@pytest.mark.parametrize(
    ("e", "i"), [(0, 0), (0, 51), (0, 90), (0.01, 180), (0.74, CRITICAL), (0.98, 7)]
)
def test_mean_to_osculating_to_mean(e, i):
    placement = {"epoch": "2026-01-01", "frame": "EME2000"} if 0 < i < 180 else {}
    elements = LEO | {"p": 7000 * (1 + e), "e": e, "i": i} | placement
    mean = mean_elements(orbit_from_mean_elements(**elements))
    again = orbit(**{key: getattr(mean, key) for key in LEO})
    assert distance(again.position, orbit(**elements).position) < 1e-6


def test_mean_columns_are_steady():
    text = config(p=None, a=7000, true_anomaly=None, mean_anomaly=50).replace(
        "elements", "mean_elements"
    )
    data = table("propagate", "-", "--columns", "elements,mean", stdin=text)
    assert [
        data[f"mean_{key}"][0]
        for key in ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")
    ] == pytest.approx([7000, 0.001, 51.6, 30, 40, 50])
    assert np.ptp(data["mean_a_km"]) < 1e-3 < 10 < np.ptp(data["a_km"])


def test_an_open_orbit_has_no_mean_elements():
    text = config(p=20000, e=1.5)
    assert "open orbit has no mean" in refused("propagate", "-", "--columns", "mean", stdin=text)
    assert "mean_elements: an open orbit" in refused("propagate", "-", stdin="mean_" + text)
    assert "open orbit has no mean" in run("info", "-", stdin=text).stdout
    found = json.loads(run("info", "-", "--format", "json", stdin=config(p=14000, e=1)).stdout)
    assert (found["mean"], found["osculating"]["a"], found["apoapsis_height_km"]) == (
        None,
        None,
        None,
    )


def test_info_agrees_with_curtis():
    """Orbital Mechanics for Engineering Students, example 12.2."""
    text = (
        "state: {position: [-2384.46, 5729.01, 3050.46], velocity: [-7.36138, -2.98997, 1.64354]}"
    )
    found = json.loads(run("info", "-", "--format", "json", stdin=text).stdout)
    assert found["raan_rate_deg_day"] / 24 == pytest.approx(-0.172, rel=0.01)
    assert found["argp_rate_deg_day"] / 24 == pytest.approx(0.282, rel=0.01)
    assert found["methods"]["printed"]["within_1_km_s"] < 1e6 < found["methods"]["full"]["range_s"]


def ascending_nodes(one, stop):
    def height(_, state):
        return state[2]

    height.direction = 1
    result = integration(one, stop, events=height, rtol=1e-12)
    x, y = result.y_events[0].T[:2]
    return result.t_events[0], np.unwrap(np.arctan2(y, x))


def test_info_has_the_integrations_periods_and_rates():
    one = orbit_from_mean_elements(**LEO | {"e": 0})
    found, (times, nodes) = mainprob.info(one), ascending_nodes(one, 86400)
    assert found.nodal_period_s == pytest.approx(np.diff(times).mean(), abs=1e-3)
    assert found.raan_rate_deg_day == pytest.approx(
        np.degrees(np.polyfit(times, nodes, 1)[0]) * 86400, rel=2e-5
    )
    for e in (0.3, 0.7):
        one = orbit(p=7000 * (1 + e), e=e)
        passes = mainprob.find_events(one, 0, 9 * period(one), "apsides", method="precise")
        assert mainprob.info(one).anomalistic_period_s == pytest.approx(
            np.diff(passes.times[passes.event == "periapsis"]).mean(), abs=0.02
        )


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_info_fits_a_terminal(path):
    assert 60 < max(map(len, run("info", path).stdout.splitlines())) <= 80


def designed(file, *arguments):
    return mainprob.load(file(run("design", *arguments).stdout))


SUN_RATE = 2 * np.pi / (365.2421897 * 86400)


@pytest.mark.parametrize(("altitude", "e"), [(700, 0), (5000, 0.01)])
def test_sun_synchronous(altitude, e, file):
    one = designed(file, "sun-synchronous", "--altitude", altitude, "--e", e)
    assert np.polyfit(*ascending_nodes(one, 3 * 86400), 1)[0] == pytest.approx(SUN_RATE, rel=2e-5)
    assert mean_elements(one).a == pytest.approx(6378.137 + altitude, abs=1e-6)


def test_local_time_of_the_node(file):
    path = file(
        run(
            "design",
            "sun-synchronous",
            "--altitude",
            700,
            "--ltan",
            "10:30",
            "--epoch",
            "2026-11-03T05:00",
        ).stdout
    )
    for day in (0, 200):
        node = table("events", path, "--kind", "nodes", "--start", f"{day} d", "--span", "2 h")
        at = node["t_s"][node["event"] == "ascending_node"][0]
        longitude = table("propagate", path, "--start", at, "--span", 0, "--columns", "geodetic")[
            "longitude_deg"
        ][0]
        assert (5 + at / 3600 + longitude / 15) % 24 == pytest.approx(10.5, abs=10 / 3600)


@pytest.mark.parametrize(
    ("revs", "days", "options"),
    [
        (43, 3, ["--sun-synchronous"]),
        (29, 2, ["--i", 51.6, "--e", 0.01]),
        (2, 1, ["--i", CRITICAL, "--e", 0.72]),
    ],
)
def test_repeat_ground_track(revs, days, options, file):
    one = designed(file, "repeat", "--revs", revs, "--days", days, *options)
    end = integration(one, 1.1 * days * 86400, dense_output=True, rtol=1e-13).sol
    seconds = mainprob.time_at_angle(one, 360 * revs, "precise")
    turn = -2 * np.pi * 1.00273781191135448 * seconds / 86400
    x, y, z = end(seconds)[:3]
    fixed = np.array([x * np.cos(turn) - y * np.sin(turn), x * np.sin(turn) + y * np.cos(turn), z])
    assert (
        6378 * distance(fixed / np.linalg.norm(fixed), one.position / np.linalg.norm(one.position))
        < 0.025
    )
    assert seconds == pytest.approx(days * 86400, rel=0.02)
    if "--sun-synchronous" in options:
        assert np.polyfit(*ascending_nodes(one, 86400), 1)[0] == pytest.approx(SUN_RATE, rel=2e-5)


def test_an_equatorial_repeat():
    assert mean_elements(mainprob.repeat_ground_track(1, 1, i=0)).a == pytest.approx(
        42166.26, abs=0.01
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("sun-synchronous --altitude 7000", "altitudes from 0 to 597"),
        ("sun-synchronous --altitude 500 --e 0.1", "below the surface"),
        ("sun-synchronous --altitude 500 --e 0.9", "e up to"),
        ("sun-synchronous --altitude 500 --ltan 10:30", "needs --epoch"),
        ("repeat --revs 20 --days 1 --i 50", "to 16.7"),
        ("repeat --revs 2 --days 1 --sun-synchronous", "from 6.3"),
        ("repeat --revs 14 --days 0 --i 50", "days: 0"),
        ("repeat --revs 14 --days 1", "one of --i and --sun-synchronous"),
    ],
)
def test_an_impossible_design(arguments, words):
    assert words in refused("design", *arguments.split())


def test_compare_reports_the_true_errors():
    data = table("compare", "-", "--numeric", "--span", "3 h", stdin=config())
    assert ",".join(data) == (
        "orbit,method,max_position_error_m,max_velocity_error_m_s,max_radial_m,max_along_m,"
        "max_cross_m,energy_drift,reference_error_m,seconds"
    )
    assert data["method"].tolist() == ["full", "simplified", "printed", "precise"]
    times = np.arange(0, 10801, 60.0)
    position, velocity = integrated(orbit(), times)
    miss, normal = (
        mainprob.propagate(orbit(), times, "printed").position - position,
        np.cross(position, velocity),
    )
    for key, axis in (
        ("radial", position),
        ("along", np.cross(normal, position)),
        ("cross", normal),
    ):
        part = np.sum(miss * axis, axis=1) / np.linalg.norm(axis, axis=1)
        assert data[f"max_{key}_m"][2] == pytest.approx(1000 * np.abs(part).max(), abs=1e-3)
    assert data["max_position_error_m"][2] == pytest.approx(
        1000 * distance(miss, 0).max(), abs=1e-3
    )
    assert 0 < data["reference_error_m"][0] < 1e-4
    assert data["energy_drift"][3] < 1e-12 < data["energy_drift"][0]


def test_compare_runs_the_examples_and_blames_no_method_for_the_integration():
    output = run("compare", "--numeric", "--format", "table").stdout
    assert output.count("against numeric") == len(list(CONFIGS.glob("*.yaml")))
    assert re.search(r"precise +< ", output.split("Molniya")[1].split("Short")[0])
    assert max(map(len, output.splitlines())) <= 80


@pytest.mark.parametrize("path", ["leo.yaml", "flyby.yaml", "geostationary.yaml"])
def test_pictures(path, tmp_path):
    pytest.importorskip("matplotlib")
    for kind in ("elements", "orbit", "ground-track"):
        run("plot", CONFIGS / path, "--kind", kind, "--span", "3 h", "-o", tmp_path / "a.svg")
        assert ("(km" if kind != "ground-track" else "(deg east)") in (
            tmp_path / "a.svg"
        ).read_text()
    run("compare", CONFIGS / path, "--plot", tmp_path / "b.png")
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


def test_the_ground_track_has_no_false_lines():
    pytest.importorskip("matplotlib")
    ephemeris = mainprob.propagate(orbit(epoch="2026-01-01"), np.arange(0, 30000, 30.0))
    longitude = mainprob.plot(ephemeris, "ground-track").axes[0].lines[0].get_xdata()
    gaps = np.flatnonzero(np.isnan(longitude))
    assert np.nanmax(np.abs(np.diff(longitude))) < 5
    assert len(gaps) == 5
    assert (longitude[gaps - 1].tolist(), longitude[gaps + 1].tolist()) == ([180] * 5, [-180] * 5)


@pytest.mark.parametrize("name", ["leo", "sun-synchronous", "transfer", "hyperbolic"])
def test_the_integration_knows_its_own_error(name):
    one, times, position, _ = truth(name)
    near = (times >= 0) & (times < 3e5)
    true = (
        1000
        * distance(mainprob.propagate(one, times[near], "numeric").position, position[near]).max()
    )
    estimate = mainprob.compare(one, times[near], ["full"], numeric=True)[0].reference_error_m
    assert true < estimate < 40 * true
