"""OEM, SP3, STK and Starlink files, and CSVs of dated states."""

import gzip
import io

import numpy as np
import pytest
from ephemerides import csv, dates, earth_fixed, motion, oem, sp3, starlink, stk
from messages import tle
from support import (
    ROOT,
    SAMPLES,
    config,
    distance,
    needs_samples,
    positions,
    refused,
    run,
    table,
    velocities,
)

import mainprob
from mainprob import InputError, MainprobWarning, load, load_ephemeris
from mainprob.formats.text import MEGABYTE

pytestmark = pytest.mark.filterwarnings("ignore:.*names no frame")
CASES = ROOT / "tests" / "data" / "cases"
HERE = "--span", 0
TIMES, LOW = motion("low", 60, 30)
FIXED = earth_fixed(TIMES, LOW)
FILES = {
    "oem": oem(TIMES, LOW),
    "oem, Earth-fixed": oem(TIMES, FIXED, REF_FRAME="ITRF2014"),
    "oem in TAI": oem(TIMES + 37, LOW, TIME_SYSTEM="TAI"),
    "oem backwards": oem(TIMES[::-1], LOW[::-1]),
    "sp3": sp3(TIMES, {"L01": FIXED}, velocity_unit=1e-4),
    "sp3 in m/s": sp3(TIMES, {"L01": FIXED}, "d", velocity_unit=1e-3),
    "sp3 a": sp3(TIMES, {"  1": FIXED}, "a", "ccc"),
    "sp3 in BeiDou time": sp3(TIMES, {"C01": FIXED}, "d", "BDT", 4),
    "sp3 in UTC": sp3(TIMES, {"L01": FIXED}, "c", "UTC", 0),
    "stk": stk(TIMES, LOW),
    "stk in km": stk(TIMES, LOW, "DistanceUnit Kilometers\ncoordinatesystem icrf", 1),
    "stk, fixed by default": stk(TIMES, FIXED, ""),
    "stk in ITRF2020, quoted": stk(TIMES, FIXED, 'CoordinateSystem "ITRF2020"'),
    "oem in IGS20": oem(TIMES, FIXED, REF_FRAME="IGS20"),
    "stk positions": stk(TIMES, LOW[:, :3]),
    "stk dates": stk(dates(TIMES), LOW, "CoordinateSystem ICRF\nTimeFormat ISO-YMD"),
    "starlink": starlink(TIMES, LOW),
    "csv": csv(TIMES, LOW),
    "csv, Earth-fixed": csv(TIMES, FIXED),
    "csv positions, Earth-fixed": csv(TIMES, FIXED[:, :3], "time,x,y,z"),
    "stk report": csv(TIMES, FIXED, "Time (UTCG),x (km),y (km),z (km),vx (km/sec),vy,vz"),
}


@pytest.fixture(autouse=True)
def _as_the_files_were_made():
    with mainprob.earth_orientation("none"):
        yield


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.filterwarnings("ignore:.*does not start with MEME_")
def test_every_format_gives_the_states(kind, file):
    found = load_ephemeris(file(FILES[kind]))
    assert found.method == "file"
    assert np.array_equal(found.utc, dates(TIMES))
    assert distance(found.position, LOW[:, :3]).max() < 5e-6
    assert distance(found.velocity, LOW[:, 3:]).max() < 3e-7
    for origin, row in (("first", 0), ("last", -1), ("2024-03-01T00:10:20", 10)):
        one = load(file(FILES[kind]), from_=origin)
        assert one.epoch.datetime64() == dates(TIMES)[row]
        assert distance(one.position, LOW[row, :3]) < 5e-6


@pytest.mark.parametrize(
    ("kind", "told"),
    [
        ("sp3 in m/s", "10 times too small"),
        ("sp3 a", "interpolated from the positions"),
        ("csv, Earth-fixed", "read as ITRF"),
    ],
)
def test_what_was_worked_out_is_said(kind, told, file):
    assert told in run("propagate", file(FILES[kind]), *HERE, "--strict").stderr


@pytest.mark.parametrize("kind", ["navigation", "eccentric", "stationary"])
def test_velocities_from_quarter_hours_are_as_good_as_the_millimetres(kind, file):
    times, states = motion(kind, 900, 40)
    found = load_ephemeris(file(sp3(times, {"G01": earth_fixed(times, states)})))
    errors = distance(found.velocity, states[:, 3:]) * 1e6  # mm/s
    assert errors.max() < 0.03
    assert errors[4:-4].max() < 0.003


