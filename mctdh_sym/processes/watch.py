"""Noticing that a process has been killed. `mpiexec` then ends the others, but `srun` by default does not."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import psutil
from mpi4py import MPI

_LOOK_SECONDS = 1.0
_GRACE_SECONDS = 3.0  # for the launcher to act first, and for the word of a proper end to arrive
_LAST_WORDS_SECONDS = 0.5
_DIED = "Error: process {} has died, perhaps for lack of memory. A result file keeps its last checkpoint.\n"


def watch_neighbour(node: MPI.Comm, needed: Callable[[], bool]) -> None:
    """Each process of a machine watches the next, and aborts all if it vanishes while it is `needed`."""
    me = psutil.Process()
    everyone = node.allgather((MPI.COMM_WORLD.rank, me.pid, me.create_time()))
    rank, pid, created = everyone[(node.rank + 1) % node.size]
    with suppress(psutil.Error):  # in a container of its own, a process has an id that means nothing here
        if pid != me.pid and abs((other := psutil.Process(pid)).create_time() - created) < _LOOK_SECONDS:
            threading.Thread(target=_watch, args=(other, rank, needed), daemon=True).start()


def _watch(other: psutil.Process, rank: int, needed: Callable[[], bool]) -> None:
    with suppress(psutil.NoSuchProcess):
        while other.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_LOOK_SECONDS)
    time.sleep(_GRACE_SECONDS)
    if needed() and not MPI.Is_finalized():
        os.write(2, _DIED.format(rank).encode())  # `sys.stderr` may have been silenced
        abort()


def abort() -> NoReturn:
    """End all processes, once the launcher has had time to pass on what this one wrote."""
    time.sleep(_LAST_WORDS_SECONDS)
    MPI.COMM_WORLD.Abort(1)
    os._exit(1)  # MPICH can return from that before the launcher has acted
