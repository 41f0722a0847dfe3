"""Jobs on a real Dask cluster, on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
from ephemerides import motion, oem
from messages import set_lines
from support import (
    COMMAND,
    CONFIGS,
    PATIENCE,
    ROOT,
    config,
    distance,
    positions,
    refused,
    run,
    table,
)

distributed = pytest.importorskip("distributed")
parquet = pytest.importorskip("pyarrow.parquet")

from mainprob import InputError, PropagationError  # noqa: E402
from mainprob.output import cluster as worker  # noqa: E402
from mainprob.output.cluster import (  # noqa: E402
    Order,
    close_folder,
    do_part,
    job_mark,
    local_cluster,
    open_folder,
    release,
)

JOB = [
    "propagate",
    CONFIGS / "constellation.csv",
    "--span",
    "1 d",
    "--step",
    "2",
    "--columns",
    "position",
]
SHORT = *JOB[:2], "--span", "3h", "--step", "2", "--columns", "position"


@pytest.fixture(scope="module")
def cluster():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAINPROB_KERNEL", "numpy")
        with local_cluster(2) as running:
            yield running


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("single") / "all.parquet"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAINPROB_KERNEL", "numpy")
        run(*JOB, "-o", path)
    return parquet.read_table(path)


def parts(folder):
    return sorted(folder.glob("part-*.parquet"))


def wait_for_a_part(folder):
    deadline = time.monotonic() + PATIENCE
    while not parts(folder) and time.monotonic() < deadline:
        time.sleep(0.005)


def test_a_local_cluster_gives_the_single_process_result(tmp_path, monkeypatch):
    monkeypatch.setenv("MAINPROB_KERNEL", "numpy")
    run(*SHORT, "-o", alone := tmp_path / "all.parquet")
    command = [*COMMAND, *SHORT, "--scheduler", "local", "-o", folder := tmp_path / "parts"]
    result = subprocess.run(command, capture_output=True, check=True)
    assert (result.stdout, result.stderr, len(parts(folder)) > 1) == (b"", b"", True)
    assert parquet.read_table(folder).equals(parquet.read_table(alone), check_metadata=True)


def test_it_listens_on_loopback_and_serves_no_http(cluster):
    import psutil

    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = {
        c.laddr for process in processes for c in process.net_connections() if c.status == "LISTEN"
    }
    nannies = cluster.workers.values()
    addresses = [
        cluster.scheduler_address,
        *(a for n in nannies for a in (n.address, n.worker_address)),
    ]
    assert {f"tcp://{ip}:{port}" for ip, port in listening} == set(addresses)
    assert {ip for ip, _ in listening} == {"127.0.0.1"}


@pytest.mark.skipif(os.name != "posix", reason="needs Unix")
def test_an_interrupted_run_is_finished_by_the_next(cluster, expected, tmp_path):
    options = "--scheduler", cluster.scheduler_address, "-o", tmp_path
    with subprocess.Popen([*COMMAND, *JOB, *options]) as process:
        wait_for_a_part(tmp_path)
        process.kill()
    before = {path: path.stat().st_ino for path in parts(tmp_path)}
    run(*JOB, *options)
    assert 0 < len(before) < len(parts(tmp_path))
    assert all(path.stat().st_ino == inode for path, inode in before.items())
    assert parquet.read_table(tmp_path).equals(expected)
    assert "a different job" in refused(*JOB, *options, "--method", "precise")


@pytest.mark.skipif(os.name != "posix", reason="needs Unix")
def test_a_worker_killed_midway(cluster, expected, tmp_path):
    done_by_then = []

    def kill():
        wait_for_a_part(tmp_path)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        done_by_then.extend(parts(tmp_path))

    (killer := threading.Thread(target=kill)).start()
    run(*JOB, "--scheduler", cluster.scheduler_address, "-o", tmp_path)
    killer.join()
    assert len(done_by_then) < len(parts(tmp_path))
    assert parquet.read_table(tmp_path).equals(expected)
    assert not list(tmp_path.glob(".*"))


def test_a_folder_of_other_files_is_left_alone(cluster, tmp_path):
    (tmp_path / "notes.txt").touch()
    assert "holds other files" in refused(
        *JOB, "--scheduler", cluster.scheduler_address, "-o", tmp_path
    )
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_an_unreachable_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr("mainprob.output.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"no Dask scheduler at '{address}'" in refused(
            *JOB, "--scheduler", address, "-o", tmp_path
        )


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_folder_that_the_workers_do_not_share(cluster, client, tmp_path):
    def move_apart():
        import mainprob.output.cluster

        mainprob.output.cluster._LAG_SECONDS = 0
        (tmp_path / str(os.getpid())).mkdir()
        os.chdir(tmp_path / str(os.getpid()))

    client.run(move_apart)
    options = "--scheduler", cluster.scheduler_address, "-o", "/proc/self/cwd/states"
    assert "do not share the folder" in refused(*SHORT, *options)
    assert not [*tmp_path.rglob("_SUCCESS"), *tmp_path.rglob("*.parquet")]


def test_success_is_written_only_over_every_part(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "_LAG_SECONDS", 0)
    order = Order(str(tmp_path), "_job-0", release(), {}, 0.0)
    for name in ("_job-0", "_SUCCESS", "part-000000.parquet", "part-000002.parquet"):
        (tmp_path / name).touch()
    open_folder(order, ".probe")
    with pytest.raises(PropagationError, match=r"1 of 3 parts, such as part-000001"):
        close_folder(order, 3)
    assert not (tmp_path / "_SUCCESS").exists()
    with pytest.raises(InputError, match=r"not 0\.0\.1"):  # as for a worker that joins late
        do_part(order._replace(release="0.0.1"), "part", b"unreadable", False, 1)


@pytest.mark.parametrize("which", [0, 1])
def test_one_worker_of_another_version(which, cluster, client, tmp_path):
    def pretend(version):
        import mainprob.output.cluster as module

        real = vars(module).setdefault("real_release", module.release)
        module.release = real if version is None else lambda: version

    client.run(pretend, "0.0.1", workers=[sorted(client.nthreads())[which]])
    try:
        said = refused(*SHORT, "--scheduler", cluster.scheduler_address, "-o", tmp_path)
    finally:
        client.run(pretend, None)
    assert "has mainprob 0.0.1, not " in said
    assert not parts(tmp_path)


def falling(number="70127", drag=" 20000-2"):
    low = " 53.0000 120.0000 0002000  80.0000 280.0000 16.20000000"
    return set_lines(elements=low, drag=drag, number=number)


def test_orbits_that_end_are_summed_up_in_one_warning(cluster, file, tmp_path):
    """Most of their blocks, and some whole parts, have no rows at all."""
    sets = falling() + set_lines() + falling("70128")
    job = "propagate", file(sets), "--method", "sgp4", "--span", "80d", "--columns", "position"
    options = "--scheduler", cluster.scheduler_address, "-o", (folder := tmp_path / "parts")
    warning = run(*job, "-o", tmp_path / "all.parquet").stderr
    assert warning.count("2 orbits end within the run") == 1
    refused(*job, *options, "--strict")
    assert not (folder / "_SUCCESS").exists()
    for _ in range(2):  # the second time it finds every part written
        assert run(*job, *options).stderr == warning
    assert parquet.read_table(folder).equals(parquet.read_table(tmp_path / "all.parquet"))


def weather(flux):
    header = "DATE,F10.7_OBS,F10.7_DATA_TYPE," + ",".join(f"AP{n}" for n in range(1, 9))
    days = np.arange("2025-10-01", "2026-02-01", dtype="M8[D]")
    return "\n".join([header, *(f"{day},{flux},OBS{',4' * 8}" for day in days)])


def test_workers_take_the_clients_weather_and_orientation(cluster, file, tmp_path):
    low = config("epoch: 2026-01-01\nframe: GCRF\nforces: {gravity: 8, drag: 0.02}", p=6750)
    job = "propagate", file(low), "--span", "3h", "--step", "1h", "--columns", "position"
    own = "--weather", file(weather(70), "quiet.csv"), "--eop", "none"
    run(*job, *own, "--scheduler", cluster.scheduler_address, "-o", tmp_path / "parts")
    found = parquet.read_table(tmp_path / "parts")
    assert b"space weather of quiet.csv" in found.schema.metadata[b"forces"]
    assert distance(positions(found), positions(table(*job, *own))).max() < 1e-8
    for part in (own[:2], own[2:]):
        assert distance(positions(found), positions(table(*job, *part))).max() > 1e-6


def test_workers_fly_the_burns(cluster, tmp_path):
    options = "--step", "0.1", "--columns", "position,burns"
    job = "propagate", CONFIGS / "hohmann.yaml", *options
    run(*job, "-o", tmp_path / "all.parquet")
    run(*job, "--scheduler", cluster.scheduler_address, "-o", folder := tmp_path / "parts")
    found, alone = parquet.read_table(folder), parquet.read_table(tmp_path / "all.parquet")
    assert len(parts(folder)) > 1
    assert distance(positions(found), positions(alone)).max() < 1e-8
    assert found["dv_km_s"][-1].as_py() == pytest.approx(0.1084)
    assert found["mass_kg"].equals(alone["mass_kg"])


def test_the_mark_covers_all_that_decides_the_rows(monkeypatch, file, tmp_path):
    marks = []
    monkeypatch.setattr(
        "mainprob.output.cluster.write_parts", lambda job, *_: marks.append(job_mark(job))
    )

    def mark(text, *options):
        run("propagate", file(text), "--span", "1h", *options, "--scheduler", "-", "-o", tmp_path)
        return marks[-1]

    rows = "epoch,a,e,i,raan,argp,true_anomaly,drag\n2026-01-01,7000,0,50,0,0,0,{}\n"
    rows = (rows + "2026-01-01,7100,0,50,0,0,0,{}\n").format
    perturbed = "--method", "perturbed", "--columns", "position"
    mark(rows(0.01, 0.02), *perturbed)
    mark(rows(0.02, 0.01), *perturbed)
    mark(rows(0.02, 0.01), *perturbed, "--force", "solar_flux=150.0001")
    mark(rows(0.02, 0.01), *perturbed, "--eop", "none")
    mark(rows(0.02, 0.01), *perturbed, "--force", "solar_flux=150")
    for flux in (100, 101):
        mark(rows(0.02, 0.01), *perturbed, "--weather", file(weather(flux), "weather.csv"))
        mark(config(f"epoch: 2026-01-01\nforces: {{empirical: {{along: {flux}}}}}"))
    times, states = motion("low", 60, 70)
    for last in (0, 1e-6):
        mark(oem(times, states + last * (times == 3000)[:, None]), "--method", "interpolate")
    hohmann = (CONFIGS / "hohmann.yaml").read_text()
    for old, new in (
        ("", ""),
        ("54.0 m/s", "54.1 m/s"),
        ("120 kg", "121 kg"),
        ("30 min", "31 min"),
    ):
        mark(hohmann.replace(old, new))
    mark(rows(0, 0), "--site", "10,20")
    mark(rows(0, 0), "--site", "10,21")
    mark(rows(0, 0), "--site", "10,21", "--eop", "none")
    mark(falling(), "--method", "sgp4")
    mark(falling(drag=" 20001-2"), "--method", "sgp4")
    assert len(set(marks)) == len(marks)
    assert mark(rows(0.01, 0.02)) == mark(rows(0.02, 0.01), "--eop", "none")


@pytest.mark.skipif(os.name != "posix", reason="needs Unix")
def test_ctrl_c_on_a_local_cluster_is_one_line(tmp_path):
    command = [*COMMAND, *JOB, "--step", "1", "--scheduler", "local", "-o", tmp_path]
    # A shell's background job ignores SIGINT, and so would its children.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, start_new_session=True, preexec_fn=heed
    ) as process:
        wait_for_a_part(tmp_path)
        os.killpg(process.pid, signal.SIGINT)
        assert process.stderr.read() == b"mainprob: error: interrupted\n"
    assert process.returncode == 130


def test_a_folder_of_the_first_release_is_taken_over_if_its_rows_agree(cluster, file, tmp_path):
    release, folder = ROOT / "tests" / "data" / "release-0.1.0", tmp_path / "parts"
    shutil.copytree(release / "parts", folder)
    names, content = set(os.listdir(folder)), parts(folder)[0].read_bytes()
    options = "--step", "5min", "--scheduler", cluster.scheduler_address, "-o", folder
    leo = (release / "leo.yaml").read_text()
    others = leo.replace("raan: 30", "raan: 30.00001"), leo.replace("00:00:00Z", "00:00:01Z")
    for text, span in ((leo, "2h"), *((other, "1h") for other in others)):
        said = refused("propagate", file(text), "--span", span, *options)
        assert "mainprob 0.1.0 wrote it, and its rows differ" in said
        assert set(os.listdir(folder)) == names
    (folder / "_SUCCESS").unlink()
    for is_first in (True, False):
        said = run("propagate", file(leo), "--span", "1h", *options).stderr
        assert ("they stay" in said) == is_first
    assert (parts(folder)[0].read_bytes(), len(os.listdir(folder))) == (content, len(names))


def test_a_folder_with_the_second_releases_density_is_finished_with_a_warning(
    cluster, file, tmp_path
):
    release, folder = ROOT / "tests" / "data" / "release-0.2.0", tmp_path / "parts"
    shutil.copytree(release / "parts", folder, ignore=shutil.ignore_patterns("_SUCCESS"))
    rows, content = (release / "drag.csv").read_text(), parts(folder)[0].read_bytes()
    options = "--span", "1h", "--step", "20min", "--force", "gravity=8", "-o", folder
    options += "--scheduler", cluster.scheduler_address
    assert "or give its --force solar_flux=120" in refused("propagate", file(rows), *options)
    options += "--force", "solar_flux=120"
    for other in (rows.replace("6828", "6828.01"), rows.replace("50,0.02", "50,0.005")):
        assert "its rows differ" in refused("propagate", file(other), *options)
    assert "before it was corrected" in run("propagate", file(rows), *options).stderr
    assert (folder / "_SUCCESS").exists()
    assert parts(folder)[0].read_bytes() == content
