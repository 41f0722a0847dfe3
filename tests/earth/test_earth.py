"""Time scales and frames, against ERFA's own chains, Skyfield and GMAT."""

import erfa
import numpy as np
import pytest
from support import config, distance, orbit, positions, refused, table

import mainprob
from mainprob import earth_orientation
from mainprob.earth.frames import FRAMES
from mainprob.time.epoch import parse_epoch
from mainprob.time.python_times import as_epoch

pytestmark = pytest.mark.filterwarnings("error")


def test_a_leap_second():
    text = config("epoch: 2016-12-31T23:59:00Z\n")
    assert table("propagate", "-", "--start", 59, "--span", 2, "--step", 1, stdin=text)[
        "utc"
    ].tolist() == [
        "2016-12-31T23:59:59.000000Z",
        "2016-12-31T23:59:60.000000Z",
        "2017-01-01T00:00:00.000000Z",
    ]


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2026-03-04", "2026-03-04T00:00:00.000000"),
        ("2026-03-04 05:06", "2026-03-04T05:06:00.000000"),
        ("2026-063T05:06:07.25z", "2026-03-04T05:06:07.250000"),
        ("2026-03-04T01:06:07+05:30", "2026-03-03T19:36:07.000000"),
        ("4 Mar 2026 05:06:07.5", "2026-03-04T05:06:07.500000"),
        ("2026-03-04T00:00:37 TAI", "2026-03-04T00:00:00.000000"),
        ("2026-03-04T00:01:09.184 tt", "2026-03-04T00:00:00.000000"),
        ("2026-03-04T00:00:18 GPS", "2026-03-04T00:00:00.000000"),
        ("2016-12-31T18:59:60.5-05:00", "2016-12-31T23:59:60.500000"),
        ("2016-12-31T23:59:60.9999999", "2017-01-01T00:00:00.000000"),
        ("2150-01-01T00:00:37 TAI", "2150-01-01T00:00:00.000000"),
        ("1965-06-01T12:00:00", "1965-06-01T12:00:00.000000"),
        ("1957-10-04T19:28:34", "1957-10-04T19:28:34.000000"),
    ],
)
def test_dates(text, utc):
    assert parse_epoch(text).utc_text() == as_epoch([text, text]).utc_text()[1] == utc


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2026", "ambiguous"),
        ("2026-02-30", "not a date"),
        ("2025-366", "no day 366"),
        ("2026-06-30T23:59:60", "no leap second"),
        ("2016-12-31T23:59:60 TAI", "no leap second"),
        ("2026-01-01T00:00:00Z TAI", "both"),
        ("tomorrow", "not a date"),
    ],
)
def test_bad_dates(text, cause):
    with pytest.raises(mainprob.InputError, match=cause):
        as_epoch(text)


@pytest.mark.parametrize("date", [(1963, 3, 1), (1971, 6, 1), (1999, 1, 1), (2020, 5, 5)])
def test_elapsed_time_is_erfas(date):
    tai = erfa.utctai(*erfa.dtf2d("UTC", *date, 6, 0, 0.0))
    since = parse_epoch("{}-{}-{}T06:00".format(*date)).since(parse_epoch("2000-01-01T12:00 TAI"))
    assert since == pytest.approx(((tai[0] - 2451545) + tai[1]) * 86400, abs=1e-6)


def test_tdb_is_ahead_of_tt_in_spring():
    assert parse_epoch("2026-04-04 TT").since(parse_epoch("2026-04-04 TDB")) == pytest.approx(
        1.66e-3, abs=5e-5
    )


def test_gmat():
    """Its result as recorded in the tests of the nyx project."""
    start, end = (
        ([-2436.45, -2436.45, 6891.037], [5.088611, -5.088611, 0]),
        [-5751.473991, 4721.214035, 2045.947769],
    )
    body = mainprob.Body(398600.4415, 6378.1363, 1.0826266906e-3)
    dated = mainprob.Orbit.from_state(
        *start, body, epoch="2000-01-01T12:00:00 TAI", frame="EME2000"
    )
    assert distance(mainprob.propagate(dated, 86400, "precise").position, end) < 0.005
    about_z = mainprob.propagate(mainprob.Orbit.from_state(*start, body), 86400, "precise")
    assert distance(about_z.position, end) == pytest.approx(0.097, abs=0.002)


@pytest.fixture
def no_orientation():
    with earth_orientation("none"):
        yield


