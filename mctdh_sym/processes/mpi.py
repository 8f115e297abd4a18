"""A team of MPI processes.

Each operation begins with a meeting, at which the processes compare what they are about to do. One that has
gone another way is so found out at once, instead of leaving the others to wait or to add unrelated numbers.
"""

from __future__ import annotations

import os
import time
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from mctdh_sym.processes.team import Team, Value

# A process that waits gives way to others at once, and after so long it sleeps between looks.
_EAGER_SECONDS, _NAP_SECONDS = 2e-3, 1e-4
_FEW_BYTES = 2**16  # of all processes' terms of a sum, up to which each adds them all itself


class OutOfStepError(RuntimeError):
    """The processes are no longer doing the same."""


def _wait(request: MPI.Request, patient: bool = False) -> None:
    drowsy = time.monotonic() + _EAGER_SECONDS
    while not request.Test():
        if patient and time.monotonic() > drowsy:
            time.sleep(_NAP_SECONDS)
        else:
            os.sched_yield()


class MpiTeam(Team):
    """The processes of MPI_COMM_WORLD, on a communicator of their own."""

    def __init__(self) -> None:
        self._comm = MPI.COMM_WORLD.Dup()
        self.rank, self.size = self._comm.rank, self._comm.size
        self.on_node = self._comm.Split_type(MPI.COMM_TYPE_SHARED).size

    def _meet(self, *purpose: object) -> None:
        code = zlib.crc32(repr(purpose).encode())
        codes = np.array([code, -code])
        _wait(self._comm.Iallreduce(MPI.IN_PLACE, codes, MPI.MAX), patient=True)
        if codes[0] != -codes[1]:
            raise OutOfStepError(f"the processes are out of step at {purpose[0]}")

    def sum(self, values: Any) -> Any:
        array = np.require(values, requirements="CW")
        self._meet("a sum", array.shape, array.dtype)
        if array.nbytes * self.size <= _FEW_BYTES:
            terms = np.empty((self.size, *array.shape), array.dtype)
            _wait(self._comm.Iallgather(array, terms))
            self.sent += array.nbytes * (self.size - 1)
            return terms.sum(axis=0)
        # MPI does not promise that Allreduce rounds alike everywhere, so each entry is summed in one place.
        flat, counts = array.reshape(-1), self._counts(array.size)
        terms = np.empty((self.size, counts[self.rank]), array.dtype)
        self.exchange(flat, counts, terms.reshape(-1), [counts[self.rank]] * self.size)
        terms.sum(axis=0, out=flat[self.share(array.size)])
        self.complete(flat)
        return array

    def _counts(self, count: int) -> list[int]:
        return np.diff(count * np.arange(self.size + 1) // self.size).tolist()

    def gather(self, value: Value) -> list[Value]:
        self._meet("a gathering")
        return self._comm.allgather(value)

    def broadcast(self, value: Value) -> Value:
        self._meet("a broadcast")
        return self._comm.bcast(value)

    def complete(self, rows: np.ndarray) -> None:
        self._meet("shared rows", rows.shape, rows.dtype)
        counts = [count * rows[:1].size for count in self._counts(len(rows))]
        _wait(self._comm.Iallgatherv(MPI.IN_PLACE, [rows, counts]))
        self.sent += counts[self.rank] * rows.itemsize * (self.size - 1)

    def counts_for_me(self, counts: np.ndarray) -> np.ndarray:
        self._meet("counts", counts.shape)
        theirs = np.empty_like(counts)
        _wait(self._comm.Ialltoall(counts, theirs))
        self.sent += counts.nbytes
        return theirs

    def exchange(
        self,
        out: np.ndarray,
        out_counts: Sequence[int],
        into: np.ndarray,
        into_counts: Sequence[int],
        out_starts: Sequence[int] | None = None,
        into_starts: Sequence[int] | None = None,
    ) -> None:
        self._meet("an exchange", out.dtype)
        _wait(self._comm.Ialltoallv([out, (out_counts, out_starts)], [into, (into_counts, into_starts)]))
        self.sent += (sum(out_counts) - out_counts[self.rank]) * out.itemsize

    def require_same(self, *arrays: np.ndarray) -> None:
        self._meet("numbers that each holds", [zlib.crc32(np.ascontiguousarray(a).data) for a in arrays])
