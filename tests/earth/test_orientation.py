"""UT1 and polar motion, against astropy."""

import pickle
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest
from support import distance, orbit

import mainprob
from mainprob.earth import orientation
from mainprob.earth.orientation import Orientation, current, using
from mainprob.formats.earth_data import earth_orientation, named_orientation
from mainprob.messages import collecting
from mainprob.time.epoch import parse_epoch

pytestmark = pytest.mark.filterwarnings("error")
FINALS = Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines()
AROUND_A_LEAP = [line for line in FINALS if 57740 <= float(line[7:15]) <= 57770]
C04 = Path(astropy_iers_data.IERS_B_FILE).read_text().splitlines()
SERIES = [line for line in C04[6:] if 57740 <= float(line[16:26]) <= 57770]
ONE = orbit(p=42164, epoch="2016-12-31T12:00:00", frame="GCRF")


def fixed(one=ONE, seconds=(0, 43200.5, 9e4)):
    return mainprob.propagate(one, seconds, frame="ITRF").position


def written(folder, lines, end="\n", encoding="utf-8"):
    (folder / "finals.txt").write_bytes(end.join(lines).encode(encoding))
    return folder / "finals.txt"


def test_the_itrf_is_astropys():
    from astropy import coordinates, time, units
    from astropy.utils import iers

    last = max(float(line[7:15]) for line in FINALS if line[58:68].strip())
    days = np.append(np.random.default_rng(1).uniform(41700, last, 200), [57753.9, last - 380])
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        dates = time.Time(days, format="mjd", scale="tai", precision=6)
        many = orbit(
            p=42164, raan=days % 360, epoch=[f"{text} TAI" for text in dates.isot], frame="GCRF"
        )
        state = coordinates.CartesianRepresentation(
            many.position.T * units.km,
            differentials=coordinates.CartesianDifferential(many.velocity.T * units.km / units.s),
        )
        theirs = coordinates.GCRS(state, obstime=dates).transform_to(
            coordinates.ITRS(obstime=dates)
        )
    ours = mainprob.propagate(many, 0, frame="ITRF")
    assert distance(ours.position, theirs.cartesian.xyz.to_value("km").T).max() < 1e-5
    assert distance(ours.velocity, theirs.velocity.d_xyz.to_value("km/s").T).max() < 1e-6


def test_the_earth_turns_evenly_through_a_leap_second():
    path = fixed(seconds=np.arange(43195.0, 43206))
    assert np.abs(np.diff(path, 2, axis=0)).max() < 1e-3


def test_none_takes_utc_for_ut1():
    with earth_orientation("none"):
        dates = parse_epoch("2016-12-31T12:00").tt_days(np.array([0, 9e4]))
        assert np.array(current().at(dates)) == pytest.approx(
            np.array([[-36, -37], [0, 0], [0, 0]])
        )
        without = fixed()
    assert 0.5 < distance(without, fixed()).min() < 2
    assert current() == Orientation()


@pytest.mark.parametrize(("width", "encoding"), [(78, "utf-8-sig"), (187, "utf-16")])
def test_a_users_file(tmp_path, width, encoding):
    path = written(tmp_path, [line[:width].rstrip() for line in AROUND_A_LEAP], "\r\n", encoding)
    chosen = pickle.loads(pickle.dumps(named_orientation(path)))
    assert {chosen} == {named_orientation(str(path))}
    assert chosen.mark != Orientation().mark
    with collecting() as messages, using(chosen):
        own = fixed()
    assert 0 < distance(own, fixed()).max() < 5e-4
    assert messages == []


