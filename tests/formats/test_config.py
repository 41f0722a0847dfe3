"""Every input format, as people save it, damage it or overfill it."""

import tracemalloc
import warnings

import numpy as np
import pytest
from messages import EXAMPLES, OMM_FIELDS, OPM_FIELDS, STATE, json, kvn, tle, xml
from sgp4.api import Satrec
from support import SAMPLES, config, distance, needs_samples, orbit, positions, refused, run, table

import mainprob
from mainprob import InputError, load

SAVINGS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: (
        text.replace("TESTSAT", "Météo").replace(" deg", "°").encode("cp1252")
    ),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines and spaces": lambda text: "\n" + text.replace("\n", " \t\n\n"),
    "upper case": lambda text: (
        text.upper().replace("<?XML VERSION", "<?xml version").replace("ENCODING", "encoding")
    ),
    "lower case": str.lower,
    "unicode minus": lambda text: text.replace("-", "−").replace("UTF−8", "UTF-8"),
}


def same(one, other):
    dates = [
        None if each.epoch is None else np.asarray(each.epoch.utc_text()).tolist()
        for each in (one, other)
    ]
    return distance(one.position, other.position).max() < 1e-9 and dates[0] == dates[1]


@pytest.mark.parametrize("kind", EXAMPLES)
def test_as_people_save_them(kind, file):
    clean = load(file(EXAMPLES[kind]))
    for saving, change in SAVINGS.items():
        assert same(load(file(change(EXAMPLES[kind]))), clean), saving


@pytest.mark.parametrize("kind", EXAMPLES)
def test_damage_gives_an_orbit_or_an_input_error(kind, file):
    rng, good, outcomes = np.random.default_rng(len(kind)), EXAMPLES[kind].encode(), set()
    junk = [
        b"nan",
        b"1e999",
        b"9" * 30,
        b"-",
        b"\n",
        b"\0",
        b"\xff",
        b'"',
        b",",
        b":",
        b"[",
        b"<",
        b"*a",
        b" ",
        b"0",
        b"=",
        b"\xe2\x80\xa8",
    ]
    for _ in range(250):
        data = bytearray(good)
        for _ in range(rng.integers(1, 4)):
            at, length = rng.integers(len(data) + 1), rng.choice([0, 1, 1, 3, 20, 999])
            source = rng.integers(len(good))
            data[at : at + length] = [
                b"",
                junk[rng.integers(len(junk))],
                good[source : source + 30],
            ][rng.integers(3)]
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", mainprob.MainprobWarning)
                found = load(file(bytes(data)))
            assert np.isfinite(found.position).all()
            outcomes.add("orbit")
        except InputError:
            outcomes.add("error")
    assert outcomes == {"orbit", "error"}


