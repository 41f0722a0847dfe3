"""The library writes what the command writes."""

import re

import numpy as np
import pytest
from messages import tle
from support import CONFIGS, distance, orbit, run, table

import mainprob
from mainprob.earth import space_weather
from mainprob.earth.space_weather import packaged

TIMES = np.arange(0, 3601, 300.0)
SPAN = "--span", "1h", "--step", "300"
EVERY_GROUP = "geodetic,position,velocity,elements,mean"


def same_bytes(tmp_path, source, suffix, options=(), times=TIMES, frame=None, **keywords):
    ours, theirs = tmp_path / f"ours{suffix}", tmp_path / f"theirs{suffix}"
    ephemeris = mainprob.propagate(mainprob.load(source), times, frame=frame)
    mainprob.write(ephemeris, ours, **keywords)
    run("propagate", source, *SPAN, *options, *(["--frame", frame] if frame else []), "-o", theirs)
    one, other = (re.sub(rb"CREATION_DATE.*", b"", p.read_bytes()) for p in (ours, theirs))
    return one == other


@pytest.mark.parametrize("suffix", [".csv", ".oem", ".e", ".parquet"])
@pytest.mark.parametrize("frame", [None, "TOD", "ITRF"])
def test_every_format(suffix, frame, tmp_path, file):
    for source in (CONFIGS / "leo.yaml", file(tle())):
        assert same_bytes(tmp_path, source, suffix, frame=frame)


@pytest.mark.parametrize("name", ["leo.yaml", "constellation.csv"])
@pytest.mark.parametrize("kind", ["csv", "table"])
def test_every_group(name, kind, tmp_path):
    options = "--columns", EVERY_GROUP, "--format", kind
    assert same_bytes(tmp_path, CONFIGS / name, "", options, columns=EVERY_GROUP, format=kind)


@pytest.mark.parametrize("suffix", [".csv", ".oem", ".e", ".parquet"])
def test_an_orbit_is_streamed_as_by_the_command(suffix, tmp_path):
    path, ours, theirs = CONFIGS / "leo.yaml", tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    settings = {"start": "1 h", "span": "2 rev", "step": "5 deg", "method": "precise"}
    mainprob.write(mainprob.load(path), ours, frame="itrf", **settings)
    options = [f"--{key}={text}" for key, text in settings.items()]
    run("propagate", path, *options, "--frame", "ITRF", "-o", theirs)
    one, other = (re.sub(rb"CREATION_DATE.*", b"", p.read_bytes()) for p in (ours, theirs))
    assert one == other


def test_streamed_orbits_are_numbered_and_their_ends_are_warned_of(tmp_path, capfd):
    mainprob.write(orbit(e=[0, 0.01]), "-", span=60, columns="position")
    assert [line[0] for line in capfd.readouterr().out.splitlines()[1:]] == list("1122")
    low = orbit(p=6520, e=0, epoch="2026-01-01", forces=mainprob.Forces(gravity=2, drag=0.05))
    with pytest.warns(mainprob.MainprobWarning) as caught:
        mainprob.write(low, tmp_path / "a.csv", span="1 d")
    assert "reentry" in [warning.message.code for warning in caught]


def test_an_oem_is_put_in_order(tmp_path):
    assert same_bytes(tmp_path, CONFIGS / "leo.yaml", ".oem", times=[*TIMES[::-1], 300])


def test_columns_are_the_commands():
    path = CONFIGS / "constellation.csv"
    ours = mainprob.columns(mainprob.propagate(mainprob.load(path), TIMES), EVERY_GROUP)
    theirs = table("propagate", path, *SPAN, "--columns", EVERY_GROUP)
    assert list(ours) == list(theirs)
    assert ours.pop("name").tolist() == theirs["name"].tolist()
    assert [f"{date}Z" for date in ours.pop("utc")] == theirs["utc"].tolist()
    for key, values in ours.items():
        np.testing.assert_allclose(values, theirs[key], rtol=0, atol=1e-9)


def test_utc_has_the_shape_of_the_states_and_knows_leap_seconds():
    two = orbit(e=[0, 0.01], epoch=["2016-12-31T23:59:59", "2020-01-01"])
    dates = mainprob.propagate(two, [0, 2.5]).utc
    assert dates.dtype == np.dtype("datetime64[us]")
    assert dates[:, 1].astype(str).tolist() == [
        "2017-01-01T00:00:00.500000",
        "2020-01-01T00:00:02.500000",
    ]
    assert mainprob.propagate(two[1], 60).utc == np.datetime64("2020-01-01T00:01")
    assert repr(two[1].epoch) == "<Epoch: 2020-01-01T00:00:00.000000Z>"


