"""Running the points of a scan in processes on this machine."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from mctdh_sym.studies.points import Point
from mctdh_sym.studies.work import Work, run_point

# As the command line does for its own process: a stage starts BLAS threads only if it has work for them.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}
_DIED = "its worker process died, perhaps for lack of memory"


def run_locally(
    work: Work, points: Mapping[Path, Point], workers: int, threads: int
) -> Generator[tuple[Path, str]]:
    """Yield each point's file as it ends, with why it failed or "".

    Each worker is a pool of its own, because a pool that loses a process fails all the work that it has.
    When the generator is closed, or this process dies, the workers write a checkpoint and end.
    """
    lifeline, held_end = Pipe(duplex=False)

    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, initializer=_follow, initargs=(lifeline,), env=_ENVIRONMENT)

    waiting = list(points)[::-1]
    idle = [new_pool() for _ in range(workers)]
    running: dict[Future, tuple[Path, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                path, pool = waiting[-1], idle.pop()
                try:
                    running[pool.submit(run_point, work, points[path], path.absolute(), threads)] = path, pool
                    waiting.pop()
                except BrokenProcessPool:  # it died between two points
                    idle.append(new_pool())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                path, pool = running.pop(future)
                idle.append(pool)
                yield path, _DIED if isinstance(future.exception(), BrokenProcessPool) else future.result()
    finally:
        for pool in idle:
            pool.shutdown()
        held_end.close()
        for _, pool in running.values():
            pool.shutdown()
        lifeline.close()


def _follow(lifeline: Any) -> None:
    """In a worker: turn the end of the lifeline into SIGTERM, on which a run checkpoints and stops."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the scan too, which lets go
    threading.Thread(target=watch, daemon=True).start()
