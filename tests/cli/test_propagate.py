"""The rows of `mainprob propagate`, and how it behaves in a shell."""

import contextlib
import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
from support import (
    COMMAND,
    CONFIGS,
    PATIENCE,
    config,
    distance,
    orbit,
    positions,
    python,
    refused,
    run,
    table,
    velocities,
)

import mainprob

unix = pytest.mark.skipif(os.name != "posix", reason="needs Unix")
DATED = config("epoch: 2026-01-01\nframe: EME2000\n")


def rows(*options, text=config()):  # noqa: B008
    return table("propagate", "-", *options, stdin=text)


def test_the_default_table():
    data = rows()
    assert ",".join(data) == (
        "t_s,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,a_km,p_km,e,i_deg,raan_deg,argp_deg,"
        "true_anomaly_deg,arg_latitude_deg"
    )
    assert data["t_s"][:-1].tolist() == list(range(0, 5821, 60))
    assert data["arg_latitude_deg"][-1] == pytest.approx(90, abs=1e-7)
    expected = mainprob.propagate(orbit(), data["t_s"])
    assert distance(positions(data), expected.position).max() < 1.5e-9
    assert distance(velocities(data), expected.velocity).max() < 1.5e-12


@pytest.mark.parametrize(
    ("options", "times"),
    [
        (["--span", "2min"], [0, 60, 120]),
        (["--span", "0.3", "--step", "0.1"], [0, 0.1, 0.2, 0.3]),
        (["--span", "-130", "--start", "1 MIN"], [60, 0, -60, -70]),
        (["--span", "0"], [0]),
        (["--span", "1e-7"], [0, 1e-7]),
        (["--start", "2025-12-31T23:00", "--span", "1d", "--step", "20h"], [-3600, 68400, 82800]),
    ],
)
def test_time_grids(options, times):
    assert rows(*options, text=DATED)["t_s"].tolist() == times


@pytest.mark.parametrize("method", ["full", "precise", "printed", "numeric"])
@pytest.mark.parametrize("e", [0, 0.8])
def test_angles_and_times_mix(method, e):
    text = config(f"method: {method}", p=7000 * (1 + e), e=e)
    data = rows(
        "--start",
        "3 d" if method != "numeric" else "2 h",
        "--span",
        "-1 rev",
        "--step",
        "90 deg",
        text=text,
    )
    assert np.diff(data["arg_latitude_deg"]) % 360 == pytest.approx([270] * 4, abs=1e-6)
    data = rows("--start", "0.5 rev", "--span", "1 h", "--step", "0.1 rad", text=text)
    assert data["arg_latitude_deg"][:2] == pytest.approx([270, 270 + np.degrees(0.1)], abs=1e-6)
    assert np.ptp(data["t_s"]) == pytest.approx(3600)


def test_defaults_of_open_orbits_and_short_arcs():
    for e in (0.99, 1, 3):
        assert rows(text=config(p=7000 * (1 + e), e=e))["t_s"][-1] == 21600
    result = run("propagate", "-", "--method", "simplified", "--strict", stdin=config())
    assert float(result.stdout.split(",")[-1]) == pytest.approx(90 + np.degrees(1))
    far = rows("--start", "30 d", "--span", "-10 deg", "--step", "5 deg", text=config(p=28000, e=3))
    assert np.diff(far["arg_latitude_deg"]) == pytest.approx([-5, -5], abs=1e-6)
    assert "--span: an advance of 360° from the epoch is beyond" in refused(
        "propagate", "-", "--span", "1rev", stdin=config(p=28000, e=3)
    )


def test_listed_times_keep_their_order(file):
    times = file("t_s\n600\n\n-5.5\n2026-01-01T01:00:00Z\n600 # again\n2 min\n", "times")
    assert rows("--times", times, text=DATED)["t_s"].tolist() == [600, -5.5, 3600, 600, 120]
    assert table("propagate", file(DATED), "--times", "-", stdin="3\n1\n")["t_s"].tolist() == [3, 1]
    assert "cannot go with --step" in refused(
        "propagate", "-", "--times", times, "--step", 1, stdin=DATED
    )
    assert "times:5: a date needs" in refused("propagate", "-", "--times", times, stdin=config())
    assert "<stdin>:2: '1,5' is ambiguous" in refused(
        "propagate", file(DATED), "--times", "-", stdin="3\n1,5\n"
    )


def test_singular_rows_print_no_nan_and_no_360(kernel):
    kepler = "body: {mu: 398600, radius: 6378, j2: 0}\nspan: 1 h"
    assert np.isinf(rows(text=config(kepler, e=1, p=14000))["a_km"]).all()
    data = rows(text=config(kepler, e=0.01, i=10, raan=-1e-13, argp=0))
    assert max(data["raan_deg"].max(), data["argp_deg"].max()) < 360


@pytest.mark.parametrize("method", ["full", "precise", "printed"])
def test_blocks_join_up(method, kernel):
    data = rows(
        "--start",
        "-20 d",
        "--span",
        "50 d",
        "--step",
        "90",
        "--columns",
        "position",
        "--method",
        method,
    )
    assert (
        distance(positions(data), mainprob.propagate(orbit(), data["t_s"], method).position).max()
        < 2e-9
    )


