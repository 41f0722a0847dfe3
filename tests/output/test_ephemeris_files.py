"""OEM, STK and Parquet files, read back by others."""

import re

import numpy as np
import pytest
from messages import EXAMPLES, OPM_FIELDS, kvn, tle
from oem_package import opened
from support import config, distance, orbit, positions, refused, run, table, velocities

import mainprob
from mainprob.earth.frames import FRAMES

DATED = config("name: Météo 1\nepoch: 2016-12-31T23:58:00.25\nframe: EME2000\nmethod: precise\n")


def states_of(path):
    message = opened(path)
    return message.segments[0].metadata, list(message.states)


def test_an_outside_library_reads_the_oem(tmp_path):
    options = "propagate", "-", "--start", "3 min", "--span", "1 rev"
    run(*options, "-o", tmp_path / "a.oem", stdin=DATED)
    (metadata, states), expected = states_of(tmp_path / "a.oem"), table(*options, stdin=DATED)
    assert (metadata["OBJECT_NAME"], metadata["REF_FRAME"]) == ("Meteo 1", "EME2000")
    assert [state.epoch.isot[:23] for state in states] == [date[:23] for date in expected["utc"]]
    assert distance([state.position for state in states], positions(expected))[:-1].max() < 1e-9
    assert distance([state.velocity for state in states], velocities(expected)).max() < 1e-8


@pytest.mark.parametrize(
    ("options", "count"),
    [
        (["--span", "-3 min"], 4),
        (["--span", "120.0000002"], 3),
        (["--span", "180.5"], 4),
        (["--span", "3e-6", "--step", "3e-7"], 4),
        (["--times"], 2),
    ],
)
def test_oem_epochs_rise_and_differ(options, count, file):
    options = [*options, file("60\n0\n60\n")] if options == ["--times"] else options
    text = run("propagate", "-", "--format", "oem", *options, stdin=DATED).stdout
    dates = re.findall(r"(?m)^(\d\S+) ", text)
    assert (len(dates), dates) == (count, sorted(set(dates)))
    assert f"START_TIME = {dates[0]}\nSTOP_TIME = {dates[-1]}\n" in text


def test_oem_numbers_have_at_most_16_digits():
    text = run(
        "propagate",
        "-",
        "--format",
        "oem",
        "--span",
        "3000d",
        "--step",
        "500d",
        stdin=config("epoch: 2026-01-01", e=5, p=5e4),
    ).stdout
    numbers = [
        cell
        for line in text.split("META_STOP")[1].strip().splitlines()
        for cell in line.split()[1:]
    ]
    assert max(len(re.sub(r"\D", "", number)) for number in numbers) == 16


@pytest.mark.parametrize("frame", [None, *FRAMES])
def test_an_oem_round_trip(frame, file):
    text = config("epoch: 2016-12-31T23:58:00\nmethod: precise\nspan: 1 h\n")
    # UT1 = UTC turns the Earth back at a leap second, and the reader has to follow that too.
    oem = file(
        run(
            "propagate", "-", "--format", "oem", *(["--frame", frame] if frame else []), stdin=text
        ).stdout
    )
    data = table("compare", oem, "--method", "precise", "--method", "full")
    errors = dict(
        zip(
            zip(data["orbit"], data["method"], strict=True),
            data["max_position_error_m"],
            strict=True,
        )
    )
    assert errors["UNKNOWN (file)", "precise"] < 1e-3
    assert errors["UNKNOWN (file)", "full"] == pytest.approx(errors["UNKNOWN", "full"], abs=1e-3)


def test_stk():
    text = run("propagate", "-", "--format", "stk", "--span", "2 min", stdin=tle()).stdout
    head, body = text.split("EphemerisTimePosVel\n")
    for line in (
        "NumberOfEphemerisPoints 3",
        "ScenarioEpoch 01 Feb 2026 12:00:00.000000",
        "CoordinateSystem TEMEOfDate",
        "DistanceUnit Kilometers",
    ):
        assert line in head.splitlines()
    rows = np.array(body.removesuffix("END Ephemeris\n").split(), float).reshape(3, 7)
    assert rows[:, 0].tolist() == [0, 60, 120]
    assert np.array_equal(
        rows[:, 1:4], positions(table("propagate", "-", "--span", "2 min", stdin=tle()))
    )
    assert "--object" in refused("propagate", "-", "--format", "stk", stdin=EXAMPLES["tle"])


