"""Work on a large basis, shared out among processes that all hold the same orbitals.

All processes make the same calls in the same order, and what is returned whole is the same on all, to the
last bit. A small basis is never shared, and without a team every function here is its plain formula.
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from itertools import pairwise
from math import prod
from typing import Any, Protocol

import numpy as np

LARGE = 2**15  # basis functions; with fewer, a transform is over before its result could have been sent


class Team(Protocol):
    """Processes that work in step. `mctdh_sym.processes.Team` describes the methods."""

    rank: int
    size: int

    def share(self, count: int) -> slice: ...

    def sum(self, values: Any) -> Any: ...

    def complete(self, rows: np.ndarray) -> None: ...

    def exchange(
        self, out: np.ndarray, out_counts: Sequence[int], into: np.ndarray, into_counts: Sequence[int]
    ) -> None: ...


_working: Callable[[], Team] | None = None
_apart = ContextVar("apart", default=False)  # each process is at a share of its own


def follow(working: Callable[[], Team]) -> None:
    """From now on, share work among whichever team this function names at the time."""
    global _working
    _working = working


def team_for(size: int) -> Team | None:
    """The processes that share work on a basis of this size; None if each does all of it."""
    if size < LARGE or _working is None or _apart.get():
        return None
    return team if (team := _working()).size > 1 else None


def by_rows(function: Callable[..., np.ndarray], rows: np.ndarray, *more: np.ndarray) -> np.ndarray:
    """function(rows, *more), where each row of the result is made of that row of each argument alone."""
    team = team_for(rows.shape[-1])
    if team is None or rows.ndim < 2 or len(rows) < 2:
        return function(rows, *more)
    own, token = team.share(len(rows)), _apart.set(True)
    try:  # a process without a row still has to learn the type of the result
        part = function(*(array[own.start : max(own.stop, own.start + 1)] for array in (rows, *more)))
    finally:
        _apart.reset(token)
    result = np.empty((len(rows), *part.shape[1:]), part.dtype)
    result[own] = part
    team.complete(result)
    return result


def by_points(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """function(*arrays), where each column of the result is made of that column of each argument alone."""
    if (stretch := Stretch.of(arrays[0].shape[-1])) is None:
        return function(*arrays)
    return stretch.joined(function(*(array[..., stretch.own] for array in arrays)))


def summed(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """function(*arrays), which is a sum over their columns."""
    if (stretch := Stretch.of(arrays[0].shape[-1])) is None:
        return function(*arrays)
    return stretch.team.sum(function(*(array[..., stretch.own] for array in arrays)))


class Stretch:
    """The points that this process works on: its share of so many `lines`, each of the same `length`.

    A row may hold several functions one after the other, as a spinor does.

    Attributes:
        share, count: its lines, and their number.
        own, size: its points, and their number.
    """

    def __init__(self, team: Team, lines: int, length: int = 1) -> None:
        self.team, self.lines, self._length = team, lines, length
        self.share = share = team.share(lines)
        self.count = share.stop - share.start
        self.own, self.size = slice(share.start * length, share.stop * length), self.count * length

    @classmethod
    def of(cls, size: int, length: int = 1) -> "Stretch | None":
        """That of a basis, if it is shared and has a line for each process."""
        team = team_for(size)
        return None if team is None or size < team.size * length else cls(team, size // length, length)

    def cut(self, rows: np.ndarray) -> np.ndarray:
        """The own part of whole rows, in C order."""
        functions = rows.reshape(-1, self.lines * self._length)
        return np.ascontiguousarray(functions[:, self.own]).reshape(*rows.shape[:-1], -1)

    def joined(self, parts: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The inverse of `cut`. `out` is in C order."""
        functions = parts.reshape(-1, self.size)
        shape = len(functions), self.lines * self._length
        rows = np.empty(shape, parts.dtype) if out is None else out.reshape(shape)
        rows[:, self.own] = functions
        for row in rows:
            self.team.complete(row.reshape(self.lines, -1))
        return rows.reshape(*parts.shape[:-1], -1)

    def _shares(self, count: int) -> list[int]:
        ends = [count * rank // self.team.size for rank in range(self.team.size + 1)]
        return [stop - start for start, stop in pairwise(ends)]

    def across(self, values: np.ndarray) -> np.ndarray:
        """From values[all k, row, own lines, ...] to [own share of k, row, all lines, ...]."""
        modes, lines = self._shares(len(values)), self._shares(self.lines)
        shape, rest = (modes[self.team.rank], values.shape[1]), values.shape[3:]
        counts = [prod((*shape, count, *rest)) for count in lines]
        arrived = np.empty(sum(counts), values.dtype)
        self.team.exchange(values.ravel(), [count * values[0].size for count in modes], arrived, counts)
        pieces = zip(np.split(arrived, np.cumsum(counts[:-1])), lines, strict=True)
        return np.concatenate([piece.reshape(*shape, count, *rest) for piece, count in pieces], axis=2)

    def back(self, values: np.ndarray, out: np.ndarray) -> None:
        """The inverse of `across`."""
        pieces = np.split(values, np.cumsum(self._shares(self.lines)[:-1]), axis=2)
        leaving, counts = np.empty(values.size, values.dtype), [piece.size for piece in pieces]
        for piece, place in zip(pieces, np.split(leaving, np.cumsum(counts[:-1])), strict=True):
            place.reshape(piece.shape)[...] = piece
        self.team.exchange(
            leaving, counts, out.ravel(), [count * out[0].size for count in self._shares(len(out))]
        )
