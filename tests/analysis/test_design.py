"""Orbits made to order."""

import datetime

import numpy as np
import pytest
from support import (
    CRITICAL,
    ascending_nodes,
    distance,
    integration,
    refused,
    run,
    table,
)

import mainprob
from mainprob import mean_elements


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


def test_a_frozen_orbit_keeps_its_shape_and_its_other_promises(file):
    options = "--revs", 14, "--days", 1, "--sun-synchronous", "--epoch", "2026-03-20", "--frozen"
    one = mainprob.load(file(run("design", "repeat", *options, "--ltdn", "10:30").stdout))
    assert (one.default_method, one.forces.order, one.forces.moon) == ("perturbed", 0, False)
    day = mainprob.time_at_angle(one, 14 * 360)
    mean = mainprob.mean_elements(one, [0, day])
    # The periapsis of any other orbit turns 3° a day about this one's, by J2.
    assert mean.argp == pytest.approx(90, abs=0.01)
    assert mean.e == pytest.approx(0.00115, rel=0.1)  # −J3 R sin i / (2 J2 a), and higher zonals
    assert np.diff(mean.raan) / day == pytest.approx(360 / 365.2421897 / 86400, rel=2e-4)
    start, end = mainprob.propagate(one, [0, day], frame="ITRF").position
    assert np.linalg.norm(end - start) < 0.03
    assert mainprob.info(one).ltan_h == pytest.approx(22.5, abs=1e-4)
    assert run("info", file(run("design", "repeat", *options).stdout), "--strict").stderr == ""


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--i", 63.435, "--frozen"], "critical inclination"),
        (["--i", 0, "--frozen"], "near the equator"),
        (["--i", 50, "--frozen", "--e", 0.01], "eccentricity of its own"),
        (["--i", 50, "--ltdn", "10:30"], "--ltdn needs --epoch"),
        (["--i", 50, "--ltdn", "10:30", "--ltan", "10:30"], "keep one"),
    ],
)
def test_what_cannot_be_frozen_or_placed(options, words):
    assert words in refused("design", "repeat", "--revs", 14, "--days", 1, *options)


def test_a_local_time_may_be_a_time_of_day():
    expected = mainprob.sun_synchronous(700, ltan=22.5, epoch="2026-03-20").position
    for given in ({"ltan": "22:30"}, {"ltdn": "10:30:00"}, {"ltdn": datetime.time(10, 30)}):
        assert (
            mainprob.sun_synchronous(700, **given, epoch="2026-03-20").position == expected
        ).all()
    with pytest.raises(mainprob.InputError, match="ltdn: '25:00' is not a time of day"):
        mainprob.repeat_ground_track(15, 1, i=50, ltdn="25:00", epoch="2026-03-20")
