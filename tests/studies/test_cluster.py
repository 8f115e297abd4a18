"""Scans on a real Dask scheduler with worker processes, on loopback."""

import logging
import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import pytest
from job_samples import QUENCH, TRAP, command, edited, saved

import mctdh_sym as ms
from mctdh_sym.jobs import parse_job
from mctdh_sym.jobs.memory import estimates

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@contextmanager
def local_client(**options):
    options = {"n_workers": 1, "threads_per_worker": 1, "silence_logs": logging.CRITICAL} | options
    with (
        distributed.LocalCluster(**LOOPBACK, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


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
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ms.InputError, match="cannot reach"):
            ms.scan(saved(tmp_path, TRAP), {"g": [1]}, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()


# A preload for workers: the point g = 0 ends its worker, as the system does one that is out of memory.
FATAL = """
import os
from mctdh_sym.studies import cluster_worker, work

cluster_worker.run_point = lambda *given: work.run_point(*given) if given[1]["g"] else os._exit(1)
"""


@pytest.mark.slow
def test_a_point_that_kills_its_workers_fails_alone(tmp_path):
    # Dask gives up here after two deaths, on all the points that wait.
    # And it would close a nanny whose worker is slow to come back.
    settings = {"scheduler.allowed-failures": 1, "deploy.lost-worker-timeout": "600s"}
    with (
        dask.config.set({f"distributed.{key}": value for key, value in settings.items()}),
        local_client(preload=[FATAL], threads_per_worker=2) as client,
        pytest.warns(UserWarning, match="g = 0: failed: 3 workers died while they ran it"),
    ):
        outcome = ms.scan(saved(tmp_path, TRAP), {"g": [0, 1, 2, 3]}, tmp_path / "out", scheduler=client)
    assert outcome["status"] == ["failed", "done", "done", "done"]


def pause(dask_worker):
    dask_worker.monitor.get_process_memory = lambda: 0.9 * dask_worker.memory_manager.memory_limit


def test_the_memory_limit_of_a_worker_is_heeded(tmp_path, monkeypatch):
    job = saved(tmp_path, edited(TRAP, "points = 32", 'points = "n"', "w = 1", "w = 1\nn = 32"))
    need = estimates(parse_job(job.read_text(), {"n": 2**19}, to_run=False))[0].least
    monkeypatch.setattr("mctdh_sym.studies.cluster._PATIENCE_SECONDS", 1)
    with local_client(memory_limit=int(need / 0.9)) as client:
        with pytest.warns(UserWarning, match="would need .* Dask stops this worker at .* 1.25 times"):
            outcome = ms.scan(job, {"n": [32, 2**19]}, tmp_path / "out", scheduler=client)
        assert outcome["status"] == ["done", "failed"]

        client.run(pause)
        while next(iter(client.scheduler_info()["workers"].values()))["status"] != "paused":
            time.sleep(0.05)
        with pytest.warns(UserWarning, match="Dask has paused all workers"):
            outcome = ms.scan(job, {"n": [32, 40]}, tmp_path / "out", scheduler=client)
        assert outcome["status"] == ["done", "failed"]


SBATCH = """#!/bin/sh
cp "$1" "$JOBS/script-$$"
export SLURM_CPUS_PER_TASK=$(sed -n 's/^#SBATCH --cpus-per-task=//p' "$1")
unset TMPDIR
setsid bash "$JOBS/script-$$" > "$JOBS/log-$$" 2>&1 < /dev/null &
touch "$JOBS/running-$!"
echo "Submitted batch job $!"
"""
SCANCEL = """#!/bin/bash
rm "$JOBS/running-$1" && kill -KILL -- "-$1"
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins use setsid")
def test_the_slurm_recipe_of_the_docs(tmp_path, monkeypatch, capsys):
    jobqueue = pytest.importorskip("dask_jobqueue")
    for name, script in ("sbatch", SBATCH), ("scancel", SCANCEL):
        saved(tmp_path, script, name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("JOBS", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    extra = ["--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"]
    on_loopback = partial(jobqueue.SLURMCluster, scheduler_options=LOOPBACK, worker_extra_args=extra)
    monkeypatch.setattr(jobqueue, "SLURMCluster", on_loopback)
    saved(tmp_path, edited(TRAP, "g = 0.5", "g = 0\nA0 = 0", "w^2*x^2/2", "x^2/2 + A0"))
    page = (Path(__file__).parents[2] / "docs/scans.md").read_text(encoding="utf-8")
    (recipe,) = re.findall(r"```python\n(from dask_jobqueue.*?)```", page, re.DOTALL)

    exec(edited(recipe, "=8,", "=2,", "jobs=4", "jobs=1", ":41", ":3"), {})
    assert "3 done" in capsys.readouterr().out
    for shift in 0, 50, 100:
        assert ms.load(f"pulses/A0={shift}.h5")["ground"].energy == pytest.approx(1 + 2 * shift, abs=1e-9)
    assert len(list(tmp_path.glob("script-*"))) == 1
    assert not list(tmp_path.glob("running-*"))
