"""Scans on a real Dask scheduler with worker processes, on loopback."""

import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest
from job_samples import QUENCH, TRAP, command, edited, saved

import mctdh_sym as ms

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path_factory):
    """A client, and the worker processes by name. Each works in a folder of its own."""
    with ExitStack() as stack:
        scheduler = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        )
        stack.enter_context(scheduler)
        client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        workers = {}
        for name in ("first", "second"):
            options = f"--name {name} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
            options += " --dashboard-address 127.0.0.1:0 --local-directory ."
            workers[name] = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "distributed.cli.dask_worker",
                    scheduler.scheduler_address,
                    *options.split(),
                ],
                cwd=tmp_path_factory.mktemp(name),
                stderr=subprocess.DEVNULL,
            )
            stack.callback(workers[name].wait)
            stack.callback(workers[name].kill)
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_a_killed_worker_leaves_the_table_of_a_serial_run(cluster, tmp_path, monkeypatch):
    client, workers = cluster
    # All paths are relative to a folder that the workers are not in.
    monkeypatch.chdir(tmp_path)
    ms.run(saved(tmp_path, TRAP), "first.h5")
    (tmp_path / "v.txt").write_text("".join(f"{x} {x * x / 2}\n" for x in range(-7, 8)))
    text = edited(
        QUENCH, '"w^2*x^2/2"', '{ file = "v.txt" }', 'w = "2*w"', 'g = "2*g"', "time = 0.5", "time = 3"
    )
    saved(tmp_path, text + '[initial]\nfile = "first.h5"')
    arguments = ["scan", "job.toml", "--vary", "M=2,40", "--vary", "g=0.1:0.6:6", "-o"]
    at_the_kill = []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 120
        while not list(tmp_path.glob("dask/M*.h5")) and time.monotonic() < deadline:
            time.sleep(0.01)
        names = {address: info["name"] for address, info in client.scheduler_info()["workers"].items()}
        busy = next(address for address, tasks in client.processing().items() if tasks)
        workers[names[busy]].kill()
        at_the_kill.append(len(list(tmp_path.glob("dask/M*.h5"))))

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    done = command(*arguments, "dask", "--scheduler", client.scheduler.address)
    killer.join()
    assert 0 < at_the_kill[0] < 6
    assert "6 done, 6 failed" in done.stdout
    assert command(*arguments, "serial", "--workers", "1", "--threads", "1").exit_code == done.exit_code == 3
    assert (tmp_path / "dask/summary.csv").read_text() == (tmp_path / "serial/summary.csv").read_text()

    (tmp_path / "dask" / "M=2,g=0.3.h5").unlink()
    assert ms.scan("job.toml", {"g": [0.3], "M": [2]}, "dask", scheduler=client).converged
    assert client.status == "running"


def test_a_scheduler_that_does_not_answer(tmp_path):
    import dask

    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ms.InputError, match="cannot reach"):
            ms.scan(saved(tmp_path, TRAP), {"g": [1]}, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
