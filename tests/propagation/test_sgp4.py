"""Method sgp4, against the sgp4 package's own reader and against Skyfield."""

import pickle
import warnings

import numpy as np
import pytest
from messages import ECCENTRIC, EXAMPLES, GEOSTATIONARY, set_lines
from sgp4.api import WGS72, Satrec, jday
from support import SAMPLES, distance, needs_samples, orbit, positions, refused, run, table
from support import columns as parsed

import mainprob
from mainprob import InputError, MainprobWarning, ReentryError, load, propagate
from mainprob.propagation.propagator import Propagator

DAY = 86400
LOW = " 53.0000 120.0000 0002000  80.0000 280.0000 16.20000000"
GRAZING = " 27.0000 120.0000 7320000  80.0000 280.0000  2.32000000"
SETS = {
    "low": set_lines(),
    "eccentric": set_lines(elements=ECCENTRIC, number="70124"),
    "geostationary": set_lines(elements=GEOSTATIONARY, number="70125"),
    "equatorial": set_lines(elements="  0.0000" + LOW[8:-11] + "14.00000000", number="70126"),
}
FALLING = set_lines(elements=LOW, drag=" 20000-2", number="70127")


def record(text):
    return Satrec.twoline2rv(*text.splitlines()[-2:])


def package(one, seconds):
    """Error codes, positions and velocities."""
    days = np.asarray(seconds) / DAY
    return one.sgp4_array(np.full(len(days), one.jdsatepoch), one.jdsatepochF + days)


def without_drag(one):
    bare = Satrec()
    epoch = one.jdsatepoch + one.jdsatepochF - 2433281.5
    elements = one.ecco, one.argpo, one.inclo, one.mo, one.no_kozai, one.nodeo
    bare.sgp4init(WGS72, "i", 0, epoch, 0, 0, 0, *elements)
    return bare


def test_a_catalogue_has_the_packages_states(file):
    times = np.array([5e5, 0, -3e5, 61.5])
    found = propagate(load(file("".join(SETS.values()))), times, "sgp4")
    for row, text in enumerate(SETS.values()):
        _, position, velocity = package(record(text), times)
        assert distance(found.position[row], position).max() < 1e-6
        assert distance(found.velocity[row], velocity).max() < 1e-9


@pytest.mark.parametrize("kind", ["omm", "omm json"])
def test_an_omm_runs_as_its_tle(kind, file):
    twin = load(file(EXAMPLES["tle"], "twin"))[0]
    ends = [propagate(one, DAY, "sgp4").position for one in (load(file(EXAMPLES[kind])), twin)]
    assert distance(*ends) < 1e-8


@pytest.mark.parametrize("frame", ["GCRF", "ITRF"])
def test_frames_follow_the_date_as_in_skyfield(frame, file):
    from skyfield import api, framelib

    scale = api.load.timescale()
    dates = scale.utc(2026, 3, [1, 10, 29], 7)
    seen = api.EarthSatellite(*SETS["low"].splitlines(), ts=scale).at(dates)
    expected = seen.position if frame == "GCRF" else seen.frame_xyz(framelib.itrs)
    found = propagate(load(file(SETS["low"])), dates, "sgp4", frame=frame)
    # Skyfield has no polar motion here. A frame frozen at the epoch would be 100 m off.
    assert distance(found.position, expected.km.T).max() < (1e-3 if frame == "GCRF" else 0.06)


def test_a_date_beyond_a_leap_second_has_the_packages_state(file):
    text = set_lines(epoch="16366.50000000")
    with pytest.warns(MainprobWarning, match="leap second"):
        found = propagate(load(file(text)), ["2016-12-31T23:00", "2017-01-01T12:00"], "sgp4")
    assert found.times.tolist() == [11 * 3600, DAY + 1]
    dates = jday(2016, 12, 31, 23, 0, 0), jday(2017, 1, 1, 12, 0, 0)
    assert distance(found.position, [record(text).sgp4(*date)[1] for date in dates]).max() < 1e-6


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("sign", [1, -1])
def test_steps_in_angle_follow_sgp4s_own_states(name, sign, file):
    options = "--start", "1 h", "--span", f"{3 * sign} rev", "--step", "90 deg"
    data = table("propagate", file(SETS[name]), "--method", "sgp4", *options)
    directions = positions(data) / distance(positions(data), 0)[:, None]
    assert len(directions) == 13
    assert np.abs(np.vecdot(directions[1:], directions[:-1])).max() < 3e-3
    period = 120 * np.pi / record(SETS[name]).no_kozai
    assert data["t_s"][-1] - 3600 == pytest.approx(3 * sign * period, rel=5e-3)
    if name in ("low", "eccentric"):
        assert np.diff(data["arg_latitude_deg"]) * sign % 360 == pytest.approx(90, abs=1e-6)


def test_revolutions_are_counted_through_heavy_drag(file):
    text = set_lines(drag=" 20000-1")
    end = float(mainprob.time_at_angle(load(file(text)), 300 * 360, "sgp4"))
    height = package(record(text), np.arange(600, end + 600, 60))[1][:, 2]
    assert np.count_nonzero((height[:-1] < 0) & (height[1:] >= 0)) == 300
    assert end < 299 * DAY / 15.1


