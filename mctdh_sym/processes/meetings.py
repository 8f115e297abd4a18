"""The meeting with which every operation of a team begins.

The processes compare what they are about to do. One that has gone another way, has failed or is ending comes
to the same meeting and says so, instead of leaving the others to wait or to add unrelated numbers.
"""

from __future__ import annotations

import math
import sys
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from mctdh_sym.processes.faults import CURES, Fault, Halted, OutOfStepError
from mctdh_sym.processes.waiting import waited

_REMARK_SECONDS = 60.0  # a wait for the others to begin a call is explained after so long
_NUMBERS = 3  # that a meeting can carry
_ENDING = ("the end of the program",)


class _Report(NamedTuple):
    doing: str
    fault: Fault | None


class Meetings:
    """Attributes:
    comm: MPI_COMM_WORLD, until the team has a communicator of its own.
    ended: the processes that have ended, with the error of each. After that there are no more meetings.
    """

    def __init__(self) -> None:
        self.comm = MPI.COMM_WORLD
        self.ended: dict[int, Fault | None] = {}
        self._codes = np.zeros(3 + _NUMBERS, np.int64)

    def hold(self, purpose: tuple, numbers: Sequence[int] = (), opening: bool = False) -> list[int]:
        """The highest of each of the processes' `numbers`. Raises `Halted` unless all have this purpose.

        Args:
            purpose: words for it, then whatever else has to agree.
            opening: whether a user's code has run since the last meeting, so that one may never come.
        """
        if self.ended:
            raise Halted(self._deserted(purpose[0]))
        request = self._begin(purpose, False, numbers)
        if opening and not waited(request, _REMARK_SECONDS):
            message = f"process {self.comm.rank} is still waiting for the others at {purpose[0]}. {CURES}"
            print(f"mctdh-sym: {message}.", file=sys.stderr, flush=True)
        waited(request)
        code, negated, troubled, *highest = self._codes.tolist()
        if troubled or code != -negated:
            raise Halted(self._outcome(purpose[0], None))
        return highest[: len(numbers)]

    def fail(self, error: BaseException) -> BaseException:
        """Tell the others of an error. Returns the one that all are to raise."""
        if self.ended:
            return error
        waited(self._begin(("an error",), True))
        return self._outcome("an error", error)

    def leave(self, error: BaseException | None, patience: float = math.inf) -> bool:
        """Tell the others that this process is ending. Returns whether they came within `patience`."""
        if not self.ended:
            if not waited(self._begin(_ENDING, True), patience):
                return False
            self._reports(_ENDING[0], error)
        return True

    def _begin(self, purpose: tuple, troubled: bool, numbers: Sequence[int] = ()) -> MPI.Request:
        code = zlib.crc32(repr(purpose).encode())
        self._codes[: 3 + len(numbers)] = code, -code, troubled, *numbers
        return self.comm.Iallreduce(MPI.IN_PLACE, self._codes, MPI.MAX)

    def _reports(self, doing: str, error: BaseException | None) -> list[_Report]:
        reports = self.comm.allgather(_Report(doing, None if error is None else Fault.of(error)))
        self.ended = {rank: report.fault for rank, report in enumerate(reports) if report.doing in _ENDING}
        return reports

    def _outcome(self, doing: str, error: BaseException | None) -> BaseException:
        reports = self._reports(doing, error)
        if self.ended:
            return error or self._deserted(doing)
        for rank, (_, fault) in enumerate(reports):
            if fault is not None:
                mine = reports[self.comm.rank].fault
                return error if error and mine and mine.headline == fault.headline else fault.copy(rank)
        first = reports[0].doing
        for rank, (other, _) in enumerate(reports):
            if other != first:
                return OutOfStepError(f"process 0 is at {first}, but process {rank} at {other}. {CURES}")
        return OutOfStepError(f"the processes differ in {first}. {CURES}")

    def _deserted(self, doing: str) -> OutOfStepError:
        return OutOfStepError(f"process {min(self.ended)} has ended, but is needed for {doing}. {CURES}")
