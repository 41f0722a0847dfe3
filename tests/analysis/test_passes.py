"""Tables of passes and eclipses, and orbits that end, against Skyfield and plain sampling."""

import io
import threading

import numpy as np
import pandas as pd
import pytest
from sky import skyfield_timescale
from support import CONFIGS, config, orbit, refused, run

import mainprob
from mainprob import find_eclipses, find_events, find_passes
from mainprob.analysis.search import Batch

LEO, DAY = CONFIGS / "leo.yaml", 86400
SITES = {"Boulder": (40.0, -105.3, 1.65), "Svalbard": (78.2, 15.4, 0.5)}
LOW = (
    "1 70123U 25044B   26060.25000000  .00001200  00000-0  65000-4 0  9997",
    "2 70123  97.5000 120.0000 0012000  80.0000 280.0000 15.10000000 12347",
)
FALLING = orbit(p=6378 + 125, e=0, epoch="2026-01-01", frame="GCRF").with_forces(
    mainprob.Forces(gravity=4, drag=0.003)
)


def signed(line):
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)


MOLNIYA = LOW[0], signed("2 70123  63.4000 120.0000 7200000 270.0000  10.0000  2.00600000 12340")
DRAGGED = signed(LOW[0].replace("65000-4", "90000-0")), LOW[1]


def frame_of(*arguments, stdin=None):
    return pd.read_csv(io.StringIO(run(*arguments, stdin=stdin).stdout))


def seconds(dates, one):
    return (np.asarray(dates, "M8[us]") - one.epoch.datetime64()) / np.timedelta64(1, "s")


def sun(one, times):
    """In the GCRF, from astropy, which is too slow to ask for every time."""
    from astropy.coordinates import get_sun
    from astropy.time import Time
    from astropy.utils import iers

    few = np.linspace(times.min(), times.max() + 1, 50)
    with iers.conf.set_temp("auto_download", False):
        dates = Time(2440587.5, one.epoch.tt_days(few), format="jd", scale="tt")
        places = get_sun(dates).cartesian.xyz.to_value("km")
    return np.transpose([np.interp(times, few, place) for place in places])


def apart(one, other):
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), np.vecdot(one, other))


@pytest.mark.parametrize("lines", [LOW, MOLNIYA], ids=["low", "molniya"])
def test_passes_by_sgp4_are_skyfields(lines, file):
    from skyfield.api import EarthSatellite, wgs84

    scale, one = skyfield_timescale(), mainprob.load(file("\n".join(lines)))
    ours = pd.DataFrame(find_passes(one, 0, 2 * DAY, SITES, min_elevation=5, method="sgp4"))
    satellite = EarthSatellite(*lines, ts=scale)
    for name, (latitude, longitude, height) in SITES.items():
        site, own = wgs84.latlon(latitude, longitude, 1000 * height), ours[ours.site == name]
        times, kinds = satellite.find_events(site, satellite.epoch, satellite.epoch + 2, 5)
        theirs = (times - satellite.epoch) * DAY

        def seen(dates, site=site):
            return (satellite - site).at(satellite.epoch + seconds(dates, one) / DAY).altaz()

        for kind, event in ((0, "rise"), (2, "set")):
            dates = own[f"{event}_utc"].dropna()
            assert seconds(dates, one) == pytest.approx(theirs[kinds == kind], abs=0.5)
            elevation, azimuth, _ = seen(dates)
            assert elevation.degrees == pytest.approx(5, abs=1e-3)
            assert own[f"{event}_azimuth_deg"].dropna().tolist() == pytest.approx(
                azimuth.degrees, abs=1e-3
            )
        whole = own.dropna()
        peaks = seconds(whole.culmination_utc, one)
        assert len(peaks) > 2
        assert np.abs(peaks[:, None] - theirs[kinds == 1]).min(axis=1).max() < 1
        assert whole.max_elevation_deg.tolist() == pytest.approx(
            seen(whole.culmination_utc)[0].degrees, abs=1e-3
        )
        for row in whole[:3].itertuples():
            elevation, _, distance = seen(pd.date_range(row.rise_utc, row.set_utc, 300))
            assert -0.01 < distance.km.min() - row.min_range_km < 1
            assert elevation.degrees.max() < row.max_elevation_deg + 1e-3