def test_config_values_are_read_as_text(file):
    text = config(p=None, e=None, i=None, raan="0.5235987755982988 rad") + (
        "  Semi-Major Axis: 7000007.000007 M\n  eccentricity: 1e-3\n  inclination: 051.6°\n"
    )
    assert same(load(file(text)), orbit())
    assert (
        str(load(file(config("epoch: 2016-12-31T23:59:60Z"))).epoch)
        == "2016-12-31T23:59:60.000000Z"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (config("spam: 3"), "input:8: unknown key 'spam'; did you mean 'span'?"),
        (config("  inclinaton: 3", i=None), "did you mean 'i'?"),
        (config("  inclination: 3"), "input:8: elements: i is given twice, first on line 4"),
        (config(raan=None), "elements: raan is missing"),
        (config(mean_anomaly=3), "input:8: elements.mean_anomaly: true_anomaly is given too"),
        (config(e=".nan"), "input:3: elements.e: '.nan' is not a finite number"),
        (config(e=-0.1), "input:3: elements.e: -0.1 is negative"),
        (config(i=180.1), "input:4: elements.i: 180.1° is outside 0-180°"),
        (config(p=None, a=9000, e=1), "elements.a: a parabola"),
        (
            config(p=30000, e=2, true_anomaly=130),
            "input:7: elements.true_anomaly: a true anomaly of 130° is at or beyond",
        ),
        (config("step: 0"), "input:8: step: '0' is not positive"),
        (config("span: 3 km"), "span: unknown unit 'km'"),
        (config(omega=3), "'omega' is ambiguous"),
        (config(p="7,000"), "elements.p: '7,000' is ambiguous"),
        (config(p="7 000"), "'7 000' is not a number"),
        (config(p=""), "elements.p: has no value"),
        (config(p=700), "elements.p: periapsis is 699.301 km"),
        (config().replace("  e", "\te"), "input:3: a tab is used as indentation"),
        (config("epoch: 03/04/2026"), "epoch: '03/04/2026' is ambiguous"),
        (config("frame: TEME"), "input:8: frame: needs an epoch"),
        (config("body: {mu: 1, radius: 2}"), "body: j2 is missing"),
        (config("name: !!python/name:os.system"), "tag"),
        ("state: {position: [7,000, 0, 0], velocity: [0, 7, 0]}", "a comma inside a number"),
        ("state: {position: [7000, 0, 0 m], velocity: [0, 7, 0]}", "all three"),
        ("elements: " + "[" * 50000, "nested deeper"),
        ("a: &a [1]\n" + "".join(f"k{n}: [*a, *a]\n" for n in range(40)) + config(), "aliases"),
        ("", "is empty"),
        ("hello", "is not a config"),
        (b"\x1f\x8b\x08", "gzip"),
        (bytes(range(256)), "not a text file"),
        (tle()[:-2] + "x\n", "input:3: line 2 has 'X' for the checksum"),
        (tle().replace("97.5", "97.6"), "line 2 has checksum"),
        (tle().replace("97.5", "9x.5"), "for the inclination"),
        (tle().replace("  97", " 97"), "68 characters"),
        (tle()[:78], "no line 2"),
        (tle()[:78] + tle("40002")[78:], "line 2 is of object 40002"),
        (kvn("OMM", OMM_FIELDS | {"MEAN_ELEMENT_THEORY": "DSST"}), "'DSST' is not supported"),
        (kvn("OMM", OMM_FIELDS | {"MEAN_MOTION": "19"}), "SGP4 rejects"),
        (json(OMM_FIELDS | {"ECCENTRICITY": "NaN"}), "ECCENTRICITY: 'NaN' is not a finite"),
        ("[" * 100000, "nested"),
        (kvn("OPM", OPM_FIELDS | {"REF_FRAME": "RTN"}), "frame 'RTN' is not supported"),
        (kvn("OPM", OPM_FIELDS | {"CENTER_NAME": "SUN"}), "centre 'SUN' is not supported"),
        (kvn("OPM", OPM_FIELDS | {"TIME_SYSTEM": "UT1"}), "time system 'UT1' is not supported"),
        (kvn("OPM", OPM_FIELDS | {"X": "1 [au]"}), "X (line 11): unknown unit"),
        (kvn("OPM", OPM_FIELDS) + "X = 1\n", "X is given twice"),
        (kvn("CDM", {}), "give it to mainprob collision"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML entities"),
        ("<a>" * 50000, "nested deeper"),
    ],
    ids=lambda value: "" if len(value) > 70 else None,
)
def test_one_line_names_the_place_and_the_cause(text, words, file):
    message = refused("propagate", file(text))
    assert words in message
    assert message.count("\n") == 1


@pytest.mark.parametrize(
    "start", [config(), EXAMPLES["catalogue"], tle(), EXAMPLES["oem"]], ids=len
)
def test_a_file_over_the_limit_is_not_read(start, file):
    path = file(start + "\n" * 70000)
    with open(path, "ab") as stream:
        stream.truncate(2**31)
    tracemalloc.start()
    with pytest.raises(InputError, match="over the limit"):
        load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize("kind", ["omm", "omm xml", "omm json", "omm csv"])
def test_a_tle_and_its_omm_start_from_sgp4s_state(kind, file):
    record = Satrec.twoline2rv(*tle().splitlines()[1:])
    for text in (tle(), tle(name=""), EXAMPLES[kind], EXAMPLES[kind].replace(".000000", "Z")):
        one = load(file(text))
        assert (one.shape, one.frame, str(one.epoch)) == ((), "TEME", "2026-02-01T12:00:00.000000Z")
        assert distance(one.position, record.sgp4_tsince(0)[1]) < 1e-8
    later = mainprob.propagate(one, 86400, "precise").position
    assert distance(later, record.sgp4_tsince(1440)[1]) < 10
    assert "SGP4 mean elements" in run("propagate", "-", "--strict", stdin=tle()).stderr


