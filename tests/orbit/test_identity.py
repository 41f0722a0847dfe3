"""The one rule for whether two orbits are one object, and each place that asks it."""

import csv

import pytest
from support import ROOT, refused, run

import mainprob
from mainprob import InputError
from mainprob.orbit.identity import Identity, are_one, group_by_object

CASES = ROOT / "tests" / "data" / "cases"
FITTED = CASES / "three-fitted.tle"


def encounters(*arguments):
    rows = csv.DictReader(run("approaches", *arguments).stdout.splitlines())
    return [(row["utc"][11:19], round(float(row["distance_km"]), 2)) for row in rows]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (("A", "00005", "58002B"), ("B", "5", "1960-001A"), True),
        (("A", "5", "58002B"), ("A", "6", "58002B"), False),
        (("A", "99999", "58002B"), ("B", "5", "1958-002B"), True),
        (("A", "", "58002B"), ("A", "", "58002C"), False),
        (("my_sat", "0", "TBD"), ("MY SAT", "5", "58002B"), True),
        (("A", "99999", "2026-000A"), ("B", "99999", "2026-000A"), False),
    ],
)
def test_the_strongest_label_that_both_have_decides(first, second, expected):
    for in_doubt in (False, True):
        assert are_one(Identity(*first), Identity(*second), in_doubt) is expected


@pytest.mark.parametrize(
    "labels",
    [
        ("1", "0", "N/A"),
        ("UNKNOWN", "99999", "SatId"),
        ("DefaultSC", "999999999", "2026-999A"),
        ("Satellite1", "00000", "UNKNOWN"),
        ("---", "", "0"),
        ("", "", ""),
    ],
)
def test_placeholders_identify_nothing(labels):
    assert group_by_object([Identity(*labels)] * 2) == [0, 1]
    assert are_one(Identity(*labels), Identity(*labels), in_doubt=True)


@pytest.mark.parametrize("labels", [[("1", ""), ("2", "")], [("", "58002B"), ("", "58002C")]])
def test_a_name_alone_does_not_join_two_objects(labels):
    groups = group_by_object([Identity("A", "", ""), *(Identity("A", *pair) for pair in labels)])
    assert groups[0] == groups[1] != groups[2]


def test_sets_numbered_99999_are_no_history():
    beta = mainprob.load(FITTED, object="BETA")
    assert beta.name == "BETA"
    assert beta.elements.i == pytest.approx(69.92, abs=0.02)
    assert mainprob.load(FITTED, from_="last").size == 3
    assert "3 objects go by '99999'" in refused("propagate", FITTED, "--object", 99999)
    with pytest.raises(KeyError):
        mainprob.load(FITTED)["99999"]


@pytest.mark.parametrize("designator", ["SatId", "TBD", "N/A", "2026-000A"])
def test_a_placeholder_designator_hides_no_encounter(file, designator):
    mine, neighbour = (
        file((CASES / name).read_text().replace("SatId", designator), name)
        for name in ("mine.oem", "neighbour.oem")
    )
    others = "--against", neighbour, "--against", CASES / "far.oem"
    assert encounters(mine, *others, "--span", "20min") == [("00:07:54", 0.30)]


def test_every_object_of_an_oem_is_screened(file):
    both = file(
        (CASES / "far.oem").read_text()
        + "META_START"
        + (CASES / "neighbour.oem").read_text().split("META_START")[1],
        "both.oem",
    )
    assert encounters(CASES / "mine.oem", "--against", both, "--span", "20min", "--strict") == [
        ("00:07:54", 0.30)
    ]


def test_the_number_of_a_row_hides_no_encounter():
    first, second = CASES / "unnamed-1.csv", CASES / "unnamed-2.csv"
    assert ("00:23:47", 0.34) in encounters(first, "--against", second, "--span", "1h")
    assert "on both sides" in run("approaches", first, "--against", first).stderr


def test_files_of_one_name_and_two_designators_do_not_join(file):
    far = CASES / "far.oem"
    other = file(far.read_text().replace("2020-001A", "2020-001B"), "other.oem")
    with pytest.raises(InputError, match="holds 'Far 2020-001B', but"):
        mainprob.load_ephemeris([far, other])
