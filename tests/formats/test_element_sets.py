"""TLEs and OMMs as people bring them, and choosing among their objects and sets."""

import datetime

import numpy as np
import pytest
from messages import EXAMPLES, OMM_FIELDS, json, kvn, set_lines, tle
from sgp4.api import Satrec
from sgp4.io import fix_checksum
from support import SAMPLES, columns, distance, needs_samples, positions, refused, run, table

from mainprob import InputError, load, write

DEMO = set_lines()
ONE, TWO = DEMO.splitlines()
START = Satrec.twoline2rv(ONE, TWO).sgp4_tsince(0)[1]
LATER = set_lines(
    "26090.25000000", elements=" 97.5000 149.7000 0012000 340.0000 200.0000 15.10100000"
)
HISTORY = f"DEMO\n{set_lines('26075.25000000')}DEMO\n{LATER}TBA\n{DEMO}"
AT_START = "--span", 0, "--columns", "position"


def edited(old, new):
    return f"{fix_checksum(ONE.replace(old, new))}\n{TWO}\n"


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"{ONE[:-1]}\n{TWO[:-1]}\n", "no checksum"),
        (f"{ONE[:61]}\n{TWO[:63]}\n", "no checksum"),
        (f"{'Weekly elements, for the club. ' * 3}\nSent on Sunday\nDEMO\n{DEMO}/EX", "text"),
        (f"From: a@example.org\nSubject: elements, week 9\n\nDEMO\n{DEMO}\n73, Pat\n", "text"),
        (f"2 new satellites were launched on 1 March 2026\n1 is below\n{DEMO}", "text"),
        (
            f"1 AAAAAU 00  0  0 BBBBB.BBBBBBBB  .CCCCCCCC  00000-0  00000-0 0  DDDZ\nDEMO\n{DEMO}",
            "text",
        ),
        (edited(" 00000-0", " " * 8), "SGP4"),
        (edited(" .00001200", " " * 10), "SGP4"),
    ],
    ids=range(8),
)
def test_sets_that_differ_only_in_form(text, note, file):
    result = run("propagate", file(text), "--strict", *AT_START)
    assert distance(positions(columns(result.stdout)), START) < 1e-8
    assert note in result.stderr


@pytest.mark.parametrize(
    ("field", "bstar"),
    [("-11606-4", -0.11606e-4), ("87000-10", 0.87e-10), (" 12345 0", 0.12345), (" " * 8, 0)],
)
def test_forms_of_the_drag_term(field, bstar, file):
    assert load(file(set_lines(drag=field))).element_set[1] == bstar


def test_a_wrong_checksum_is_read_only_on_request(file):
    path = file(DEMO.replace("97.5", "97.6"))
    assert "--ignore-checksums" in refused("propagate", path)
    assert "ignored a wrong checksum" in run("propagate", path, "--ignore-checksums").stderr
    assert load(path, ignore_checksums=True).elements.i == pytest.approx(97.6, abs=0.02)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        # A lost digit, after which the revolution number would complete the mean motion.
        (f"{ONE}\n{TWO[:55]}{TWO[56:63]}912347\n", "68 characters"),
        (f"{DEMO}l{ONE[1:]}\n{TWO}\n", "line 2 has no line 1"),
        (f"{DEMO}> {ONE}\n> {TWO}\n", "neither a name nor a line"),
        (set_lines(kind="4"), "SGP4-XP"),
        (set_lines(kind="6"), "special perturbations"),
        (json(OMM_FIELDS | {"EPHEMERIS_TYPE": "4"}), "SGP4-XP"),
        (json(OMM_FIELDS | {"EPHEMERIS_TYPE": "6"}), "special perturbations"),
        (json(OMM_FIELDS | {"EPHEMERIS_TYPE": "3"}), "PPT3"),
        (json(OMM_FIELDS | {"EPHEMERIS_TYPE": "9"}), "another theory"),
        (kvn("OMM", OMM_FIELDS | {"BSTAR": "", "BTERM": "0.02 [m**2/kg]"}), "SGP4-XP"),
    ],
    ids=range(10),
)
def test_refused_sets(text, words, file):
    assert words in refused("propagate", file(text))


@pytest.mark.parametrize(
    ("options", "epoch"),
    [
        (("--object", "70123"), "03-31"),
        (("--object", "tba"), "03-31"),
        (("--object", "2025-044B", "--from", "first"), "03-01"),
        (("--from", "2026-03-20"), "03-16"),
        (("--object", "DEMO", "--start", "2026-03-05"), "03-01"),
        (("--object", "DEMO", "--start", "2026-03-05", "--from", "last"), "03-31"),
    ],
)
def test_one_set_of_a_history(options, epoch, file):
    result = run("propagate", file(HISTORY), *options, *AT_START)
    data = columns(result.stdout)
    start = np.datetime64(data["utc"][0][:-1]) - np.timedelta64(int(data["t_s"][0]), "s")
    assert start == np.datetime64(f"2026-{epoch}T06")
    assert "name" not in data
    assert "3 element sets of" in result.stderr
    assert f"epoch is 2026-{epoch}T06:00:00Z" in result.stderr