def test_dense_positions_do_not_magnify_their_rounding(file):
    times, states = motion("low", 1, 200)
    found = load_ephemeris(file(stk(times, states[:, :3].round(6))))
    assert np.median(distance(found.velocity, states[:, 3:])) < 1e-7  # from neighbours, 4e-7


def test_gaps_and_an_unflagged_jump_spoil_only_their_neighbours(file):
    times, states = motion("navigation", 900, 60)
    fixed = earth_fixed(times, states)
    fixed[[10, 11, *range(20, 35)]] = 0
    fixed[48:, 0] += 0.01
    found = load_ephemeris(file(sp3(times, {"G01": fixed})))
    kept = fixed[:, 1] != 0
    assert np.array_equal(found.times, times[kept])
    assert distance(found.velocity, states[kept, 3:])[found.times < 46.5 * 900].max() < 1e-7


def test_a_flagged_manoeuvre_is_not_interpolated_across(file):
    fixed = FIXED.copy()
    fixed[15:, 0] += 1e-5
    lines = sp3(TIMES, {"L01": fixed}).splitlines()
    lines[6 + 2 * 15] = lines[6 + 2 * 15].ljust(78) + "M"
    found = load_ephemeris(file("\n".join(lines)))
    assert distance(found.velocity, LOW[:, 3:])[14] < 1e-7


def test_velocities_that_contradict_the_positions(file):
    wrong = np.hstack([FIXED[:, :3], LOW[:, 3:]])
    with pytest.warns(MainprobWarning, match="disagree with its positions.*not used"):
        found = load_ephemeris(file(sp3(TIMES, {"L01": wrong}, velocity_unit=1e-4)))
    assert distance(found.velocity, LOW[:, 3:]).max() < 3e-7
    with pytest.warns(MainprobWarning, match="10 times too large"):
        load(file(oem(TIMES, LOW * [1, 1, 1, 10, 10, 10])))


def test_many_satellites_are_a_catalogue(file):
    times, states = motion("navigation", 900, 40)
    other = earth_fixed(*motion("eccentric", 900, 40))
    path = file(sp3(times, {"G01": earth_fixed(times, states), "E14": other, "R09": 0 * other}))
    result = run("propagate", path, *HERE, "--from", "last")
    assert "has no states for R09" in result.stderr
    assert load(path).name.tolist() == ["G01", "E14"]
    assert load(path, object=["e14", "G01"]).name.tolist() == ["E14", "G01"]
    assert distance(load_ephemeris(path, "G01").position, states[:, :3]).max() < 2e-5
    with pytest.raises(InputError, match="holds 3 objects"):
        load_ephemeris(path)
    assert "did you mean 'G01'" in refused("propagate", path, "--object", "G0")
    assert "has no states for R09" in refused("propagate", path, "--object", "R09")
    assert "1 more" in run("propagate", path, "--span", "9h", "--body", "398000,6378,0").stderr


def test_files_join_and_the_later_rules(file):
    early = file(
        oem(TIMES[:20], LOW[:20] + np.outer(TIMES[:20] >= 900, [1e-3, 0, 0, 0, 0, 0])), "a"
    )
    late = file(oem(TIMES[15:], FIXED[15:], REF_FRAME="ITRF"), "b")
    found = load_ephemeris([late, early])
    assert np.array_equal(found.times, TIMES)
    assert distance(found.position, LOW[:, :3]).max() < 5e-6
    with pytest.raises(InputError, match="holds 'OTHER', but"):
        load_ephemeris([early, file(oem(TIMES, LOW, OBJECT_NAME="OTHER"))])


def test_a_run_across_a_burn_is_warned_of():
    path, options = CASES / "burn.oem", ("--start", "2026-03-02", *HERE)
    message = run("propagate", path, *options).stderr
    assert "2,441 km" in message
    assert "--from 2026-03-02" in message
    found = positions(table("propagate", path, *options, "--from", "2026-03-02", "--strict"))
    assert distance(found, [2436.079164, -4217.633484, -5030.953673]) < 1e-8
    run("propagate", path, "--span", "1h", "--strict")
    after = load(path, from_="2026-03-01T01:00")
    assert after.velocity == pytest.approx([5.164901, -3.460060, -4.322081])


def test_a_date_between_or_beyond_the_states(file):
    options = "propagate", file(FILES["oem"]), *HERE, "--strict", "--from"
    assert "is that of 2024-03-01T00:05:00" in run(*options, "2024-03-01T00:05:10").stderr
    assert "its last" in refused(*options, "2025-03-01")


