"""What a release offered keeps working, and what it wrote keeps opening."""

import inspect
import json
import shlex
from functools import reduce

import click
import numpy as np
import pytest
from support import ROOT, columns, distance, positions, run, table

import mainprob
from mainprob.cli import main

FIRST, SECOND, THIRD = RELEASES = [ROOT / "tests" / "data" / f"release-0.{n}.0" for n in (1, 2, 3)]
INTERFACES = {path.name: json.loads((path / "interface.json").read_text()) for path in RELEASES}
each_release = pytest.mark.parametrize("interface", INTERFACES.values(), ids=INTERFACES)


def each(part):
    return [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, interface in INTERFACES.items()
        for name, released in interface.get(part, {}).items()
    ]


@each_release
def test_every_name_is_still_exported(interface):
    assert set(interface["names"]) <= set(mainprob.__all__)
    assert all(hasattr(mainprob, name) for name in mainprob.__all__)


@pytest.mark.parametrize(("name", "released"), each("calls"))
def test_every_call_takes_its_arguments(name, released):
    now = inspect.signature(reduce(getattr, name.split("."), mainprob)).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in now.values()):
        now = inspect.signature(mainprob.Orbit.from_elements).parameters
    for place, (key, kind, default) in enumerate(released):
        assert now[key].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or list(now)[place] == key
        # None stands for "by the orbit", which gives the released default on a released orbit.
        assert default is None or repr(now[key].default).replace(", zonals=()", "") in (
            default.replace(", zonals=()", ""),
            "None",
        )
    for key in set(now) - {key for key, _, _ in released}:
        assert now[key].default is not inspect.Parameter.empty


@each_release
def test_results_keep_their_attributes(interface):
    orbit = mainprob.load(FIRST / "leo.yaml")
    results = {
        "orbit": orbit,
        "body": orbit.body,
        "epoch": orbit.epoch,
        "elements": orbit.elements,
        "ephemeris": mainprob.propagate(orbit, [0]),
        "info": mainprob.info(orbit),
        "events": mainprob.find_events(orbit, 0, 100),
        "comparison": mainprob.compare(orbit, [0, 1])[0],
        "trust": mainprob.info(orbit).methods["full"],
        "forces": mainprob.Forces(),
        "burn": mainprob.Burn(at=0, dv=[0, 0.001, 0], frame="RTN"),
        "reentry": mainprob.ReentryError("the orbit re-enters"),
        "fit": mainprob.fit(mainprob.propagate(orbit, np.arange(0, 3000, 100)), "full"),
    }
    for kind, attributes in interface["attributes"].items():
        assert set(attributes) <= set(dir(results[kind])), kind
    assert results["ephemeris"].method == "full"


@pytest.mark.parametrize(("path", "released"), each("flags"))
def test_every_command_takes_its_flags(path, released):
    command = reduce(lambda group, name: group.commands[name], path.split(), main)
    options = [option for option in command.params if isinstance(option, click.Option)]
    now = {flag: option.type for option in options for flag in option.opts}
    for flag, choices in released.items():
        assert set(choices) <= set(getattr(now[flag], "choices", choices))


def kept(now, released):
    """The released names that are still there, in their present order."""
    return [name for name in now if name in released]


@pytest.mark.parametrize(("command", "released"), each("columns"))
def test_every_command_keeps_its_columns(command, released, monkeypatch):
    monkeypatch.chdir(THIRD)
    now = run(*shlex.split(command)).stdout.splitlines()[0].split(",")
    assert kept(now, released) == released


@pytest.mark.parametrize(("group", "released"), each("groups"))
def test_every_group_has_the_same_columns(group, released):
    site = (48, 11) if group == "look" else None
    options = "--span", 0, "--columns", group, *(("--site", "48,11") if site else ())
    heading = run("propagate", THIRD / "fitted.yaml", *options).stdout.splitlines()[0]
    assert heading.split(",") == released
    ephemeris = mainprob.propagate(mainprob.load(THIRD / "fitted.yaml"), [0])
    assert list(mainprob.columns(ephemeris, group, site=site)) == released


def info_as_json():
    return json.loads(run("info", THIRD / "burns.yaml", "--format", "json").stdout)


# Each takes a pair of orbits.
DICTIONARIES = {
    "columns": lambda pair: mainprob.columns(mainprob.propagate(pair, [0])),
    "find_passes": lambda pair: mainprob.find_passes(pair[0], 0, 600, (48, 11)),
    "find_passes of several": lambda pair: mainprob.find_passes(pair, 0, 600, [(48, 11), (0, 0)]),
    "find_eclipses": lambda pair: mainprob.find_eclipses(pair[0], 0, 600),
    "find_eclipses of several": lambda pair: mainprob.find_eclipses(pair, 0, 600),
    "find_approaches": lambda pair: mainprob.find_approaches(pair, 0, 600, within=50),
    "lifetime": lambda pair: mainprob.lifetime(pair[0], "1 h"),
    "lifetime of several": lambda pair: mainprob.lifetime(pair, "1 h"),
    "Info.methods": lambda pair: mainprob.info(pair[0]).methods,
    "info --format json": lambda _: info_as_json(),
    "info --format json: a burn": lambda _: info_as_json()["burns"][0],
}


@pytest.mark.filterwarnings("ignore::mainprob.MainprobWarning")
@pytest.mark.parametrize(("name", "released"), each("keys"))
def test_every_dictionary_keeps_its_keys(name, released):
    now = DICTIONARIES[name](mainprob.load(THIRD / "pair.csv"))
    assert kept(now, released) == released


