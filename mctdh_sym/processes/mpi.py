"""A team of MPI processes. Each operation begins with a meeting: see `meetings`."""

from __future__ import annotations

import math
import os
import signal
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial, wraps
from types import TracebackType
from typing import Any, TypeVar, cast

import numpy as np
from mpi4py import MPI

from mctdh_sym.processes.faults import Halted, OutOfStepError
from mctdh_sym.processes.interface import STOP_SIGNALS, Handler, Team, Value
from mctdh_sym.processes.meetings import Meetings
from mctdh_sym.processes.waiting import wait
from mctdh_sym.processes.watch import abort, watch_neighbour

Method = TypeVar("Method", bound=Callable[..., Any])

_FEW_BYTES = 2**16  # of all processes' terms of a sum, up to which each adds them all itself
# A process that ends with an error waits so long for the others, which may have the same one to report. So
# does one that ends without ever having met them, since they may not be using this package at all.
_PATIENCE_SECONDS = 5.0
_PROCESS = os.getpid()  # a forked child inherits the team, but is not in it


def _operation(method: Method) -> Method:
    """Once begun it is finished, or the others would wait in it for ever. So signals are held back."""

    @wraps(method)
    def whole(team: MpiTeam, *arguments: Any, **named: Any) -> Any:
        if team._busy:
            return method(team, *arguments, **named)
        team._busy = True
        try:
            return method(team, *arguments, **named)
        except Halted as halt:
            if team._depth:
                team._halt = halt
                raise
            raise halt.error from halt.error.__cause__
        finally:
            team._busy = False
            while team._held_back:
                team._held_back.pop(0)()

    return cast(Method, whole)