def test_orbits_without_names_are_numbered():
    names = mainprob.columns(mainprob.propagate(orbit(e=[0, 0.01]), 0))["name"]
    assert names.tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("name", "keywords", "words"),
    [
        ("a.xyz", {}, "format="),
        ("a.oem", {}, "needs an epoch"),
        ("a.oem", {"columns": "mean"}, "nothing else"),
        ("a.csv", {"columns": "positon"}, "did you mean"),
        ("a", {"format": "sp3"}, "unknown format"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(name, keywords, words, tmp_path):
    with pytest.raises(mainprob.InputError, match=words):
        mainprob.write(mainprob.propagate(orbit(), TIMES), tmp_path / name, **keywords)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def fitted():
    return mainprob.fit(mainprob.load_ephemeris(CONFIGS / "measured.oem")[:"3 h"], "precise")


@pytest.mark.parametrize(
    ("suffix", "km"), [(".yaml", 1e-9), (".opm", 1e-9), (".tle", 2.0), (".omm", 2.0)]
)
def test_a_fit_or_an_orbit_is_saved_and_loaded(fitted, suffix, km, tmp_path):
    path, frame = tmp_path / f"orbit{suffix}", fitted.orbit.frame
    for subject in (fitted, orbit(epoch=fitted.orbit.epoch, frame=frame)):
        mainprob.write(subject, path, name="Cube 1", number=70001, designator="25001b")
        again, original = mainprob.load(path), getattr(subject, "orbit", subject)
        position = mainprob.propagate(again, 0, frame=frame).position
        assert distance(position, original.position) < km
        assert (again.name, again.metadata.number) == ("Cube 1", "70001")
        assert again.metadata.designator == "2025-001B"


def test_what_a_format_cannot_hold_is_refused(fitted, tmp_path):
    ephemeris = mainprob.propagate(fitted.orbit, TIMES)
    for subject, name, keywords, words in [
        (fitted.orbit, "a.csv", {}, "propagate the orbit first"),
        (ephemeris, "a.tle", {}, "write a Fit or an Orbit"),
        (fitted, "a.opm", {"covariance": True}, "are for an Ephemeris"),
        (fitted, "a", {"format": "yaml"}, "unknown format 'yaml'"),
        (ephemeris, "a.e", {"covariance": True}, "only format oem holds covariances"),
        (ephemeris, "a.oem", {"number": -4}, "number: '-4' is not a catalogue number"),
        (ephemeris, "a.csv", {"span": 60}, "are for an Orbit"),
        (fitted.orbit, "a.opm", {"frame": "TOD"}, "needs one of the first four"),
        (fitted.orbit, "a.csv", {"span": 60, "frame": "XYZ"}, "^frame: "),
        (fitted.orbit, "a.tle", {"span": 60}, "holds an orbit, not its states"),
        ({}, "a.csv", {}, "expected an Ephemeris, a Fit or an Orbit"),
    ]:
        with pytest.raises(mainprob.InputError, match=words):
            mainprob.write(subject, tmp_path / name, **keywords)
    assert not list(tmp_path.iterdir())


def test_a_fit_is_plotted_as_its_residuals(fitted):
    pytest.importorskip("matplotlib")
    figure = mainprob.plot(fitted)
    assert figure._repr_png_().startswith(b"\x89PNG")
    radial = figure.axes[0].lines[0].get_ydata()
    assert np.array_equal(radial, 1000 * fitted.residuals[fitted.used, 0])
    with pytest.raises(mainprob.InputError, match="propagate its orbit"):
        mainprob.plot(fitted, "elements")


def test_an_unknown_mass_is_a_missing_number(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    ephemeris = mainprob.propagate(orbit(), [0, 60])
    assert np.isnan(mainprob.columns(ephemeris, "burns")["mass_kg"]).all()
    mainprob.write(ephemeris, tmp_path / "a.parquet", columns="burns")
    column = parquet.read_table(tmp_path / "a.parquet")["mass_kg"]
    assert (str(column.type), column.null_count) == ("double", 2)


def test_a_file_names_the_weather_that_its_states_were_made_under(tmp_path):
    one = orbit(epoch="2026-01-01", frame="GCRF", forces=mainprob.Forces(gravity=2, drag=0.01))
    with space_weather.using(space_weather.SpaceWeather("mine.csv", packaged().packed())):
        ephemeris = mainprob.propagate(one, [0, 60])
    mainprob.write(ephemeris, tmp_path / "a.oem")
    assert "mine.csv" in (tmp_path / "a.oem").read_text()
