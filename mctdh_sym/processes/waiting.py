"""Waiting for the other processes: quick on a core of one's own, and in nobody's way on a shared one."""

from __future__ import annotations

import math
import os
import time

from mpi4py import MPI

# A yield that lasts so long shows that something else wants this core, and has had it for a whole time slice.
# For a while the shortest sleep then takes its place, since a process that wakes is let in at once.
_SLOW_YIELD_SECONDS, _CROWDED_SECONDS, _SHORTEST_SLEEP = 5e-4, 0.25, 1e-6
# After so long at a meeting, or at once on a shared core, it sleeps between looks: for a share of the time so
# far, within bounds.
_EAGER_SECONDS, _NAP_SHARE, _NAP_SECONDS = 0.05, 0.01, (1e-4, 1e-2)

_crowded_until = -math.inf


def _give_way() -> None:
    global _crowded_until
    if (now := time.monotonic()) < _crowded_until:
        time.sleep(_SHORTEST_SLEEP)
        return
    os.sched_yield()
    if (later := time.monotonic()) - now > _SLOW_YIELD_SECONDS:
        _crowded_until = later + _CROWDED_SECONDS


def wait(request: MPI.Request) -> None:
    """For a transfer, to which all processes have come. It moves on only while it is looked at."""
    while not request.Test():
        _give_way()


def waited(request: MPI.Request, seconds: float = math.inf) -> bool:
    """Whether the others came to a meeting within so many seconds."""
    began = time.monotonic()
    while not request.Test():
        if (so_far := time.monotonic() - began) < _EAGER_SECONDS and _crowded_until < began + so_far:
            _give_way()
        elif so_far > seconds:
            return False
        else:
            time.sleep(min(max(_NAP_SHARE * so_far, _NAP_SECONDS[0]), _NAP_SECONDS[1]))
    return True