@pytest.mark.parametrize(("kind", "version"), [("oem", "3.0"), ("oem1", "1.0")])
@pytest.mark.parametrize(("span", "degree"), [("1h", 7), ("2 min", 2), ("0", 0)])
def test_an_oem_says_how_to_interpolate(kind, version, span, degree):
    text = run("propagate", "-", "--format", kind, "--span", span, stdin=DATED).stdout
    assert text.startswith(f"CCSDS_OEM_VERS = {version}\n")
    stated = f"INTERPOLATION = LAGRANGE\nINTERPOLATION_DEGREE = {degree}\nMETA_STOP"
    assert stated in text if degree else "INTERPOLATION" not in text


@pytest.mark.parametrize("kind", ["oem", "stk"])
@pytest.mark.parametrize(
    "source",
    [
        config("epoch: 2026-01-01\n"),
        kvn("OPM", OPM_FIELDS | {"REF_FRAME": "TOD", "REF_FRAME_EPOCH": "2000-01-01"}),
    ],
    ids=["no frame", "frozen"],
)
def test_frozen_axes_are_written_as_eme2000(source, kind, file, tmp_path):
    options = "propagate", file(source), "--span", "2 min"
    result, expected = run(*options, "--format", kind), table(*options, "--frame", "EME2000")
    assert "written in EME2000" in result.stderr
    with pytest.warns(mainprob.MainprobWarning, match="written in EME2000"):
        mainprob.write(
            mainprob.propagate(mainprob.load(options[1]), [0, 60, 120]), tmp_path / "b", format=kind
        )
    for path in (file(result.stdout, "a"), tmp_path / "b"):
        again = mainprob.load_ephemeris(path)
        assert again.frame == "EME2000"
        assert distance(again.position, positions(expected)).max() < 1e-8


@pytest.mark.parametrize("kind", ["oem", "oem1", "stk"])
def test_a_long_statement_of_forces_is_wrapped(kind, monkeypatch):
    model = ", ".join(f"force {n}" for n in range(99))
    monkeypatch.setattr("mainprob.propagation.rows.Job.model", model)
    lines = run("propagate", "-", "--format", kind, stdin=DATED).stdout.splitlines()
    assert max(map(len, lines)) <= 254
    comments = [line.split(" ", 1)[1] for line in lines if line.startswith(("#", "COMMENT"))]
    assert " ".join(comments).endswith(model)


def test_a_name_that_an_oem_cannot_hold_has_a_note():
    result = run("propagate", "-", "--format", "oem", stdin=DATED.replace("Météo", "北斗"))
    assert "'北斗 1' is written as '?? 1'" in result.stderr


def test_parquet(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    run("propagate", "-", "-o", tmp_path / "a.parquet", stdin=EXAMPLES["tle"])
    data, expected = (
        parquet.read_table(tmp_path / "a.parquet"),
        table("propagate", "-", stdin=EXAMPLES["tle"]),
    )
    assert data.column_names == list(expected)
    assert [str(kind) for kind in data.schema.types[:3]] == [
        "string",
        "timestamp[us, tz=UTC]",
        "double",
    ]
    assert data["name"].to_pylist() == expected["name"].tolist()
    assert [f"{date}Z" for date in data["utc"].to_numpy()] == expected["utc"].tolist()
    assert distance(positions(data), positions(expected)).max() < 1e-9
    wanted = {
        b"method": b"full",
        b"frame": b"TEME",
        b"mu": b"398600.4418",
        b"version": mainprob.__version__.encode(),
    }
    assert wanted.items() <= data.schema.metadata.items()


IDENTITY = "--name", "Cube 1", "--number", "A0001", "--designator", "25001b", "--originator", "ACME"


@pytest.mark.parametrize("suffix", [".oem", ".e"])
def test_the_objects_identity_goes_from_file_to_file(suffix, tmp_path):
    run("propagate", "-", *IDENTITY, "-o", tmp_path / f"a{suffix}", stdin=DATED)
    run("propagate", tmp_path / f"a{suffix}", "-o", tmp_path / "b.oem")
    metadata, text = states_of(tmp_path / "b.oem")[0], (tmp_path / "b.oem").read_text()
    assert (metadata["OBJECT_NAME"], metadata["OBJECT_ID"]) == ("Cube 1", "2025-001B")
    assert "\nORIGINATOR = ACME\n" in text
    assert "\nCOMMENT NORAD_CAT_ID = 100001\n" in text


def test_a_table_carries_a_name_that_is_given(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    assert set(table("propagate", "-", *IDENTITY, stdin=DATED)["name"]) == {"Cube 1"}
    assert "name" not in table("propagate", "-", stdin=DATED)
    run("propagate", "-", *IDENTITY, "-o", tmp_path / "a.parquet", stdin=DATED)
    assert parquet.read_schema(tmp_path / "a.parquet").metadata[b"designator"] == b"2025-001B"


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--name", " ", "--name: expected 1 to 200 characters"),
        ("--number", "1998-067A", "--number: '1998-067A' is not a catalogue number"),
        ("--designator", "25544", "--designator: '25544' is not an international designator"),
        ("--name", "both", "--name: is for one object, not 2; pick one with --object"),
    ],
)
def test_a_bad_identity(option, value, words):
    assert words in refused("propagate", "-", option, value, stdin=EXAMPLES["tle"])


