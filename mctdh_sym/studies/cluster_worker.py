"""What a Dask worker does for one point of a scan."""

from __future__ import annotations

import math
import tempfile
import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

from mctdh_sym.jobs.machine import MEMORY_VARIABLE, memory_budget, size_text
from mctdh_sym.studies.points import file_name
from mctdh_sym.studies.work import Work, run_point

MEMORY_ADVICE = "give each worker 1.25 times the peak memory that `mctdh-sym check` shows, and scan again"

# Thread counts and FFT plans belong to the process, so a worker runs one point at a time, on all its threads.
_ONE_AT_A_TIME = threading.Lock()
# A point may lose a worker or two through no fault of its own, as when a batch job's time ends.
_MOST_DEATHS = 3


def contents_of(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None


def bundle(work: Work, initial: bytes | None) -> tuple[Work, bytes | None]:
    return work, initial


def total_starts(client: Any, ledger: str) -> int:
    """How often any point of a scan has been begun."""
    return sum(starts for starts, _ in client.get_metadata(ledger, {}).values())


def run_apart(
    shared: tuple[Work, bytes | None], point: tuple, begun: bytes | None, threads: int | None, ledger: str
) -> tuple[str, bytes | None]:
    """Run a point, unless it keeps killing its workers. Returns why it failed or "", and its result file.

    Args:
        shared: the job, and the file of its initial state.
        point: the names and values of the varied parameters.
        begun: the result of an earlier attempt.
        threads: by default, those of the worker.
        ledger: the key under which the scheduler counts how often each point has started and ended.
    """
    from distributed import get_worker
    from distributed.utils import sync

    worker, keys = get_worker(), [ledger, file_name(dict(point))]
    with _ONE_AT_A_TIME:
        starts, ends = sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=(0, 0))
        if starts - ends >= _MOST_DEATHS:
            cause = "perhaps for lack of memory or wall time"
            return f"{_MOST_DEATHS} workers died while they ran it, {cause}; {MEMORY_ADVICE}", None
        sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=(starts + 1, ends))
        outcome = _run_in_scratch(worker, *shared, dict(point), begun, threads)
        sync(worker.loop, worker.scheduler.set_metadata, keys=keys, value=(starts + 1, ends + 1))
        return outcome


def _run_in_scratch(
    worker: Any,
    work: Work,
    initial: bytes | None,
    point: dict[str, float],
    begun: bytes | None,
    threads: int | None,
) -> tuple[str, bytes | None]:
    budget = _memory_before_pause(worker)
    with tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch, memory_budget(budget):
        path = Path(scratch, "point.h5")
        if begun is not None:
            path.write_bytes(begun)
        if work.initial is not None and initial is not None:
            copy = Path(scratch, "initial.h5")
            copy.write_bytes(initial)
            work = replace(work, initial=replace(work.initial, path=copy))
        failure = run_point(work, point, path, threads or worker.state.nthreads)
        if MEMORY_VARIABLE in failure and math.isfinite(budget):
            failure += f"; Dask stops this worker at {size_text(budget)}, so {MEMORY_ADVICE}"
        return failure, contents_of(path)


def _memory_before_pause(worker: Any) -> float:
    """The bytes at which Dask pauses the worker or, if it is set not to, kills it."""
    import dask.config

    shares = (
        worker.memory_manager.memory_pause_fraction,
        dask.config.get("distributed.worker.memory.terminate"),
    )
    return (worker.memory_manager.memory_limit or math.inf) * min(filter(None, shares), default=math.inf)
