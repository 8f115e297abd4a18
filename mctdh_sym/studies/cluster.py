"""Running the points of a scan on a Dask cluster, whose workers need not share a disk with the client."""

from __future__ import annotations

import inspect
import os
import sys
import time
import uuid
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from hamiltonians.errors import InputError
from mctdh_sym.export import replacing
from mctdh_sym.jobs.machine import size_text
from mctdh_sym.studies.cluster_worker import MEMORY_ADVICE, bundle, contents_of, run_apart, total_starts
from mctdh_sym.studies.points import Point
from mctdh_sym.studies.work import Work, failure_text

_POLL_SECONDS = 1.0
# A paused worker that can free memory, by spilling or collecting it, has done so by then.
_PATIENCE_SECONDS = 15.0
_NO_WORKERS = "The cluster has no workers; the scan waits for them. If none come, see their jobs' logs."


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
    tasks, watch = _Tasks(client, work, points, threads), _Watch(client)
    try:
        for path in points:
            tasks.submit(path)
        while tasks.paths:
            try:
                future = tasks.ended.get(timeout=_POLL_SECONDS)
            except Empty:
                if stalled := watch.stalled_workers():
                    yield from tasks.leave_paused(stalled)
                continue
            watch.progressed()
            yield from tasks.finish(future)
    finally:
        tasks.release()


class _Tasks:
    """The points that are on the cluster."""

    def __init__(self, client: Any, work: Work, points: Mapping[Path, Point], threads: int | None) -> None:
        self._client, self._points, self._threads = client, points, threads
        initial = work.initial and work.initial.path.read_bytes()
        # A task, not scattered data: the scheduler can make it again when the workers that held it are gone.
        self._shared = client.submit(bundle, work, initial, pure=False)
        self._ledger = f"mctdh-sym-{uuid.uuid4().hex}"
        self._starts_when_blamed: dict[Path, int] = {}
        self.paths: dict[Any, Path] = {}
        self.ended: SimpleQueue[Any] = SimpleQueue()

    def submit(self, path: Path) -> None:
        point = tuple(self._points[path].items())
        arguments = self._shared, point, contents_of(path), self._threads, self._ledger
        future = self._client.submit(run_apart, *arguments, pure=False)
        self.paths[future] = path
        future.add_done_callback(self.ended.put)

    def finish(self, future: Any) -> Iterator[tuple[Path, str]]:
        """Store the outcome of a task that has ended, unless its point deserves another."""
        from distributed import KilledWorker

        if (path := self.paths.pop(future, None)) is None:
            return
        try:
            failure, contents = future.result()
        except KilledWorker:
            if self._try_again(path):
                return
            failure, contents = f"Dask's workers died before they began it; {MEMORY_ADVICE}", None
        except Exception as error:
            failure, contents = failure_text(error), None
        finally:
            future.release()
        if contents is not None:
            with replacing(path) as scratch, open(scratch, "wb") as file:
                file.write(contents)
                file.flush()
                os.fsync(file.fileno())
        yield path, failure

    def _try_again(self, path: Path) -> bool:
        """Submit a point that Dask has blamed, unless no point has started since it last did.

        Dask blames all the tasks that wait on a worker that dies. A guilty point gives up by itself.
        """
        starts = total_starts(self._client, self._ledger)
        if self._starts_when_blamed.get(path) == starts:
            return False
        self._starts_when_blamed[path] = starts
        if self._shared.status == "error":
            self._shared.retry()
        self.submit(path)
        return True

    def leave_paused(self, workers: Sequence[Mapping[str, Any]]) -> Iterator[tuple[Path, str]]:
        """Take all points back from a stalled cluster, for a worker that runs or else to fail them."""
        paths, self.paths = self.paths, {}
        held, limit = size_text(workers[0]["metrics"]["memory"]), size_text(workers[0]["memory_limit"])
        for future, path in paths.items():
            future.release()
            if any(worker["status"] == "running" for worker in workers):
                self.submit(path)
            else:
                yield path, f"Dask has paused all workers (one holds {held} of its {limit}); {MEMORY_ADVICE}"

    def release(self) -> None:
        for future in (self._shared, *self.paths):
            future.release()
        if self._client.status == "running":
            with suppress(OSError):
                self._client.set_metadata(self._ledger, {})


class _Watch:
    """Looks at the workers while no point ends. Dask itself would wait for ever, and in silence."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._had_workers = True
        self.progressed()

    def progressed(self) -> None:
        self._since = time.monotonic()

    def stalled_workers(self) -> list[Mapping[str, Any]]:
        """All the workers, if for long some have been paused and none has been at work."""
        info = self._client.scheduler_info
        # Newer releases of Dask list five workers unless they are asked for all.
        everyone = {"n_workers": -1} if "n_workers" in inspect.signature(info).parameters else {}
        workers = list(info(**everyone).get("workers", {}).values())
        if self._had_workers and not workers:
            print(_NO_WORKERS, file=sys.stderr)
        self._had_workers = bool(workers)
        counts = [worker["metrics"].get("task_counts", {}) for worker in workers]
        busy = any(count.get("executing") or count.get("long-running") for count in counts)
        if busy or not any(worker["status"] == "paused" for worker in workers):
            self.progressed()
        if time.monotonic() - self._since < _PATIENCE_SECONDS:
            return []
        self.progressed()
        return workers
