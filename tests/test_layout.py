"""Imports point one way, and each table agrees with what it lists."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter
from typing import get_args

import pytest
from support import ROOT

import mainprob
from mainprob.formats import FORMATS
from mainprob.inputs.load import READERS
from mainprob.lazy import resolve
from mainprob.propagation import METHODS

PACKAGE = ROOT / "src" / "mainprob"
# From the top down. A room imports only from itself and from those after it.
ROOMS = [
    "__init__ __main__",
    "cli",
    "plots",
    "output",
    "estimation",
    "inputs",
    "analysis",
    "formats",
    "propagation",
    "ephemeris results",
    "orbit",
    "burns",
    "earth",
    "forces bodies",
    "time",
    "theory",
    "quantities",
    "engine",
    "simd",
    "messages codes errors aliases lazy _version",
]
LEVEL = {room: level for level, rooms in enumerate(ROOMS) for room in rooms.split()}
# The lowest room that may use each library.
LOWEST = {"click": "cli", "rich": "output", "yaml": "formats", "erfa": "time"}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports(node):
    """What a module imports, at the top or later, if only for its types."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            yield whole if whole in MODULES or f"{whole}.__init__" in MODULES else node.module
    else:
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


GRAPH = {
    name: set(imports(ast.parse(path.read_text(encoding="utf-8"))))
    for name, path in MODULES.items()
}


def test_imports_point_down():
    wrong = []
    for name, imported in GRAPH.items():
        for other in imported:
            top, room, *_ = *other.split("."), "__init__"
            limit = LEVEL[room] if top == "mainprob" else LEVEL.get(LOWEST.get(top), len(ROOMS))
            if LEVEL[name.split(".")[1]] > limit:
                wrong.append((name, other))
    assert wrong == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) >= len(MODULES)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values())
    names = [n.name for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_the_tables_lead_somewhere():
    homes = [*(m.home for m in METHODS.values()), *READERS, *(f.home for f in FORMATS.values())]
    assert all(callable(resolve(home)) for home in homes)
    assert set(METHODS) == set(get_args(mainprob.Method))
    assert all(resolve(entry.home).name == name for name, entry in METHODS.items())


SCRIPT = """
from datetime import datetime

import mainprob

orbit: mainprob.Orbit = mainprob.orbit_from_mean_elements(
    a=7000, e=0, i=53, raan=0, argp=0, mean_anomaly=0, epoch=datetime(2026, 1, 1), frame="GCRF"
)
named: str = "Precise"
ephemeris: mainprob.Ephemeris = mainprob.propagate(orbit, [0, 60], named)
frame: mainprob.Frame | None = ephemeris.frame
epoch: mainprob.Epoch | None = orbit.epoch
events: mainprob.Events = mainprob.find_events(orbit, 0, 6000)
facts: mainprob.Info = mainprob.info(orbit)
trust: mainprob.Trust = facts.methods["full"]
errors: list[mainprob.Comparison] = mainprob.compare(orbit, [60])
print(mainprob.columns(ephemeris, "geodetic")["altitude_km"].max(), ephemeris.utc[0])
mainprob.write(ephemeris, "orbit.oem")
# Strict mypy reports an ignore that is not needed, so these must be errors.
mainprob.orbit_from_mean_elements(a=1, e=0, i=0, raan=0, argp=0, nu=0)  # type: ignore[call-arg]
print(ephemeris.frame == "J2000")  # type: ignore[comparison-overlap]
"""


def test_a_users_script_passes_strict_mypy(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(SCRIPT)
    options = "--strict", "--follow-imports=silent", "--config-file", ROOT / "pyproject.toml"
    command = [sys.executable, "-m", "mypy", *options, "script.py"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout
