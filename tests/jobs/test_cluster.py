"""Jobs on a real Dask cluster, on loopback."""

import os
import signal
import socket
import subprocess
import threading
import time

import pytest
from support import COMMAND, CONFIGS, refused, run

distributed = pytest.importorskip("distributed")
parquet = pytest.importorskip("pyarrow.parquet")

from mainprob.jobs.cluster import local_cluster  # noqa: E402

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


@pytest.fixture(scope="module")
def cluster():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAINPROB_KERNEL", "numpy")
        with local_cluster(2) as running:
            yield running


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("single") / "all.parquet"
    subprocess.run(
        [*COMMAND, *JOB, "-o", path], env=os.environ | {"MAINPROB_KERNEL": "numpy"}, check=True
    )
    return parquet.read_table(path)


def parts(folder):
    return sorted(folder.glob("part-*.parquet"))


def wait_for_a_part(folder):
    deadline = time.monotonic() + 60
    while not parts(folder) and time.monotonic() < deadline:
        time.sleep(0.005)


def test_a_local_cluster_gives_the_single_process_result(expected, tmp_path):
    result = subprocess.run(
        [*COMMAND, *JOB, "--scheduler", "local", "-o", tmp_path], capture_output=True, check=True
    )
    assert (result.stdout, result.stderr) == (b"", b"")
    assert parquet.read_table(tmp_path).equals(expected, check_metadata=True)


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
    monkeypatch.setattr("mainprob.jobs.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"no Dask scheduler at '{address}'" in refused(
            *JOB, "--scheduler", address, "-o", tmp_path
        )