def test_warnings_and_strict():
    options = "propagate", "-", "--span", "100 d", "--step", "10 d"
    result = run(*options, stdin=config())
    assert result.stderr.count("\n") == 1
    assert "use method precise" in result.stderr
    assert "--strict" in refused(*options, "--strict", stdin=config())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--step", "1e-9"], "--step: 5.83e+12 rows is over the limit"),
        (["--span", "1e17"], "over the limit"),
        (["--columns", "positon"], "did you mean 'position'"),
        (["--start", "2026-01-01"], "--start: a date needs an orbit with an epoch"),
        (["-o", "/no/such/folder/out.csv"], "cannot write"),
        (["-o", "out.xlsx"], "--format"),
        (["--format", "oem"], "needs an epoch"),
        (["--scheduler", "local"], "folder"),
    ],
)
def test_bad_usage(options, words):
    assert words in refused("propagate", "-", *options, stdin=config())


EXAMPLES = sorted(path for path in CONFIGS.iterdir() if path.suffix != ".cdm")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_fit_a_terminal(path):
    strict = [] if path.name == "receiver.csv" else ["--strict"]  # that log has no velocities
    result = run("propagate", path, "--format", "table", *strict)
    assert max(map(len, result.stdout.splitlines())) <= 80
    model = "EGM2008" if "\nforces:" in path.read_text() else "J2 0.00108262668"
    assert all(word in result.stdout for word in ("method", model, "⋮", "--format csv"))


def test_a_name_stays_text():
    text = DATED + 'name: "[red]x[/red]\\e[2J\\nREF_FRAME = TEME"'
    for kind in ("table", "oem"):
        output = run("propagate", "-", "--format", kind, stdin=text).stdout
        assert "[red]x[/red] [2J REF_FRAME = TEME" in output
    assert (
        run("compare", "-", stdin=config("name: =1+1")).stdout.splitlines()[1].startswith("'=1+1,")
    )


@unix
def test_a_terminal_gets_tables():
    import pty

    ours, theirs = pty.openpty()
    subprocess.run(
        [*COMMAND, "propagate", CONFIGS / "leo.yaml", "--span", "0"], stdout=theirs, check=True
    )
    os.close(theirs)
    shown = b""
    # A terminal hands its text over in pieces, and on Linux ends with an error.
    with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
        while piece := terminal.read(9999):
            shown += piece
    assert "osculating elements" in shown.decode()


def test_a_closed_pipe_ends_it_quietly():
    command = [*COMMAND, "propagate", CONFIGS / "leo.yaml", "--step", "0.001"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(PATIENCE), process.stderr.read()) == (0, b"")


@unix
@pytest.mark.parametrize("number", [2, 15, 1], ids=["SIGINT", "SIGTERM", "SIGHUP"])
def test_an_interruption_leaves_the_old_file(number, tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    command = [*COMMAND, "propagate", CONFIGS / "leo.yaml", "--step", "0.001", "-o", target]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as process:
        while (
            not any(path.stat().st_size > 3 for path in tmp_path.iterdir())
            and process.poll() is None
        ):
            time.sleep(0.02)
        process.send_signal(number)
        assert process.wait(PATIENCE) == 128 + number
        assert b"Traceback" not in process.stderr.read()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@unix
def test_a_full_disk_leaves_the_old_file(tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    script = (
        "import resource, mainprob.cli as c; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999)); c.main()"
    )
    result = python(script, "propagate", CONFIGS / "leo.yaml", "-o", target)
    assert (result.returncode, result.stderr.count("\n"), "cannot write" in result.stderr) == (
        1,
        1,
        True,
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@unix
def test_pipes_links_and_dev_stdout(tmp_path):
    expected, got = run("propagate", "-", stdin=DATED).stdout, []
    assert run("propagate", "-", "-o", "/dev/stdout", stdin=DATED).stdout == expected
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = threading.Thread(target=lambda: got.append(pipe.read_text()))
    reader.start()
    run("propagate", "-", "-o", pipe, stdin=DATED)
    reader.join()
    (link := tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    run("propagate", "-", "-o", link, stdin=DATED)
    assert (got, link.is_symlink(), link.read_text()) == ([expected], True, expected)


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("matplotlib", "plot", ["plot", "--kind", "orbit", "-o", "x.png"]),
        ("pyarrow", "cluster", ["propagate", "--format", "parquet"]),
        ("distributed", "cluster", ["propagate", "--scheduler", "local", "-o", "x"]),
    ],
)
def test_a_missing_extra_gives_its_install_command(module, extra, arguments):
    result = python(
        f"import sys, mainprob.cli as c; sys.modules[{module!r}] = None; c.main()",
        *arguments,
        CONFIGS / "leo.yaml",
    )
    assert result.returncode == 2
    assert f"pip install '{CONFIGS.parent}[{extra}]'" in result.stderr


def test_an_input_is_never_written_over(file):
    path = file(config(), "orbit.csv")
    assert "is an input of this run" in refused("propagate", path, "-o", path)
    assert mainprob.load(path).elements.p == 7000


def test_tables_round_no_angle_to_360_and_show_fractions_of_a_second():
    text = config("epoch: 2026-01-01", argp=0, true_anomaly=-1e-6)
    output = run("propagate", "-", "--span", 0.5, "--format", "table", stdin=text).stdout
    assert "360.0" not in output
    assert "2026-01-01T00:00:00.500" in output