LAYOUTS = {
    "C04 20": (C04[:6], "{0:4}{1:4}{2:4}   0{3:10.2f}{4:12.6f}{5:12.6f}{6:12.7f}    0.000100", []),
    "C04 14": (
        ["   EOP (IERS) 14 C04 TIME SERIES", "  Date   MJD   x   y   UT1-UTC  LOD", "  (0h UTC)"],
        "{0:4}{1:4}{2:4}{3:7}{4:11.6f}{5:11.6f}{6:12.7f}   0.0010000",
        [],
    ),
    "CelesTrak": (
        ["VERSION 1.1", "BEGIN NGA_COEFFICIENTS", "  37 0141 58989  58988", "BEGIN OBSERVED"],
        "{0} {1:02} {2:02} {3} {4:9.6f} {5:9.6f} {6:10.7f}  0.0010000 -0.1 -0.01 0.0 0.0  36",
        ["END OBSERVED", "", "NUM_PREDICTED_POINTS 0"],
    ),
    "CelesTrak CSV": (
        ["DATE,MJD,X,Y,UT1-UTC,LOD,DAT,DATA_TYPE"],
        "{0}-{1:02}-{2:02},{3},{4},{5},{6},0.001,36,O",
        [],
    ),
    "IERS CSV": (
        ["MJD;Year;Month;Day;Type;x_pole;sigma_x_pole;y_pole;Type;UT1-UTC"],
        "{3};{0};{1};{2};final;{4};0.0001;{5};final;{6}",
        ["57771;2017;01;18;;;;;;"],
    ),
}


@pytest.mark.parametrize(("head", "row", "foot"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_layout_of_the_same_values_gives_the_packaged_result(tmp_path, head, row, foot):
    values = np.loadtxt(SERIES, usecols=(0, 1, 2, 4, 5, 6, 7))
    rows = [row.format(*map(int, cells[:4]), *cells[4:]) for cells in values.tolist()]
    with using(named_orientation(written(tmp_path, head + rows + foot))):
        own = fixed()
        assert current().kind == "file"
    assert distance(own, fixed()).max() < 1e-9


def test_outside_a_table_the_values_go_on_within_a_second(tmp_path):
    short = named_orientation(written(tmp_path, AROUND_A_LEAP))
    days = np.arange(800.0, 20000, 0.5)
    assert np.abs(short.at(days)[0] - Orientation().at(days)[0]).max() < 1
    for table in (short, Orientation()):
        assert np.abs(np.diff(table.at(np.arange(-9000.0, 40000))[0])).max() < 0.01
    with collecting() as messages, using(short):
        fixed(seconds=[3e6])
        fixed(seconds=[4e6])
    ((level, code, text),) = messages
    assert (level, code) == ("note", "old-orientation")
    assert "runs from 2016-12-18 to 2017-01-17; outside it" in text


def test_the_library_notes_the_end_of_the_packaged_table_once(monkeypatch, caplog):
    monkeypatch.setattr(orientation._IN_FORCE, "_has_noted", False)
    caplog.set_level("INFO", "mainprob")
    late = orbit(epoch="2100-01-01", frame="GCRF")
    fixed()
    with using(Orientation(), quiet=True):
        fixed(late)
    assert caplog.records == []
    fixed(late)
    fixed(late)
    assert [record.code for record in caplog.records] == ["old-orientation"]
    assert "or earth_orientation(path), may" in caplog.text


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([], "fewer than two days"),
        (["a: 7000"], "starts with 'a: 7000'; expected an IERS finals2000A or C04 file"),
        (AROUND_A_LEAP[::-1], "line 2: MJD 57769 does not follow 57770"),
        ([*AROUND_A_LEAP[:3], AROUND_A_LEAP[3][:63]], "line 4: UT1-UTC: '' is not a number"),
        ([*SERIES[:3], SERIES[3][:58]], "line 4: UT1-UTC: '' is not a number"),
        (["DATE,MJD,X,Y", "2017-01-01,57754,0.1,0.2"], "has no column UT1-UTC"),
        (["MJD,X,Y,UT1-UTC,LOD", "57754,0.1,0.2,0.5"], ":2: has only 4 fields; is it cut short"),
        (["MJD,X,Y,UT1-UTC", "57754,80.5,263.1,0.5"], "line 2: the pole's x: '80.5' is not"),
        ([AROUND_A_LEAP[0], AROUND_A_LEAP[1][:58] + " 0.6000000"], "known leap seconds"),
    ],
)
def test_bad_files(tmp_path, lines, words):
    with pytest.raises(mainprob.InputError, match=words):
        named_orientation(written(tmp_path, lines))
