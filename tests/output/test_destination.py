"""Where output goes, and what Windows does differently."""

import errno
import io
import sys

import pytest
from support import CONFIGS, orbit, refused

import mainprob
from mainprob.lazy import install_command
from mainprob.output.destination import write_bytes

LEO = CONFIGS / "leo.yaml"


@pytest.mark.parametrize(
    "command",
    [
        ("propagate", LEO, "-o", "s3://bucket/states.csv"),
        ("propagate", LEO, "--scheduler", "local", "-o", "s3://bucket/states"),
        ("info", LEO, "-o", "gs://bucket/info.json"),
        ("events", LEO, "-o", "file:///tmp/events.csv"),
        ("design", "sun-synchronous", "--altitude", "700", "-o", "simplecache::s3://bucket/a.yaml"),
        ("plot", LEO, "--kind", "orbit", "-o", "s3://bucket/orbit.png"),
    ],
)
def test_a_url_is_refused(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "it is a URL" in refused(*command)
    assert not list(tmp_path.iterdir())


def test_the_library_refuses_a_url():
    with pytest.raises(mainprob.InputError, match="it is a URL"):
        mainprob.write(mainprob.propagate(orbit(), [0]), "s3://bucket/states.csv")


@pytest.mark.parametrize(("number", "is_closed"), [(errno.EINVAL, True), (errno.ENOSPC, False)])
def test_a_closed_pipe_as_windows_reports_it(number, is_closed, monkeypatch):
    class Pipe(io.BytesIO):
        def write(self, _):
            raise OSError(number, "failed")

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Pipe()))
    with pytest.raises(OSError, match="Errno") as raised:
        write_bytes(None, b"rows")
    assert isinstance(raised.value, BrokenPipeError) == is_closed


@pytest.mark.parametrize(
    ("python", "prompt", "start"),
    [
        (r"C:\venv\python.exe", None, r"C:\venv\python.exe"),
        (r"C:\Program Files\python.exe", "$P$G", r'"C:\Program Files\python.exe"'),
        (r"C:\Program Files\python.exe", None, r'& "C:\Program Files\python.exe"'),
    ],
)
def test_the_install_hint_on_windows(python, prompt, start, monkeypatch):
    monkeypatch.setattr("mainprob.lazy._source_folder", lambda: r"D:\my code")
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.delenv("PROMPT", raising=False)
    if prompt:
        monkeypatch.setenv("PROMPT", prompt)
    assert install_command("fast") == rf'{start} -m pip install "D:\my code[fast]"'