def test_visible_is_lit_against_a_dark_sky():
    from skyfield.api import wgs84

    one, scale = mainprob.load(LEO), skyfield_timescale()
    found = pd.DataFrame(find_passes(one, 0, 4 * DAY, (48.1, 11.6))).dropna()
    times = np.linspace(seconds(found.rise_utc, one), seconds(found.set_utc, one), 60).ravel()
    position, there = mainprob.propagate(one, times, frame="GCRF").position, sun(one, times)
    lit = apart(-position, there - position) > np.arcsin(
        6378.137 / np.linalg.norm(position, axis=1)
    )
    up = wgs84.latlon(48.1, 11.6).rotation_at(scale.utc(2026, 1, 1, 0, 0, times))[2].T
    dark = np.degrees(apart(up, there)) > 96
    assert found.visible.tolist() == (lit & dark).reshape(60, -1).any(axis=0).tolist()
    assert 0 < found.visible.sum() < len(found)
    only = find_passes(one, 0, 4 * DAY, (48.1, 11.6), visible=True)
    assert only["rise_utc"].tolist() == found.rise_utc[found.visible].tolist()


def test_many_orbits_and_sites_give_each_ones_passes_in_order_of_time():
    epochs = ["2026-01-01", "2026-01-01T05:00", "2025-12-30"]
    many = orbit(p=[7000, 12000, 8000], e=[0, 0.7, 0.1], i=80, epoch=epochs, name=list("abc"))
    span = "2026-01-01T12:00", "2026-01-02T12:00"
    found = pd.DataFrame(find_passes(many, *span, SITES))
    assert found.rise_utc.fillna(pd.Timestamp(span[0])).is_monotonic_increasing
    assert found.groupby(["name", "site"]).ngroups == 6
    for (name, site), own in found.groupby(["name", "site"]):
        alone = pd.DataFrame(find_passes(many[name], *span, SITES[site]))
        assert own.duration_s.tolist() == pytest.approx(alone.duration_s.tolist(), abs=1e-5)
        assert own.visible.tolist() == alone.visible.tolist()


def test_a_pass_under_way_keeps_its_row():
    whole = frame_of("passes", LEO, "--site", "48.1,11.6", "--start", "1h", "--span", "1h")
    assert ",".join(whole) == (
        "rise_utc,culmination_utc,set_utc,duration_s,max_elevation_deg,rise_azimuth_deg,"
        "set_azimuth_deg,min_range_km,visible"
    )
    assert whole.visible.dtype == bool
    options = "passes", LEO, "--site", "48.1,11.6", "--start", whole.culmination_utc[0]
    after, before = (frame_of(*options, "--span", span) for span in ("20min", "-20min"))
    assert list(after.columns[after.isna().any()]) == ["rise_utc", "rise_azimuth_deg"]
    assert list(before.columns[before.isna().any()]) == ["set_utc", "set_azimuth_deg"]
    assert before.duration_s[0] + after.duration_s[0] == pytest.approx(
        whole.duration_s[0], abs=1e-4
    )
    always = frame_of(
        "passes", "-", "--site", "0,20", stdin=config("epoch: 2026-01-01", p=42164, i=0)
    )
    assert (always.duration_s.tolist(), always.rise_utc.isna().all()) == ([DAY], True)
    assert frame_of("passes", LEO, "--site", "89,0").empty


@pytest.mark.parametrize("changes", [{}, {"p": 42164, "i": 0, "epoch": "2026-02-25"}], ids=str)
def test_the_umbra_is_where_the_whole_sun_is_hidden(changes):
    one = orbit(**{"epoch": "2026-01-01", "frame": "GCRF"} | changes)
    stop = 4 * DAY if changes else 2e4
    found = pd.DataFrame(find_eclipses(one, 0, stop)).dropna()
    edges = find_events(one, 0, stop, "eclipses")
    entries, exits = seconds(found.entry_utc, one), seconds(found.exit_utc, one)
    assert len(entries) > 1
    assert np.abs(np.append(entries, exits)[:, None] - edges.times).min(axis=1).max() < 2e-6
    times = np.linspace(entries, exits, 20001).ravel()
    position = mainprob.propagate(one, times).position
    to_sun = sun(one, times) - position
    # The cone that touches both spheres, from its tip behind the Earth.
    axis = to_sun + position
    tip = -axis * 6378.137 / (695700 - 6378.137)
    inside = apart(position - tip, axis) < np.arcsin(6378.137 / np.linalg.norm(tip, axis=1))
    expected = inside.reshape(20001, -1).mean(axis=0) * found.duration_s
    assert found.umbra_s.tolist() == pytest.approx(expected.tolist(), abs=0.5)