@pytest.mark.filterwarnings("ignore::mainprob.MainprobWarning")
@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (FALLING, 1),
        (set_lines(elements=LOW, drag="-20000-2"), -1),
        (set_lines(elements=GRAZING, drag=" 30000-2"), 1),
        (set_lines(drag=" 50000+0"), 1),  # its errors stop for good after some days
    ],
    ids=["low", "backwards", "grazing", "revived"],
)
def test_an_orbit_ends_at_sgp4s_first_error_whatever_is_asked(text, sign, file):
    one, times = load(file(text)), sign * np.arange(0, 40 * DAY, 20.0)
    codes = package(record(text), times)[0]
    first = int(np.argmax(codes != 0))
    late = times[first:][codes[first:] == 0][-1]  # a state with no error, after the decay
    with pytest.raises(ReentryError, match="decays") as raised:
        propagate(one, late, "sgp4")
    assert raised.value.time == pytest.approx(times[first] - 10 * sign, abs=10)
    for rows in (slice(first - 1, first + 1), slice(first - 1, None, 997)):
        alive = np.isfinite(propagate(one, times[rows], "sgp4", on_reentry="nan").position[:, 0])
        assert alive.tolist() == [True] + [False] * (len(alive) - 1)


@pytest.mark.parametrize("span", ["25 d", "400 rev"])
def test_the_rows_of_a_decayed_object_end_with_a_warning(span, file):
    options = "--method", "sgp4", "--span", span, "--step", "10 min", "--columns", "position"
    result = run("propagate", file(FALLING + SETS["low"]), *options)
    data = parsed(result.stdout)
    assert "70127: the orbit decays under SGP4" in result.stderr
    assert np.isfinite(positions(data)).all()
    codes = package(record(FALLING), np.arange(0, 25 * DAY, 600.0))[0]
    assert np.count_nonzero(data["name"] == "70127") == np.argmax(codes != 0)
    assert data["t_s"][-1] > 24 * DAY


def test_it_pickles_after_use(file):
    propagator, times = Propagator(load(file(SETS["low"])), "sgp4"), np.array([1e4])
    before = propagator.at(times).position
    assert (pickle.loads(pickle.dumps(propagator)).at(times).position == before).all()


def test_it_needs_an_element_set_and_a_fresh_one(file):
    assert "needs the mean elements of a TLE" in refused(
        "propagate", file(EXAMPLES["opm"]), "--method", "sgp4"
    )
    with pytest.raises(InputError, match="TLE or an OMM"):
        propagate(orbit(), 0, "sgp4")
    with pytest.warns(MainprobWarning, match="100 d from the epoch"):
        propagate(load(file(SETS["low"])), 100 * DAY, "sgp4")


def test_the_j2_start_has_the_sets_own_period(file):
    text, times = set_lines(elements=ECCENTRIC, drag=" 00000-0"), np.linspace(0, DAY, 500)
    one, (_, position, velocity) = load(file(text)), package(record(text), times)
    assert distance(one.position, position[0]) < 1e-6
    errors = distance(propagate(one, times, "precise").position, position)
    assert errors[-1] < 24
    assert errors.max() < 120  # at the periapsis, which the Sun and the Moon delay by 6 s
    unscaled = mainprob.Orbit.from_state(position[0], velocity[0])
    assert distance(propagate(unscaled, times, "precise").position, position).max() > 2000
    low = load(file(SETS["low"]))
    assert distance(low.velocity, record(SETS["low"]).sgp4_tsince(0)[2]) < 1e-11


@needs_samples
@pytest.mark.filterwarnings("ignore::mainprob.MainprobWarning")
def test_a_day_from_sgp4_without_drag_over_a_whole_catalogue():
    path, times = SAMPLES / "tle" / "active_2026.tle", np.linspace(0, DAY, 145)
    lines = [line for line in path.read_text().splitlines() if line.strip()]
    records = list(map(Satrec.twoline2rv, lines[1::3], lines[2::3]))
    expected = np.array([package(without_drag(one), times)[1] for one in records])
    catalogue = load(path)
    errors = distance(propagate(catalogue, times).position, expected).max(axis=1)
    e, high = np.array([one.ecco for one in records]), np.array([r.method == "d" for r in records])
    for rows, median, worst in (
        ((e < 0.05) & ~high, 1.4, 6.9),
        ((e < 0.05) & high, 4.9, 17),
        ((e >= 0.05) & (e <= 0.5), 3.3, 17),
        (e > 0.5, 19, 120),
    ):
        assert np.median(errors[rows]) < 1.2 * median
        assert errors[rows].max() < 1.2 * worst
    assert errors[catalogue.name == "ARASE (ERG)"] < 24


@pytest.mark.parametrize(
    "text",
    [
        SETS["low"],
        set_lines(drag="-30000-3"),
        set_lines(elements=GRAZING.replace("7320", "7280"), drag=" 50000-3"),
    ],
    ids=["low", "rising", "eccentric"],
)
def test_the_dropped_drag_is_warned_of_from_fifty_km(text, file):
    one, times = load(file(text)), np.arange(0, 20 * DAY, 60.0)
    shift = distance(package(record(text), times)[1], package(without_drag(record(text)), times)[1])
    with warnings.catch_warnings(action="error"):
        propagate(one, times[np.argmax(shift > 35)], "full")
        propagate(one, times[np.argmax(shift > 70)], "sgp4")
    with pytest.warns(MainprobWarning, match='method="sgp4"'):
        propagate(one, -times[np.argmax(shift > 70)], "precise")


@pytest.mark.parametrize("command", ["propagate", "events", "compare"])
def test_commands_sum_up_the_dropped_drag(command, file):
    path = file(FALLING + set_lines(drag=" 10000-1") + SETS["geostationary"])
    message = refused(command, path, "--span", "1 d", "--strict")
    assert "2 orbits, of which the worst is 70127: the element set's drag" in message