def test_padding_is_not_used(file):
    data = table("compare", CASES / "useable.oem", "--method", "precise")
    assert data["max_position_error_m"].max() < 1e-4
    found = load_ephemeris(file(oem(TIMES, LOW, USEABLE_STOP_TIME="2024-03-01T00:10:00")))
    assert found.times[-1] == 600


def test_the_objects_of_an_oem(file):
    path = file(
        oem(TIMES[:9], LOW[:9], OBJECT_NAME="MY_SAT")
        + oem(TIMES, -LOW, False, OBJECT_NAME="OTHER", OBJECT_ID="2021-007C")
        + oem(TIMES[9:], LOW[9:], False, OBJECT_NAME="MY SAT")
    )
    assert len(load_ephemeris(path, object="my sat").times) == len(TIMES)
    assert load(path, object="2021-007C").name == "OTHER"
    with pytest.warns(MainprobWarning, match="only the first"):
        assert load(path).name == "MY_SAT"


def test_an_oem_that_changes_its_centre(file):
    path = file(
        oem(TIMES[:9], LOW[:9])
        + oem([1e5], LOW[:1], False, CENTER_NAME="SUN")
        + oem([3e5], [[2000, 0, 0, 0, 1.6, 0]], False, CENTER_NAME="MOON")
    )
    assert load(path).body == mainprob.EARTH
    with pytest.warns(MainprobWarning) as caught:
        assert load(path, from_="last").body == mainprob.MOON
    assert ["SUN" in str(caught[0].message), "about moon" in str(caught[1].message)] == [True] * 2


def test_a_bad_later_row_stops_only_what_needs_it(file):
    path = file(FILES["oem"] + "2024-03-01T00:30:00 1 2\n")
    with pytest.warns(MainprobWarning, match=":39: expected a date and 6"):
        load(path)
    with pytest.raises(InputError, match=":39: expected a date and 6"):
        load_ephemeris(path)
    assert "skipped" in run("propagate", path, "--from", "last", "--skip-bad").stderr


@pytest.mark.parametrize("kind", ["sp3", "stk"])
def test_a_file_cut_short_is_told(kind, file):
    result = run("propagate", file(FILES[kind][:1800]), "--from", "last", "--skip-bad", *HERE)
    assert "cut short" in result.stderr


def test_the_ephemeris_is_never_propagated_again(file, tmp_path):
    measured = load_ephemeris(CASES / "burn.oem")
    data = mainprob.columns(measured, "position,velocity,elements,geodetic")
    assert np.array_equal(positions(data), measured.position)
    assert np.array_equal(velocities(data), measured.velocity)
    assert measured.elements.a.shape == (3,)
    # Dates between whole microseconds cannot be written as they are.
    odd = load_ephemeris(file(stk(TIMES + 4e-7, LOW)))
    for name in ("a.oem", "a.e"):
        mainprob.write(odd, tmp_path / name)
        again = load_ephemeris(tmp_path / name)
        assert distance(again.position, LOW[:, :3] - 4e-7 * LOW[:, 3:]).max() < 1e-8
        assert "states from a file" in (tmp_path / name).read_text()


def test_the_ground_track_is_the_files(file):
    turned = LOW * np.where(TIMES > 900, -1, 1)[:, None]
    figure = mainprob.plot(load_ephemeris(file(oem(TIMES, turned))), "ground-track")
    drawn = np.vstack([line.get_xydata() for line in figure.axes[0].lines])
    x, y, _ = -FIXED[-1, :3]
    assert np.nanmin(np.abs(drawn[:, 0] - np.degrees(np.arctan2(y, x)))) < 1e-5


# By Orekit 13.1's model of the IAU's poles, for 2026-02-01T12:00:00Z.
POLES = {
    "MOON": (0.009423905, -0.374754405, 0.927076224),
    "MARS BARYCENTER": (0.446125838, -0.406602015, 0.797274444),
    "Jupiter": (-0.014593129, -0.430315898, 0.902560396),
    "SATURN": (0.085504578, 0.073233518, 0.993642702),
}