def test_a_terminal_gets_a_summary_of_all_the_rows():
    options = "eclipses", CONFIGS / "geostationary.yaml", "--span", "1y"
    rows, text = frame_of(*options), run(*options, "--format", "table").stdout
    gaps = pd.to_datetime(rows.entry_utc).shift(-1) - pd.to_datetime(rows.exit_utc)
    hours = round(rows.duration_s.sum() / 3600)
    assert "⋮" in text
    assert " ".join(text.splitlines()[-1].split()) == (
        f"{len(rows)} 1 h 10 min {hours // 24} d {hours % 24} h {gaps.max().round('h').days} d"
    )
    sites = "--site", "A very long name for a site=40N,105.3W", "--site", "48,11"
    text = run("passes", CONFIGS / "constellation.csv", *sites, "--format", "table").stdout
    assert "105.3° W" in text
    assert max(map(len, text.splitlines())) <= 80


def test_events_take_several_sites():
    options = "events", LEO, "--kind", "passes", "--kind", "nodes"
    both = frame_of(*options, "--site", "40,-105", "--site", "48,11")
    for label, site in (("40N 105W", "40,-105"), ("48N 11E", "48,11")):
        alone = frame_of("events", LEO, "--kind", "passes", "--site", site)
        assert both[both.site == label].t_s.tolist() == pytest.approx(alone.t_s.tolist(), abs=1e-6)
    assert both[both.site.isna()].event.str.endswith("node").all()


def test_the_events_table_rounds_its_dates_as_its_seconds():
    text = run("events", LEO, "--kind", "nodes", "--format", "table").stdout
    rows = [line.split() for line in text.splitlines() if "_node" in line]
    assert [date[-4:] for _, date, _ in rows] == [time[-4:] for *_, time in rows] != []


def test_reentry_is_where_the_orbit_falls_through_100_km():
    (end,) = find_events(FALLING, 0, 9 * DAY, "reentry").times
    height = mainprob.columns(mainprob.propagate(FALLING, [end - 1e-3]), "geodetic")["altitude_km"]
    assert height == pytest.approx(100, abs=0.1)
    for find in (find_eclipses, lambda *span: find_passes(*span, (0, 0), min_elevation=-90)):
        with pytest.warns(mainprob.MainprobWarning, match="re-enters"):
            found = find(FALLING, 0, 9 * DAY)
    assert found["duration_s"] == pytest.approx([end], abs=0.01)
    with pytest.warns(mainprob.MainprobWarning, match="its events stop there"):
        events = find_events(FALLING, 0, 9 * DAY, site=(0, 0))
    assert (events.event[-1], events.times[-1]) == ("reentry", end)


def test_the_command_searches_until_the_end(tmp_path):
    falling, both = "\n".join(DRAGGED), "\n".join(["A", *DRAGGED, "B", *LOW])
    options = "events", "-", "--kind", "reentry", "--method", "sgp4"
    found = frame_of(*options, "--strict", stdin=falling)
    assert (found.event.tolist(), DAY < found.t_s[0] < 30 * DAY) == (["reentry"], True)
    assert "outlasts the search" in run(*options, "--span", "1h", stdin=falling).stderr
    assert "--method perturbed" in refused("events", LEO, "--kind", "reentry")
    late = "-", "--method", "sgp4", "--start", "28d", "--span", "1d"
    for command in (["passes", "--site", "80,0"], ["eclipses"], ["events"]):
        result = run(*command, *late, stdin=both)
        assert "A: the orbit decays" in result.stderr
        assert set(pd.read_csv(io.StringIO(result.stdout))["name"]) == {"B"}
    for kind in ("ground-track", "elements", "orbit"):
        plot = "plot", "--kind", kind, "-o", tmp_path / "a.svg"
        assert "stop there" in run(*plot, *late[:3], "--span", "28d", stdin=falling).stderr
        assert "nothing to draw" in refused(*plot, *late, stdin=falling)