def test_frames_are_skyfields(no_orientation):
    from skyfield import framelib, sgp4lib
    from skyfield.api import load, wgs84
    from skyfield.positionlib import Geocentric

    one, seconds = orbit(epoch="2024-05-09T08:00:00", frame="GCRF"), np.array([0, 5000.5, 3e6])
    times = load.timescale(delta_t=69.184).utc(2024, 5, 9, 8, 0, seconds)
    gcrf, au = mainprob.propagate(one, seconds), 149597870.7
    there = Geocentric(gcrf.position.T / au, gcrf.velocity.T / au * 86400, times)
    theirs = {
        "TEME": sgp4lib.TEME,
        "TOD": framelib.true_equator_and_equinox_of_date,
        "ITRF": framelib.itrs,
    }
    for name, frame in theirs.items():
        ours, (position, velocity) = (
            mainprob.propagate(one, seconds, frame=name),
            there.frame_xyz_and_velocity(frame),
        )
        assert distance(ours.position, position.km.T).max() < 3e-5, name
        assert distance(ours.velocity, velocity.km_per_s.T).max() < 1e-7, name
    row = mainprob.columns(mainprob.propagate(one, [3e6]), "geodetic")
    place = wgs84.geographic_position_of(there)
    expected = place.latitude.degrees[2], place.longitude.degrees[2], place.elevation.km[2]
    assert [
        row[key][0] for key in ("latitude_deg", "longitude_deg", "altitude_km")
    ] == pytest.approx(expected, abs=1e-5)


def test_eme2000_differs_from_gcrf_by_the_frame_bias():
    one = mainprob.Orbit.from_state([0, 0, 7000], [7.5, 0, 0], epoch="2020-01-01", frame="J2000")
    milliarcseconds = (
        np.degrees(mainprob.propagate(one, 0, frame="ICRF").position[:2] / 7000) * 3.6e6
    )
    assert milliarcseconds == pytest.approx([-16.617, -6.819], abs=0.01)  # IERS Conventions 2010


@pytest.mark.parametrize("frame", FRAMES)
def test_the_frame_of_the_input_does_not_change_the_orbit(frame):
    one = orbit(epoch="2026-01-01T07:00:00", frame="GCRF")
    start = mainprob.propagate(one, 0, frame=frame)
    again = mainprob.Orbit.from_state(start.position, start.velocity, epoch=one.epoch, frame=frame)
    assert again.frame == ("GCRF" if frame == "ITRF" else frame)
    ends = (
        mainprob.propagate(each, 86400, "precise", frame="GCRF").position for each in (one, again)
    )
    assert distance(*ends) < 1e-5


def test_orbits_with_their_own_epochs():
    epochs = ["2001-01-01", "2026-06-01T12:00"]
    both = mainprob.propagate(
        orbit(p=[7000, 7000], epoch=epochs, frame="TEME"), [0, 9e4], frame="ITRF"
    )
    for epoch, position in zip(epochs, both.position, strict=True):
        alone = mainprob.propagate(orbit(epoch=epoch, frame="TEME"), [0, 9e4], frame="ITRF")
        assert distance(position, alone.position).max() < 1e-9


@pytest.mark.parametrize("frame", ["itrf2014", "ECEF"])
def test_a_geostationary_orbit_stands_still(frame):
    text = config("epoch: 2090-01-01\n", p=42166.26, e=0, i=0).replace("elements", "mean_elements")
    data = table("propagate", "-", "--frame", frame, "--span", "1d", stdin=text)
    assert "a_km" not in data
    assert np.ptp(positions(data), axis=0).max() < 0.1


@pytest.mark.parametrize(
    ("extra", "options", "words"),
    [
        ("", ["--columns", "geodetic"], "needs an epoch"),
        ("epoch: 2026-01-01\nbody: mars\n", ["--columns", "geodetic"], "about the Earth"),
        ("", ["--frame", "TEME"], "needs an epoch"),
        ("epoch: 2026-01-01\n", ["--frame", "MOD"], "'MOD' is not supported"),
        ("epoch: 2026-01-01\n", ["--frame", "ITRF", "--columns", "elements"], "rotating"),
        ("epoch: 9999-12-31\n", ["--span", "2d"], "years 1 to 9999"),
    ],
)
def test_what_needs_the_earth_and_a_date_says_so(extra, options, words):
    assert words in refused("propagate", "-", *options, stdin=config(extra))