@pytest.mark.parametrize("name", ["designed.yaml", "leo.yaml", "catalogue.csv", "leo.oem"])
def test_a_stored_file_gives_the_same_rows(name):
    options = "--span", "1d", "--step", "12h", "--columns", "position,velocity,elements,mean"
    then = columns((FIRST / f"{name}.rows.csv").read_text())
    now = table("propagate", FIRST / name, *options)
    assert list(now) == list(then)
    for key, values in then.items():
        if values.dtype.kind == "U":
            assert now[key].tolist() == values.tolist()
        elif key.endswith("_deg"):
            assert np.abs((now[key] - values + 180) % 360 - 180).max() < 1e-5, key
        else:
            np.testing.assert_allclose(now[key], values, rtol=0, atol=2e-8, err_msg=key)


def test_a_stored_parquet_folder_matches_what_is_written_now(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    path = tmp_path / "now.parquet"
    run("propagate", FIRST / "leo.yaml", "--span", "1h", "--step", "5min", "-o", path)
    then, now = parquet.read_table(FIRST / "parts"), parquet.read_table(path)
    assert now.schema.equals(then.schema)
    for key, value in then.schema.metadata.items():
        assert key == b"version" or now.schema.metadata[key] == value
    assert now["utc"].equals(then["utc"])
    for key in then.column_names[1:]:
        np.testing.assert_allclose(now[key], then[key], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fitted.yaml", "--columns position,velocity,sigma"),
        ("fitted.opm", "--columns position,velocity,sigma --force solar_flux=150"),
        ("fitted.tle", "--columns position,velocity --method sgp4"),
        ("fitted.omm", "--columns position,velocity --method sgp4"),
        ("drag.csv", "--columns position,velocity --force solar_flux=150"),
        ("forces.oem", "--columns position,velocity --force solar_flux=150"),
    ],
)
def test_a_stored_file_with_forces_gives_the_same_rows(name, options):
    then = columns((SECOND / f"{name}.rows.csv").read_text())
    job = "propagate", SECOND / name, "--span", "1d", "--step", "12h", *options.split()
    now = table(*job)
    assert list(now) == list(then)
    assert now["utc"].tolist() == then["utc"].tolist()
    # The density is a corrected result, by under a fifth. All else is as it was.
    has_drag = not name.endswith((".tle", ".omm", ".oem"))
    dragless = table(*job, "--force", "drag=0") if has_drag else then
    allowed = 1e-5 + 0.2 * distance(positions(dragless), positions(then))
    assert (distance(positions(now), positions(then)) <= allowed).all()
    for key in (key for key in then if key.startswith("sigma")):
        np.testing.assert_allclose(now[key], then[key], rtol=1e-3, err_msg=key)


def test_a_stored_parquet_folder_with_forces_matches_what_is_written_now(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    path, options = tmp_path / "now.parquet", ("--force", "gravity=8", "--force", "solar_flux=120")
    run("propagate", SECOND / "drag.csv", "--span", "1h", "--step", "20min", *options, "-o", path)
    then, now = parquet.read_table(SECOND / "parts"), parquet.read_table(path)
    assert now.schema.equals(then.schema)
    for key, value in then.schema.metadata.items():
        assert key == b"version" or now.schema.metadata[key] == value
    for key in ("x_km", "y_km", "z_km"):
        np.testing.assert_allclose(now[key], then[key], rtol=0, atol=5e-4)  # drag moves 5 m


STORED_RUNS = {
    "burns.yaml": "--span 4h --step 35min --columns position,velocity,burns",
    "burns.opm": "--span 4h --step 35min --columns position,velocity,burns --method perturbed",
    "impulses.yaml": "--start -1h --span 5h --step 35min --columns position,velocity,burns",
    "fitted.yaml": "--span 12h --step 4h --columns position,velocity,sigma",
    "covariances.oem": "--method interpolate --step 2min --columns position,velocity,sigma",
    "burn.oem": "--method interpolate --step 150s --columns position,velocity",
    "low.yaml": "--span 12h --step 4h --columns position,velocity --weather weather.csv",
    "parts": "--method interpolate --step 450s --columns position,velocity",
}


@pytest.mark.parametrize("name", STORED_RUNS)
def test_a_stored_file_with_burns_errors_or_weather_gives_the_same_rows(name, monkeypatch):
    if name == "parts":
        pytest.importorskip("pyarrow")
    monkeypatch.chdir(THIRD)
    then = columns((THIRD / f"{name}.rows.csv").read_text())
    now = table("propagate", name, *STORED_RUNS[name].split())
    assert list(now) == list(then)
    assert now["utc"].tolist() == then.pop("utc").tolist()
    for key, values in then.items():
        if key.startswith("sigma"):
            np.testing.assert_allclose(now[key], values, rtol=1e-3, err_msg=key)
        else:
            tolerance = 1e-5 if key.endswith("_km") else 2e-8  # a centimetre, and its speed
            np.testing.assert_allclose(now[key], values, rtol=0, atol=tolerance, err_msg=key)


def test_a_stored_parquet_folder_with_burns_matches_what_is_written_now(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    path = tmp_path / "now.parquet"
    options = "--span", "18min", "--step", "1min", "--columns", "position,velocity,burns"
    run("propagate", THIRD / "burns.yaml", "--start", "121min", *options, "-o", path)
    then, now = parquet.read_table(THIRD / "parts"), parquet.read_table(path)
    assert now.schema.equals(then.schema)
    for key, value in then.schema.metadata.items():
        assert key == b"version" or now.schema.metadata[key] == value
    assert now["utc"].equals(then["utc"])
    for key in then.column_names[1:]:
        np.testing.assert_allclose(now[key], then[key], rtol=0, atol=1e-5, err_msg=key)