@pytest.mark.parametrize("centre", POLES)
def test_another_centre_has_its_pole_for_z(centre, file):
    body, pole = getattr(mainprob, centre.split()[0].upper()), np.array(POLES[centre])
    node, radius = np.cross([0, 0, 1], pole), 2 * body.radius
    node /= np.linalg.norm(node)
    state = np.append(radius * node, np.sqrt(body.mu / radius) * np.cross(pole, node))
    text = oem([0], [state], CENTER_NAME=centre, REF_FRAME="ICRF")
    one = load(file(text.replace("2024-03-01T00", "2026-02-01T12")))
    assert one.body == body
    assert one.elements.i < (0.002 if centre == "Jupiter" else 1e-6)
    assert one.position / radius == pytest.approx([1, 0, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (oem(TIMES, LOW, CENTER_NAME="SUN"), "centre 'SUN' is not supported"),
        (oem(TIMES, LOW, CENTER_NAME="JUPITER BARYCENTER"), "not a body's centre"),
        (oem(TIMES, LOW, CENTER_NAME="MOON", REF_FRAME="MOON_ME"), "turns with the body"),
        (stk(TIMES, LOW, "CoordinateSystem MeanOfDate"), ":6: CoordinateSystem: 'MeanOfDate'"),
        (stk(TIMES, LOW, "CoordinateSystem TrueOfEpoch"), "CoordinateSystemEpoch is missing"),
        (FILES["stk"].replace("TimePosVel", "LLATimePos"), "'EphemerisLLATimePos' is not supp"),
        (FILES["stk"].replace("stk.v.", "stk.v"), "no version such as stk.v.11.0"),
        (FILES["sp3"].replace("GPS", "XYZ"), "time system 'XYZ'"),
        (csv(TIMES, LOW[:, :5], "utc,x,y,z,vx,vy"), "no column for vz"),
        (FILES["sp3"] * 2, "a second SP3 file"),
        (sp3(TIMES[:1], {"L01": FIXED}), "no neighbour"),
        (FILES["starlink"].replace("2024061000100", "202406100100"), ":9: expected a date"),
        ("H1 CPF  2  SGF 2024 03 01 00 061 01 lageos1\nH2 7603901\n", "ILRS prediction (CPF)"),
        ("*****\nTarget body name: ISS\n$$SOE\n2460370.5, 1, 2, 3\n$$EOE\n", "JPL Horizons"),
        (gzip.compress(FILES["sp3"].encode())[:-20], "damaged gzip"),
        ('[{"error":"Too many queries"}]', "a server's refusal"),
        ("No GP data found\n", "a server's refusal"),
        (b"\x1f\x9d\x90abc", "a .Z file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_not_read_is_named(text, words, file):
    assert words in refused("propagate", file(text))


@pytest.mark.parametrize("text", [tle(), config(), "x,y,z,vx,vy,vz\n7000,0,0,0,7.5,0\n"], ids=len)
def test_an_orbit_is_no_ephemeris(text, file):
    with pytest.raises(InputError, match="not a list of dated states"):
        load_ephemeris(file(text))


def test_a_starlink_file_is_named_by_its_own_name(file):
    path = file(
        FILES["starlink"], "MEME_48430_STARLINK-2729_0610000_Operational_1_UNCLASSIFIED.txt"
    )
    assert (load(path, object=48430).name, load(path).frame) == ("STARLINK-2729", "EME2000")


@pytest.mark.parametrize(
    "text", [FILES["sp3"], tle(), config("name: Météo\n"), FILES["csv"]], ids=len
)
def test_gzip_and_open_files(text, file):
    expected, packed = load(file(text)), gzip.compress(text.encode())
    with open(file(text), encoding="utf-8") as opened:
        for source in (file(packed, "z"), io.BytesIO(packed), io.StringIO(text), opened):
            found = load(source)
            assert np.array_equal(found.position, expected.position)
            assert np.array_equal(found.name, expected.name)
        assert not opened.closed
    with pytest.raises(InputError, match="closed"):
        load(opened)


def test_the_limits_count_unpacked_bytes(file):
    packed = gzip.compress((config() + "\n" * MEGABYTE).encode())
    assert "over the limit of 128 kB" in refused("propagate", file(packed))


def test_a_csv_of_states_stays_a_catalogue(file):
    result = run("propagate", file(FILES["csv, Earth-fixed"]), *HERE)
    assert "--from first" in result.stderr
    assert distance(load(file(FILES["csv, Earth-fixed"])).position, LOW[:, :3]).max() < 5e-6
    assert "move as Earth-fixed" in refused(
        "propagate", file(FILES["csv, Earth-fixed"]), "--input-frame", "GCRF", "--strict"
    )


@pytest.mark.parametrize(("kind", "step"), [("stationary", 900), ("low", 3600), ("low", 1)])
def test_earth_fixed_rows_are_told_at_any_step(kind, step, file):
    times, states = motion(kind, step, 3)
    assert load(file(csv(times, earth_fixed(times, states)))).frame == "GCRF"
    assert load(file(csv(times, states))).frame is None


def test_from_takes_a_state_of_each_name(file):
    options = "--span", "1h", "--step", "600", "--columns", "elements,frame", "--frame", "TEME"
    path = file(run("propagate", ROOT / "configs" / "constellation.csv", *options).stdout)
    last = load(path, from_="last")
    expected = mainprob.propagate(load(ROOT / "configs" / "constellation.csv"), 3600, frame="TEME")
    assert (last.frame, last.name.tolist()) == ("TEME", expected.orbit.name.tolist())
    assert distance(last.position, expected.position).max() < 1e-7


@needs_samples
def test_public_files():
    def one(pattern, name=None):
        return load_ephemeris(sorted(SAMPLES.glob(pattern)), name)

    with mainprob.earth_orientation(None):
        counts = {
            "sp3/SW*__2018100[12]T235942_*": 17280,
            "sp3/grgja203.b08243*": 5406,
            "sp3/ilrsa*180804*": 5040,
            "sp3/ssas3a20.b18358*": 13109,
            "starlink/*_0291124_*": 4321,
            "stk/stk_02674_pv.e": 11,
        }
        for pattern, count in counts.items():
            axes = one(pattern).elements.a
            assert (len(axes), np.ptp(axes) < 25) == (count, True)
        assert one("sp3/WUM*_201909[78]0000_*", "E14").elements.e == pytest.approx(
            [0.166] * 192, abs=0.002
        )
        assert load(next(SAMPLES.glob("sp3/WUM*0970*"))).shape == (107,)
        assert one("oem/ISS*20230420*").orbit.metadata.drag == pytest.approx(
            2.35 * 1450.15 / 454160
        )


def test_a_starlink_header_is_free_text_and_may_settle_the_frame(file):
    rows = FILES["starlink"].partition("UVW\n")[2].replace("1.0e-07 1.0e-07", "0 0")
    unnamed = file(f"made from TEME\non 1 March 2024\n\nUVW\n{rows}")
    assert "[frame-guess]" in refused("propagate", unnamed, *HERE, "--strict")
    run("propagate", unnamed, *HERE, "--strict", "--input-frame", "TEME")
    stated = file(f"made by us\nframe: TEME\n\nUVW\n{rows}")
    run("propagate", stated, *HERE, "--strict")
    assert load(stated).frame == "TEME"
    assert load(file(f"a\nb\nc\nUVW\n{rows}", "copy-TEME_UCN01_SAT_1.txt")).name == "SAT"


def test_the_week_of_an_sp3_file_may_touch_its_mark():
    states = load_ephemeris(CASES / "hour24-week-touches.sp3")
    assert np.array_equal(states.times, np.arange(7) * 120.0)


def test_the_comments_of_an_oem_in_xml_give_its_drag():
    assert load(CASES / "station.xml").coefficient("drag") == pytest.approx(2.4 * 1600 / 450000)


def test_a_frame_of_epoch_needs_its_epoch(file):
    date = "2024-01-01T00:00:00"
    frozen = load(file(oem(TIMES, LOW, REF_FRAME="TEMEOFEPOCH", REF_FRAME_EPOCH=date)))
    assert (frozen.frame, str(frozen.frame_epoch)[:19]) == ("TEME", date)
    assert load(file(oem(TIMES, LOW, REF_FRAME="TEMEOFDATE"))).frame_epoch is None
    with pytest.raises(InputError, match="REF_FRAME_EPOCH is missing"):
        load(file(oem(TIMES, LOW, REF_FRAME="TEMEOFEPOCH")))


def test_the_objects_of_an_oem_come_in_the_frame_of_the_first(file):
    other = oem(TIMES, LOW, False, OBJECT_NAME="OTHER", OBJECT_ID="2020-002A", REF_FRAME="TEME")
    path = file(oem(TIMES, LOW, OBJECT_NAME="ONE") + other)
    both, alone = load(path, object=["ONE", "OTHER"]), load(path, object="OTHER")
    for seconds, method in ((0, "precise"), (90, "interpolate")):
        expected = mainprob.propagate(alone, seconds, method, frame=both.frame).position
        assert distance(mainprob.propagate(both, seconds, method).position[1], expected) < 1e-6
