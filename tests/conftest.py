import gc
import os
import subprocess
import sys

import pytest

# The workers fill the cores, so the threads of BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With numba, pandas and astropy loaded, each full collection walks millions of objects.
gc.set_threshold(100_000)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Build the kernels once, or each worker and each command would compile its own."""
    subprocess.run([sys.executable, "-m", "mainprob", "compile"], capture_output=True, check=False)


@pytest.fixture(autouse=True)
def _numpy_unless_asked(monkeypatch):
    """So that a test's path does not depend on the tests before it."""
    monkeypatch.setenv("MAINPROB_KERNEL", "numpy")


@pytest.fixture(params=["numpy", "compiled"])
def kernel(request, monkeypatch):
    if request.param == "compiled":
        pytest.importorskip("numba")
    monkeypatch.setenv("MAINPROB_KERNEL", request.param)


@pytest.fixture
def both_paths(monkeypatch):
    """Calls a function on the numpy path and on the compiled one."""
    pytest.importorskip("numba")

    def call(function):
        results = []
        for path in ("numpy", "compiled"):
            monkeypatch.setenv("MAINPROB_KERNEL", path)
            results.append(function())
        return results

    return call


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes, and gives the path."""

    def write(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def compiled(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setenv("MAINPROB_KERNEL", "compiled")
