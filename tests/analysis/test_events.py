"""Events, against scipy's event finder, Skyfield and Astropy."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import brentq
from sky import skyfield_timescale
from support import CRITICAL, config, integration, orbit, refused, run, table

import mainprob
from mainprob import find_events

EPOCH, SITE = "2024-05-09T08:00:00", (48.1, 11.6, 0.5)
DATED = orbit(epoch=EPOCH, frame="GCRF")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"e": 0, "i": 98, "argp": 9},
        {"p": 12000, "e": 0.74, "i": CRITICAL},
        {"p": 13900, "e": 0.99, "true_anomaly": -150},
        {"p": 20000, "e": 2, "true_anomaly": -110},
        {"i": 1e-7, "e": 0.01},
    ],
    ids=str,
)
def test_nodes_and_apsides_are_scipys(changes):
    one = orbit(**changes)
    signals = [lambda _, s: s[2], lambda _, s: np.dot(s[:3], s[3:])]
    result = integration(one, 50000, events=signals, max_step=60, atol=1e-20)
    for kind, times, states in zip(
        ("nodes", "apsides"), result.t_events, result.y_events, strict=True
    ):
        found = find_events(one, 0, 50000, kind, method="precise")
        assert found.times == pytest.approx(times, abs=1e-6)
        if kind == "nodes":
            assert ((found.event == "ascending_node") == (states[:, 5] > 0)).all()
        else:
            later = mainprob.propagate(one, times + 1, "precise")
            assert (
                (found.event == "periapsis") == (np.sum(later.position * later.velocity, 1) > 0)
            ).all()


def test_a_year_has_every_node_once():
    found = find_events(orbit(), 365 * 86400, 0, "nodes", method="precise")
    assert (found.event[1:] != found.event[:-1]).all()
    assert np.abs(np.diff(found.times) / 2913 - 1).max() < 0.01


@pytest.fixture(scope="module")
def skyfield():
    """Gives Skyfield's view of mainprob's states."""
    from skyfield.positionlib import Geocentric

    scale = skyfield_timescale()

    def seen(seconds):
        position = mainprob.propagate(DATED, seconds).position
        return Geocentric(position.T / 149597870.7, t=scale.utc(2024, 5, 9, 8, 0, seconds))

    return seen


def look(skyfield, seconds):
    from skyfield.api import wgs84
    from skyfield.functions import mxv, to_spherical

    there, site = skyfield(seconds), wgs84.latlon(*SITE[:2], SITE[2] * 1000)
    _, elevation, azimuth = to_spherical(
        mxv(site.rotation_at(there.t), there.xyz.km - site.at(there.t).xyz.km)
    )
    return np.degrees(elevation), np.degrees(azimuth)


def test_passes_are_skyfields(skyfield):
    found = find_events(DATED, 0, 86400, "passes", site=SITE, min_elevation=10)
    elevation, azimuth = look(skyfield, found.times)
    assert found.elevation == pytest.approx(elevation, abs=1e-5)
    assert found.azimuth == pytest.approx(azimuth, abs=1e-4)
    visible = look(skyfield, np.arange(0, 86400, 30.0))[0] > 10
    assert (
        found.event.tolist()
        == ["rise", "culmination", "set"] * np.sum(np.diff(visible.astype(int)) == 1)
        != []
    )
    assert elevation[found.event != "culmination"] == pytest.approx(10, abs=1e-5)
    for shift in (-0.01, 0.01):
        assert (look(skyfield, found.times[1::3] + shift)[0] < elevation[1::3]).all()


def test_a_pass_of_a_fraction_of_a_second():
    peaks = find_events(DATED, 0, 86400, "passes", site=SITE)
    highest = np.argmax(peaks.elevation)
    found = find_events(
        DATED, 0, 86400, "passes", site=SITE, min_elevation=peaks.elevation[highest] - 1e-5
    )
    assert found.event.tolist() == ["rise", "culmination", "set"]
    assert found.times == pytest.approx(peaks.times[highest], abs=0.3)


def test_shadows_are_astropys_and_skyfields():
    from astropy.coordinates import get_sun
    from astropy.time import Time, TimeDelta
    from astropy.utils import iers
    from skyfield.geometry import intersect_line_and_sphere

    def lit(seconds):
        with iers.conf.set_temp("auto_download", False):
            sun = get_sun(
                Time("2024-05-09T08:01:09.184", scale="tt") + TimeDelta(seconds, format="sec")
            )
        position = mainprob.propagate(DATED, seconds).position.T
        far = intersect_line_and_sphere(
            sun.cartesian.xyz.to_value("km") - position, -position, 6378.137
        )[1]
        return np.nan_to_num(far) <= 0

    found = find_events(DATED, 0, 86400, "eclipses")
    assert len(found.times) == np.sum(np.diff(lit(np.arange(0, 86401, 60.0)))) > 20
    assert (lit(found.times - 1e-3) == (found.event == "shadow_entry")).all()
    assert (lit(found.times + 1e-3) == (found.event == "shadow_exit")).all()


def test_a_grazing_eclipse():
    """Tilt the orbit until its shadow is all but gone."""

    def shadow(raan):
        return find_events(orbit(i=90, raan=raan, epoch=EPOCH), 0, 6000, "eclipses").times

    edge = brentq(lambda raan: len(shadow(raan)) - 0.5, 50, 136, xtol=1e-6)
    entry, leave = shadow(edge - 1e-5)
    assert 0 < leave - entry < 3


def test_the_command():
    data = table("events", "-", "--site", "48.1,11.6", stdin=config(f"epoch: {EPOCH}\nspan: 1 d"))
    assert list(data) == ["event", "utc", "t_s", "azimuth_deg", "elevation_deg"]
    assert len(set(data["event"])) == 9
    assert (np.diff(data["t_s"]) >= 0).all()
    at_node = table("events", "-", "--kind", "nodes", stdin=config(argp=0, true_anomaly=0))
    assert at_node["event"].tolist() == ["ascending_node", "descending_node"]  # in one revolution


def test_what_does_not_apply_says_so():
    result = run(
        "events", "-", stdin="mean_" + config("body: {mu: 4e5, radius: 6000, j2: 0}", e=0, i=180)
    )
    assert result.stdout == "event,t_s\n"
    assert ("no nodes" in result.stderr, "no apsides" in result.stderr) == (True, True)
    assert "needs an epoch" in refused("events", "-", "--kind", "eclipses", stdin=config())
    assert "needs a site" in refused(
        "events", "-", "--kind", "passes", stdin=config(f"epoch: {EPOCH}")
    )
    assert "latitude 91" in refused(
        "events", "-", "--site", "91,0", stdin=config(f"epoch: {EPOCH}")
    )


def test_the_integration_finds_the_same_events():
    precise, numeric = (find_events(DATED, -9e4, 6e4, method=m) for m in ("precise", "numeric"))
    assert numeric.times == pytest.approx(precise.times, abs=1e-5)


def test_no_rise_or_set_is_explained():
    text = config(f"epoch: {EPOCH}", p=42164, e=0, i=0)
    notes = [run("events", "-", "--site", f"0,{east}", stdin=text).stderr for east in (132, -48)]
    assert ["stays above" in notes[0], "stays below" in notes[1]] == [True, True]


def test_the_events_of_n_orbits_are_those_of_each():
    pair = orbit(p=[7000, 8000], e=0.01, name=["A", "B"], epoch="2026-01-01")
    both = find_events(pair, span="2 rev")
    for single in pair:
        alone = find_events(single, span="2 rev")
        assert both.times[both.name == single.name] == pytest.approx(alone.times, abs=1e-5)
    assert list(both.table) == ["event", "name", "utc", "t_s"]
    assert list(pickle.loads(pickle.dumps(both))) == ["event", "times", "name"]
    assert dataclasses.asdict(alone)["name"] is None


def test_a_search_for_a_reentry_alone_needs_no_end():
    falling = orbit(p=6520, e=0, epoch="2024-01-01", forces=mainprob.Forces(drag=0.02, gravity=8))
    (time,) = find_events(falling, kinds="reentry").times
    assert time == pytest.approx(mainprob.lifetime(falling)["years"][0] * 365.25 * 86400, abs=0.01)
