"""The processes of a calculation, and which of them are at work together now."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class Team:
    """A single process, and the interface of several.

    Every process calls the same methods in the same order. A result is the same on all, to the last bit.

    Attributes:
        on_node: how many of them share this machine.
        sent: the bytes that this one has sent to others.
    """

    rank, size, on_node, sent = 0, 1, 1, 0

    def share(self, count: int) -> slice:
        """This process's part of so many things."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def sum(self, values: Any) -> Any:
        """The sum over the processes of a number, or of an array, which may be overwritten."""
        return values

    def gather(self, value: Value) -> list[Value]:
        """A small value from each process."""
        return [value]

    def broadcast(self, value: Value) -> Value:
        """The value that the first process gives."""
        return value

    def complete(self, rows: np.ndarray) -> None:
        """Fill in a C-ordered array, of whose rows each process has worked out its `share`."""

    def counts_for_me(self, counts: np.ndarray) -> np.ndarray:
        """Given a number for each process, the number that each has for this one."""
        return counts

    def exchange(
        self,
        out: np.ndarray,
        out_counts: Sequence[int],
        into: np.ndarray,
        into_counts: Sequence[int],
        out_starts: Sequence[int] | None = None,
        into_starts: Sequence[int] | None = None,
    ) -> None:
        """Send a stretch of a flat array to each process, and receive likewise; by default in turn."""
        source, target = (starts[0] if starts else 0 for starts in (out_starts, into_starts))
        into[target : target + into_counts[0]] = out[source : source + out_counts[0]]

    def require_same(self, *arrays: np.ndarray) -> None:
        """Raise unless all processes give the same numbers."""


ALONE = Team()
_now: ContextVar[tuple[Team, bool]] = ContextVar("team", default=(ALONE, False))


@cache
def world() -> Team:
    """All processes that were started together."""
    if int(os.environ.get("PMI_SIZE", "1")) == 1:
        return ALONE
    from mctdh_sym.processes.mpi import MpiTeam

    return MpiTeam()


@contextmanager
def working_as(team: Team, spread: bool = False) -> Iterator[None]:
    """Meanwhile share out large work among a team; with `spread`, large cores too."""
    token = _now.set((team, spread and team.size > 1))
    try:
        yield
    finally:
        _now.reset(token)


def working() -> Team:
    """The team that shares the work now. Outside a solver, each process is on its own."""
    return _now.get()[0]


def spreading() -> Team:
    """The team over which large cores are to be spread."""
    team, spread = _now.get()
    return team if spread else ALONE