class MpiTeam(Team):
    """The processes of MPI_COMM_WORLD. They get a communicator of their own when they first meet."""

    def __init__(self) -> None:
        self._meetings = Meetings()
        self.rank, self.size = self._comm.rank, self._comm.size
        self._busy, self._depth, self._has_left = False, 0, False
        # The error that all have agreed on. It stands, whatever a signal raises on the way out of the block.
        self._halt: Halted | None = None
        self._held_back: list[Callable[[], object]] = []
        sys.excepthook = partial(self._report, sys.excepthook)
        # Open MPI's mpiexec kills a quarter of a second after SIGTERM, but only passes on SIGUSR1.
        if signal.getsignal(signal.SIGUSR1) is signal.SIG_DFL:
            signal.signal(signal.SIGUSR1, lambda _number, _frame: signal.raise_signal(signal.SIGTERM))

    @property
    def _comm(self) -> MPI.Comm:
        return self._meetings.comm

    def _meet(self, *purpose: object, numbers: Sequence[int] = ()) -> list[int]:
        if self._halt:
            raise self._halt
        highest = self._meetings.hold(purpose, numbers, opening=not self._depth)
        if self._comm is MPI.COMM_WORLD:
            self._meetings.comm = self._comm.Dup()
            node = self._comm.Split_type(MPI.COMM_TYPE_SHARED)
            self.neighbours = tuple(node.allgather(self.rank))
            watch_neighbour(node, lambda: not self._meetings.ended)
            node.Free()
        return highest

    @contextmanager
    def together(self, *purpose: object) -> Iterator[None]:
        with nullcontext() if self._depth else self._holding_signals():
            self.highest(*purpose)
            self._depth += 1
            try:
                yield
                self.highest(f"the end of {purpose[0]}")
            except BaseException as error:
                halt, self._halt = self._halt, None
                if (shared := halt.error if halt else self._fail(error)) is error:
                    raise
                raise shared from shared.__cause__
            finally:
                self._depth -= 1

    @_operation
    def _fail(self, error: BaseException) -> BaseException:
        return self._meetings.fail(error)

    def between_operations(self, handler: Handler) -> Handler:
        def patient(number: int, frame: Any) -> None:
            if self._busy:
                self._held_back.append(partial(handler, number, None))
            else:
                handler(number, frame)

        return patient

    @contextmanager
    def _holding_signals(self) -> Iterator[None]:
        earlier = {
            number: handler for number in STOP_SIGNALS if callable(handler := signal.getsignal(number))
        }
        try:
            for number, handler in earlier.items():
                signal.signal(number, self.between_operations(handler))
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)

    def leave(self) -> None:
        """At the end of the program."""
        if not (self._has_left or MPI.Is_finalized()):
            self._leave(None, _PATIENCE_SECONDS if self._comm is MPI.COMM_WORLD else math.inf)

    def _leave(self, error: BaseException | None, patience: float) -> bool:
        self._has_left = self._busy = True  # signals are held back for good
        with self._holding_signals():
            return self._meetings.leave(error, patience)

    def _report(
        self, show: Callable[..., object], kind: type, error: BaseException, trace: TracebackType | None
    ) -> None:
        """Show an error that ends the program, unless another process shows it, or its cause."""
        if MPI.Is_finalized() or os.getpid() != _PROCESS:
            show(kind, error, trace)
            return
        if not self._leave(error, _PATIENCE_SECONDS):
            show(kind, error, trace)
            sys.stderr.flush()
            abort()
        ended = self._meetings.ended
        if mine := ended.get(self.rank):
            speaks = self.rank == min(r for r, one in ended.items() if one and one.headline == mine.headline)
        else:  # others went first
            first = self.rank == min(set(range(self.size)) - set(ended))
            speaks = not isinstance(error, OutOfStepError) or (first and not any(ended.values()))
        if speaks:
            show(kind, error, trace)

    @_operation
    def highest(self, *purpose: object, numbers: Sequence[int] = ()) -> list[int]:
        return self._meet(*purpose, numbers=numbers)

    @_operation
    def sum(self, values: Any) -> Any:
        array = np.require(values, requirements=("C", "W"))
        if array.nbytes * self.size <= _FEW_BYTES:
            terms = np.empty((self.size, *array.shape), array.dtype)
            self._meet("a sum", array.shape, array.dtype)
            wait(self._comm.Iallgather(array, terms))
            self.sent += array.nbytes * (self.size - 1)
            return terms.sum(axis=0)
        # MPI does not promise that Allreduce rounds alike everywhere, so each entry is summed in one place.
        flat, counts = array.reshape(-1), self._counts(array.size)
        terms = np.empty((self.size, counts[self.rank]), array.dtype)
        self._meet("a sum", array.shape, array.dtype)
        self.exchange(flat, counts, terms.reshape(-1), [counts[self.rank]] * self.size)
        terms.sum(axis=0, out=flat[self.share(array.size)])
        self.complete(flat)
        return array

    def _counts(self, count: int) -> list[int]:
        return np.diff(count * np.arange(self.size + 1) // self.size).tolist()

    @_operation
    def gather(self, value: Value) -> list[Value]:
        self._meet("a gathering")
        return self._comm.allgather(value)

    @_operation
    def broadcast(self, value: Value) -> Value:
        self._meet("a broadcast")
        return self._comm.bcast(value)

    @_operation
    def complete(self, rows: np.ndarray) -> None:
        self._meet("shared rows", rows.shape, rows.dtype)
        counts = [count * rows[:1].size for count in self._counts(len(rows))]
        wait(self._comm.Iallgatherv(MPI.IN_PLACE, [rows, counts]))
        self.sent += counts[self.rank] * rows.itemsize * (self.size - 1)

    @_operation
    def counts_for_me(self, counts: np.ndarray) -> np.ndarray:
        theirs = np.empty_like(counts)
        self._meet("counts", counts.shape)
        wait(self._comm.Ialltoall(counts, theirs))
        self.sent += counts.nbytes
        return theirs

    @_operation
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
        wait(self._comm.Ialltoallv([out, (out_counts, out_starts)], [into, (into_counts, into_starts)]))
        self.sent += (sum(out_counts) - out_counts[self.rank]) * out.itemsize

    @_operation
    def require_same(self, *arrays: np.ndarray) -> None:
        self._meet("numbers that each holds", [zlib.crc32(np.ascontiguousarray(a).data) for a in arrays])
