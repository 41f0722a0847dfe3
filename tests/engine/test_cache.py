"""Real kernels in new processes: a first run, `mainprob compile`, and what can be broken."""

import shutil

import pytest
from support import CONFIGS, python, refused, run

from mainprob.engine import cache
from mainprob.engine.cache import KERNELS
from mainprob.lazy import resolve

pytest.importorskip("numba")

COMMAND = """
import sys
{before}
from mainprob.cli import main
try:
    main(sys.argv[1:])
finally:
    print(sorted(m for m in ("numba", "scipy.linalg", "rich", "dask", "distributed", "matplotlib")
                 if sys.modules.get(m)), file=sys.stderr)
"""
# The cheapest kernel, asked for by a call that seems long enough to load it, or to compile it.
ELEMENTS = """
import logging, sys, mainprob, mainprob.ephemeris
logging.basicConfig(format="%(message)s")
logging.getLogger("mainprob").setLevel(logging.INFO)
{before}
from mainprob import engine
ephemeris = mainprob.propagate(mainprob.load(sys.argv[1]), 0)
print(engine.use_compiled("elements", {seconds}, 1), ephemeris.elements.e.round(9))
"""
BROKEN_LLVMLITE = """
class Broken:
    def find_spec(self, name, *_):
        if name == "llvmlite.binding":
            raise OSError("Could not find/load shared object file")
sys.meta_path.insert(0, Broken())
"""


def command(*arguments, before="", **environment):
    return python(COMMAND.format(before=before), *arguments, **environment)


def elements(folder, seconds, before="", **environment):
    script = ELEMENTS.format(before=before, seconds=seconds)
    result = python(script, CONFIGS / "short-arc.yaml", NUMBA_CACHE_DIR=str(folder), **environment)
    assert result.stdout in ("True 0.1\n", "False 0.1\n"), result.stderr
    return result.stdout.startswith("True"), result.stderr


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")
    result = command("compile", "elements", NUMBA_CACHE_DIR=str(folder))
    assert result.stdout == f"The kernels are ready in {folder / 'mainprob'}\n"
    assert "[1/1] elements: compiled in" in result.stderr
    return folder


def test_a_small_job_imports_nothing_heavy():
    assert command("propagate", CONFIGS / "leo.yaml", "--verbose").stderr.splitlines() == [
        "mainprob: 1,441 rows by method full, on the numpy path, 1 thread",
        "[]",
    ]


@pytest.mark.parametrize(("before", "notes"), [("", 1), ("sys.modules['numba'] = None", 0)])
def test_a_first_run_does_not_stop_to_compile(before, notes, tmp_path):
    options = "--method", "precise", "--span", "7d", "--step", "1", "-o", "/dev/null"
    result = command(
        "propagate", CONFIGS / "leo.yaml", *options, before=before, NUMBA_CACHE_DIR=str(tmp_path)
    )
    *said, imported = result.stderr.splitlines()
    assert (result.returncode, imported) == (0, "[]")
    assert ["`mainprob compile`" in line for line in said] == [True] * notes


def test_a_large_job_uses_what_is_cached(kernel_cache):
    options = "--step", "0.1", "--verbose", "-o", "/dev/null"
    said = command("propagate", CONFIGS / "leo.yaml", *options).stderr.splitlines()
    assert "compiled path" in said[0]
    assert said[1:] == ["['numba']"]


@pytest.fixture
def kernel_cache(monkeypatch):
    monkeypatch.setenv("MAINPROB_KERNEL", "compiled")
    run("propagate", CONFIGS / "leo.yaml")
    for name in ("full", "elements", "rows"):  # the example is all that it was compiled for
        assert len(resolve(KERNELS[name].home)().dispatcher.signatures) == 1


def test_what_compile_built_is_loaded(built):
    assert elements(built, 0.3) == (True, "")
    assert "already compiled" in command("compile", "elements", NUMBA_CACHE_DIR=str(built)).stderr
    assert elements(built, 0.3, NUMBA_CPU_NAME="generic") == (False, "")


def test_a_damaged_file_is_never_run(built, tmp_path):
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)
    (path,) = tmp_path.rglob("*.nbc")
    content = path.read_bytes()
    code = content.index(b"\x7fELF") if b"\x7fELF" in content else len(content) // 4
    path.write_bytes(content[: code + 100] + bytes(4000) + content[code + 4100 :])
    assert elements(tmp_path, 0.3) == (False, "")
    compiled, said = elements(tmp_path, 10)
    assert (compiled, said.count("compiling"), said.count("\n")) == (True, 1, 1)
    assert elements(tmp_path, 0.3) == (True, "")


def test_with_nowhere_to_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert elements(tmp_path / "file", 10)[0]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    assert "set NUMBA_CACHE_DIR" in run("compile", status=1).stderr


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        (BROKEN_LLVMLITE, "does not work here (OSError: Could not find"),
        (
            "from mainprob.simd.lanes import Lanes; import mainprob.simd.jit; "
            "Lanes.functions.clear()",
            "cannot build the kernel 'elements'",
        ),
    ],
    ids=["llvmlite", "numba"],
)
def test_a_broken_numba_falls_back_with_a_note(before, cause, tmp_path):
    compiled, said = elements(tmp_path, 10, before)
    assert not compiled
    assert cause in said.splitlines()[-1]
    assert "going on with numpy" in said


@pytest.mark.skipif(not shutil.which("false"), reason="it needs a program that only fails")
def test_a_build_that_dies_is_reported(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("sys.executable", shutil.which("false"))
    said = run("compile", "elements", status=1).stderr
    assert "[1/1] elements: failed" in said
    assert "the build of 'elements' died: status 1" in said


def test_an_unknown_kernel():
    assert "did you mean 'precise'" in refused("compile", "precis")


def test_the_cache_watches_every_file_of_a_kernel():
    watched = set(cache.sources_of("theory.precise.kernel"))
    assert {"theory.precise.stretch", "theory.kepler", "simd.elementary"} <= watched
    assert not {"theory.thesis", "theory.sgp4", "errors"} & watched


@pytest.mark.parametrize("name", ["full", "precise", "perturbed"])
def test_the_cache_watches_every_formula_that_a_kernel_imports(name):
    home = KERNELS[name].home.partition(":")[0]
    script = f"""
import sys, mainprob.{home}
for name, module in list(sys.modules.items()):
    if name.startswith(("mainprob.theory.", "mainprob.simd.")) and not hasattr(module, "__path__"):
        print(name.removeprefix("mainprob."))
"""
    imported = set(python(script).stdout.split())
    assert "simd.jit" in imported
    assert imported <= set(cache.sources_of(home))