def test_the_state_of_the_set_of_that_date(file):
    options = "--object", 70123, "--start", "2026-03-31T06:00:00"
    found = positions(table("propagate", file(HISTORY), *options, *AT_START))
    assert distance(found, [5978.3, -3494.8, -9.1]) < 0.1


def test_histories_in_a_catalogue(file):
    path = file(HISTORY + tle() + tle(day="040.00000000"))
    assert "every set is run as an orbit" in run("propagate", path, *AT_START).stderr
    assert load(path).shape == (5,)
    assert load(path, from_=datetime.date(2026, 3, 15)).name.tolist() == ["DEMO", "TESTSAT"]
    assert str(load(path, object="TESTSAT [40001] #2").epoch).startswith("2026-02-09")
    assert str(load(path)[70123].epoch).startswith("2026-03-31")


@pytest.fixture
def catalogue(file):
    return file(
        tle("00002", "MY_SAT") + tle("A0002", "DEB") + tle("40003", "DEB") + tle("00001", "X")
    )


def test_objects_by_name_and_by_number(catalogue):
    options = "--object", "100002", "--object", "my sat", "--object", "2"
    names = table("propagate", catalogue, *options, *AT_START)["name"]
    assert names.tolist() == ["DEB [A0002]", "MY_SAT"]
    assert "2 objects go by 'DEB'" in refused("propagate", catalogue, "--object", "DEB")
    assert "did you mean 'MY_SAT'" in refused("propagate", catalogue, "--object", "MY")


def test_a_catalogue_is_indexed_by_row_name_or_number(catalogue):
    orbits = load(catalogue)
    found = [orbits[key].name for key in (1, "1", 100002, "A0002", np.int64(40003), "my sat", -1)]
    assert found == ["DEB [A0002]", "X", "DEB [A0002]", "DEB [A0002]", "DEB [40003]", "MY_SAT", "X"]
    with pytest.raises(IndexError, match="catalogue number"):
        orbits[25544]
    with pytest.raises(KeyError):
        orbits["25544"]


def test_objects_of_a_plain_catalogue(file):
    path = file(EXAMPLES["catalogue"])
    data = table("propagate", path, "--object", "TWO", "--object", "one", *AT_START)
    assert data["name"].tolist() == ["two", "one"]
    with pytest.raises(InputError, match=r"from_: .* none to pick"):
        load(file(EXAMPLES["config"]), from_="2026-02-01")
    assert "use --start" in refused("propagate", file(EXAMPLES["config"]), "--from", "2026-01-01")


@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_space_tracks_csv_starts_with_the_keyword_of_a_message(mark, file):
    fields = {"CCSDS_OMM_VERS": "3.0", "COMMENT": "from the API"} | OMM_FIELDS
    text = mark.join(fields) + "\n" + mark.join(f'"{value}"' for value in fields.values())
    assert np.array_equal(load(file(text)).position, load(file(json(OMM_FIELDS))).position)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"EPOCH": "2025-12-31T23:59:59.9999"}, " 26001.00000000 "),
        ({"BSTAR": 1.2e-12}, " 00120-9 "),
        ({"BSTAR": -9.99999e-11}, "-10000-9 "),
        ({"BSTAR": 1e-30}, " 00000-"),
    ],
)
def test_a_written_tle_keeps_its_columns(changes, field, file, tmp_path):
    given = load(file(json(OMM_FIELDS | changes)))
    write(given, path := tmp_path / "set.tle")
    one, two = path.read_text().splitlines()[-2:]
    assert (len(one), len(two), field in one) == (69, 69, True)
    assert distance(load(path).position, given.position) < 0.1


def test_a_number_that_pandas_wrote_with_a_point(file):
    path = file(json(OMM_FIELDS | {"NORAD_CAT_ID": "70123.0"}))
    assert load(path, object=70123).metadata.number == "70123"


@needs_samples
def test_a_catalogue_has_the_elements_that_the_sgp4_package_reads():
    path = SAMPLES / "tle" / "active_2026.tle"
    lines, catalogue = path.read_text().splitlines(), load(path)
    records = list(map(Satrec.twoline2rv, lines[1::3], lines[2::3]))
    expected = [(r.bstar, r.ecco, r.argpo, r.inclo, r.mo, r.no_kozai, r.nodeo) for r in records]
    np.testing.assert_allclose(catalogue.element_set[:, 1:], expected, rtol=1e-14)
    assert distance(catalogue.position, [r.sgp4_tsince(0)[1] for r in records]).max() < 1e-5


def test_a_query_that_left_out_bstar_is_warned_of(file):
    fields = {key: value for key, value in OMM_FIELDS.items() if key != "BSTAR"}
    with pytest.warns(UserWarning, match="has no BSTAR"):
        load(file(json(fields)))