def test_the_search_follows_an_orbit_whose_period_shrinks(compiled):
    forces = mainprob.Forces(gravity=2, drag=3, sun=False, moon=False, tides=False)
    one = orbit(p=6520 * 1.72, e=0.72, true_anomaly=180, epoch="2026-01-01").with_forces(forces)
    found = find_events(one, 0, 30 * DAY, ["apsides", "reentry"])
    assert (found.event[0], found.times[0]) == ("apoapsis", pytest.approx(0, abs=1e-6))
    # No sample is at the start, where the sign of the climb is that of a rounding error.
    states = mainprob.propagate(one, np.arange(-5, found.times[-1], 10.0))
    turns = np.flatnonzero(np.diff(np.vecdot(states.position, states.velocity) > 0))
    assert found.times[:-1] == pytest.approx(states.times[turns] + 5, abs=5)
    assert np.diff(turns)[0] > 4 * np.diff(turns)[-2]


@pytest.mark.parametrize("command", [("passes", "--site", "78,15"), ("eclipses",)])
def test_several_inputs_are_their_own_rows_in_one_order_of_time(command, file):
    tles = file(
        "\n".join(["A", *LOW, "B", *(signed(s.replace("70123", "70124")) for s in MOLNIYA)])
    )
    plain = file(config("epoch: 2026-03-01T05:00:00Z\nmethod: precise\n", i=98), "plain.yaml")
    real = file(config("epoch: 2026-03-01\nforces: {gravity: 4}\n", i=80), "real.yaml")
    options = "--start", "2026-03-01T07:00", "--span", "4h", "--method", "auto"
    together = frame_of(*command, tles, plain, real, *options)
    assert together.columns[0] == "name"
    assert together.iloc[:, 1].dropna().is_monotonic_increasing
    for path, names in ((tles, ["A", "B"]), (plain, ["plain"]), (real, ["real"])):
        own, alone = together[together.name.isin(names)], frame_of(*command, path, *options)
        assert len(alone)
        assert own[alone.columns].reset_index(drop=True).equals(alone)


def test_threads_share_a_list_and_change_nothing(compiled, monkeypatch):
    sweep, workers = Batch.sweep, []

    def watched(*arguments):
        workers.append(threading.current_thread() is threading.main_thread())
        return sweep(*arguments)

    monkeypatch.setattr(Batch, "sweep", watched)
    orbits = [orbit(i=i, epoch="2026-01-01", forces=mainprob.Forces(gravity=4)) for i in (30, 60)]
    one, two = (find_eclipses(orbits, span="30 d", threads=count) for count in (1, 2))
    assert workers == [True, True, False, False]
    assert set(two["name"]) == {"orbit 1", "orbit 2"}
    assert two["duration_s"].tolist() == one["duration_s"].tolist()


def test_a_bad_list_is_refused():
    leo = mainprob.load(LEO)
    for given, method, cause in (
        ([], None, "the list is empty"),
        ([leo, "leo.yaml"], None, "expected an Orbit, got str"),
        ([leo, leo], ["full"], "one for each of the 2 inputs"),
        ([leo, orbit()], None, "orbit 2: finding eclipses needs an epoch"),
    ):
        with pytest.raises(mainprob.InputError, match=cause):
            find_eclipses(given, method=method)


def test_the_library_has_the_defaults_and_the_spans_of_the_commands():
    leo = mainprob.load(LEO)
    for keys, options in (
        ({}, ()),
        ({"start": "1 rev", "span": "2 rev"}, ("--start", "1rev", "--span", "2rev")),
        ({"start": 3600, "stop": "3 h"}, ("--start", "1h", "--span", "2h")),
    ):
        found = find_passes(leo, site="48.1N,11.6E", **keys)["duration_s"]
        listed = frame_of("passes", LEO, "--site", "48.1,11.6", *options)["duration_s"]
        assert found == pytest.approx(listed.to_numpy(), abs=1e-6)
        assert len(find_eclipses(leo, **keys)["umbra_s"]) == len(
            frame_of("eclipses", LEO, *options)
        )
    with pytest.raises(mainprob.InputError, match="span and stop both say"):
        find_eclipses(leo, stop=60, span=60)
    with pytest.raises(mainprob.InputError, match="needs a site"):
        find_passes(leo)


def test_the_library_logs_the_notes_of_the_commands(caplog):
    with caplog.at_level("INFO", "mainprob"):
        find_passes(mainprob.load(LEO), site=(89, 0), span="1 h")
        find_events(mainprob.load(LEO), kinds="passes", site=(89, 0), span="1 h")
    assert [record.code for record in caplog.records] == ["empty", "no-crossing"]
