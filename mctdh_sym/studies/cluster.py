"""Running the points of a scan on a Dask cluster, whose workers need not share a disk with the client."""

from __future__ import annotations

import os
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from hamiltonians.errors import InputError
from mctdh_sym.export import replacing
from mctdh_sym.studies.points import Point
from mctdh_sym.studies.work import Work, failure_text, run_point

# Thread counts and FFT plans belong to the process, so a worker runs one point at a time, on all its threads.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def connection(scheduler: Any) -> Iterator[Any]:
    """A client for an address or a cluster object; a client is used as it is, and left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'needs Dask: install the extra, as in pip install ".[cluster]"', "--scheduler"
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not (scheduler.strip() if isinstance(scheduler, str) else hasattr(scheduler, "scheduler_address")):
        raise InputError(f"expected an address, a cluster or a client, got {scheduler!r}", "--scheduler")
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}", "--scheduler") from None
    with client:
        yield client


def run_on_cluster(
    work: Work, points: Mapping[Path, Point], client: Any, threads: int | None
) -> Generator[tuple[Path, str]]:
    """Yield each point's file as it arrives, with why it failed or "". Dask redoes a lost worker's points."""
    from distributed import as_completed

    if not client.nthreads():
        print("The cluster has no workers yet; the scan waits for them.", file=sys.stderr)
    # A task, not scattered data: the scheduler can make it again when the workers that held it are gone.
    shared = client.submit(_bundle, work, work.initial and work.initial.path.read_bytes(), pure=False)
    paths = {
        client.submit(_run_apart, shared, tuple(point.items()), _contents(path), threads, pure=False): path
        for path, point in points.items()
    }
    try:
        for future in as_completed(list(paths), loop=client.loop):
            path = paths.pop(future)
            try:
                failure, contents = future.result()
            except Exception as error:  # such as a point that has killed several workers
                failure, contents = failure_text(error), None
            future.release()
            if contents is not None:
                with replacing(path) as scratch, open(scratch, "wb") as file:
                    file.write(contents)
                    file.flush()
                    os.fsync(file.fileno())
            yield path, failure
    finally:
        for future in (shared, *paths):
            future.release()


def _contents(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None


def _bundle(work: Work, initial: bytes | None) -> tuple[Work, bytes | None]:
    return work, initial


def _run_apart(
    shared: tuple[Work, bytes | None], point: tuple, begun: bytes | None, threads: int | None
) -> tuple[str, bytes | None]:
    """On a worker: run in a scratch folder, and hand back the result file."""
    from distributed import get_worker

    (work, initial), worker = shared, get_worker()
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch:
        path = Path(scratch, "point.h5")
        if begun is not None:
            path.write_bytes(begun)
        if work.initial is not None and initial is not None:
            copy = Path(scratch, "initial.h5")
            copy.write_bytes(initial)
            work = replace(work, initial=replace(work.initial, path=copy))
        return run_point(work, dict(point), path, threads or worker.state.nthreads), _contents(path)