def test_oem1_is_in_a_frame_that_gmat_reads(file, tmp_path):
    options = "propagate", file(tle()), "--span", "2d", "--step", "1d"
    result, expected = run(*options, "--format", "oem1"), table(*options, "--frame", "EME2000")
    assert "written in EME2000, since GMAT does not read TEME" in result.stderr
    ephemeris = mainprob.propagate(mainprob.load(options[1]), expected["t_s"])
    with pytest.warns(mainprob.MainprobWarning, match="written in EME2000"):
        mainprob.write(ephemeris, tmp_path / "b", format="oem1")
    for path in (file(result.stdout, "a"), tmp_path / "b"):
        metadata, states = states_of(path)
        assert metadata["REF_FRAME"] == "EME2000"
        assert distance([state.position for state in states], positions(expected)).max() < 1e-7
    chosen = run(*options, "--format", "oem1", "--frame", "GCRF")
    assert "REF_FRAME = GCRF" in chosen.stdout
    assert "GMAT does not read GCRF" in chosen.stderr


@pytest.mark.parametrize("frame", ["GCRF", "TEME", "ITRF"])
def test_the_covariance_of_each_state_is_the_scatter_of_nearby_orbits(frame, tmp_path):
    """Six pairs of orbits, at the columns of the covariance's square root."""
    root = (
        np.tril(np.random.default_rng(3).normal(size=(6, 6))) * np.repeat([1e-2, 1e-5], 3)[:, None]
    )
    one, times = orbit(epoch="2025-01-01", frame="GCRF"), np.arange(0.0, 6001, 300)
    ephemeris = mainprob.propagate(
        one.with_covariance(root @ root.T), times, "precise", frame=frame
    )
    mainprob.write(ephemeris, tmp_path / "a.oem", covariance=True)
    starts = np.append(one.position, one.velocity) + np.vstack([root.T, -root.T])
    near = mainprob.Orbit.from_state(*np.hsplit(starts, 2), epoch=one.epoch, frame="GCRF")
    flown = mainprob.propagate(near, times, "precise", frame=frame)
    apart = np.subtract(*np.split(np.dstack([flown.position, flown.velocity]), 2)) / 2
    expected = np.einsum("kti,ktj->tij", apart, apart)
    message = opened(tmp_path / "a.oem")
    assert [(c.epoch, c.frame) for c in message.covariances] == [
        (s.epoch, frame) for s in message.states
    ]
    sigmas = np.sqrt(np.einsum("tii->ti", expected))
    errors = np.array([c.matrix for c in message.covariances]) - expected
    assert np.abs(errors / sigmas[:, :, None] / sigmas[:, None]).max() < 1e-4


def test_covariance_makes_an_oem_or_says_why_not():
    stated = DATED + f"covariance: {np.eye(6).tolist()}\n"
    assert run("propagate", "-", "--covariance", stdin=stated).stdout.endswith("COVARIANCE_STOP\n")
    assert "--covariance needs a covariance" in refused(
        "propagate", "-", "--covariance", stdin=DATED
    )
    for kind in ("csv", "oem1"):
        message = refused("propagate", "-", "--covariance", "--format", kind, stdin=stated)
        assert f"only format oem holds covariances, not {kind}" in message