def test_names_of_element_sets(file):
    text = (
        tle("00005", "")
        + tle("A0002", "")
        + tle("00007", "0 DEB")
        + tle("00008", "DEB")
        + tle("00008", "DEB")
    )
    assert load(file(text)).name.tolist() == [
        "00005",
        "A0002",
        "DEB [00007]",
        "DEB [00008]",
        "DEB [00008] #2",
    ]
    assert "name" not in table("propagate", file(text), "--object", "7")
    assert (
        load(file(json(OMM_FIELDS | {"OBJECT_NAME": "", "NORAD_CAT_ID": "799500001"}))).name
        == "799500001"
    )


@pytest.mark.parametrize("kind", ["opm", "opm xml", "oem", "oem xml"])
def test_state_messages(kind, file):
    one = load(file(EXAMPLES[kind]))
    assert (one.name, one.frame) == ("TESTSAT", "EME2000")
    assert [*one.position, *one.velocity] == pytest.approx(STATE, abs=1e-10)


def test_opm_units_manoeuvres_and_element_block(file):
    fields = OPM_FIELDS | {
        "X": "6524834 [m]",
        "Z_DOT": "3976.341 [m×s⁻¹]",
        "ECCENTRICITY": 0.9,
        "MAN_DURATION": 3,
    }
    with pytest.warns(mainprob.MainprobWarning, match="manoeuvres are ignored"):
        one = load(file(kvn("OPM", fields)))
    assert [*one.position, *one.velocity] == pytest.approx(STATE, abs=1e-10)
    assert same(
        one, load(file(xml("OPM", OPM_FIELDS).replace("<X>6524.834", '<X units="m">6524834')))
    )


def test_a_frozen_frame_is_that_of_its_own_date(file):
    fields = OPM_FIELDS | {"REF_FRAME": "TOD", "REF_FRAME_EPOCH": "2000-01-01T12:00:00"}
    one = load(file(kvn("OPM", fields)))
    assert distance(mainprob.propagate(one, 0).position, STATE[:3]) < 1e-9
    # In 2000 the true axes are those of J2000 but for the nutation; by 2026 they are 40 km off.
    assert distance(mainprob.propagate(one, 0, frame="EME2000").position, STATE[:3]) < 0.7


PUBLIC_FILES = """
opm/OPMExample1.txt opm/OPMExample3.xml opm/OPMExample5.txt opm/OPM-non-standard-units.txt
opm/opm_g1.kvn opm/opm_g2.kvn omm/32275.omm omm/OMMExample2.xml omm/omm_g7.kvn omm/sample_omm.xml
omm/stations.csv omm/stations.json oem/ISS.OEM_J2K_EPH_20230420.txt oem/LEO_60s.oem
oem/OEMExample1.txt oem/OEMExample3.xml tle/SGP4-VER.TLE tle/active_2026.tle tle/stations_3line.tle
"""


@needs_samples
def test_public_files():
    unsupported = {
        "OPM-non-standard-units.txt": "GMST",
        "SGP4-VER.TLE": "checksum",
    }
    for path in (SAMPLES / name for name in PUBLIC_FILES.split()):
        if path.name in unsupported:
            assert unsupported[path.name] in refused("propagate", path)
        else:
            assert np.isfinite(positions(table("propagate", path, "--span", 60))).all()
    stations = [
        load(SAMPLES / name)
        for name in ("omm/stations.csv", "omm/stations.json", "tle/stations_3line.tle")
    ]
    assert same(*stations[:2])
    assert distance(stations[0].position, stations[2].position).max() < 1e-3
    assert load(SAMPLES / "tle" / "active_2026.tle").shape == (14710,)


def test_a_guessed_code_page_is_owned_up_to(file):
    result = run("propagate", file(EXAMPLES["catalogue"].replace("one", "Météo").encode("cp1252")))
    assert "Windows-1252" in result.stderr
    assert load(file(config("name: Météo").encode() + b" \xb0")).name == "Météo °"
