"""Arrays that no process holds whole: on their way to a file, and back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from math import prod

import numpy as np

from mctdh_sym.processes.interface import Team, Value
from mctdh_sym.processes.team import ALONE, working_as

PIECE_BYTES = 1 << 22  # how much of such an array is in one place at a time
_DONE: tuple[int, ...] = ()  # in place of a request for a piece

_on_offer: ContextVar[Sequence[Parts]] = ContextVar("on_offer", default=())


def part_length(size: int, team: Team) -> int:
    """Process r holds so many entries of a flat core, from r times as many on. Zeros fill up the last."""
    return -(-size // team.size)


@dataclass(frozen=True, eq=False)
class Parts:
    """One core of `core_shape`, or an array of them. `held` is (..., `part_length`)."""

    held: np.ndarray
    core_shape: tuple[int, ...]
    team: Team

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.held.shape[:-1], *self.core_shape)

    @property
    def dtype(self) -> np.dtype:
        return self.held.dtype

    def pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        """What this process holds of each core, and where that starts in the whole array, flat in C order."""
        size, length = prod(self.core_shape), self.held.shape[-1]
        start = min(self.team.rank * length, size)
        for number, row in enumerate(self.held.reshape(-1, length)):
            yield number * size + start, row[: size - start]

    def read(self, start: int, stop: int) -> np.ndarray:
        """These entries of the array, flat in C order. Only for the action of `by_first`."""
        self.team.broadcast((_on_offer.get().index(self), start, stop))
        return self._collect(start, stop)

    def _collect(self, start: int, stop: int) -> np.ndarray:
        """Send these entries to the first process; the others get none."""
        team, size, length = self.team, prod(self.core_shape), self.held.shape[-1]
        rows, found = self.held.reshape(-1, length), []
        for number in range(start // size, -(-stop // size)):
            ends = np.clip(length * np.arange(team.size + 1), start - number * size, stop - number * size)
            ends = np.minimum(ends, size)
            counts, nothing = np.diff(ends).tolist(), [0] * team.size
            mine = np.ascontiguousarray(rows[number, ends[team.rank] % length :][: counts[team.rank]])
            expected = nothing if team.rank else counts
            found.append(np.empty(sum(expected), self.dtype))
            team.exchange(mine, [len(mine), *nothing[1:]], found[-1], expected)
        return np.concatenate(found)

    def gathered(self) -> np.ndarray:
        """The whole array, on every process."""
        parts = np.empty((self.team.size, *self.held.shape), self.dtype)
        parts[self.team.rank] = self.held
        self.team.complete(parts)
        flat = np.moveaxis(parts, 0, -2).reshape(*self.held.shape[:-1], -1)
        return np.ascontiguousarray(flat[..., : prod(self.core_shape)]).reshape(self.shape)


class LazyArray(ABC):
    """An array in a file, of which a process can read its part without the others."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """These entries of the array, flat in C order."""

    def gathered(self) -> np.ndarray:
        """The whole array."""
        return self.read(0, prod(self.shape)).reshape(self.shape)


Stored = np.ndarray | Parts | LazyArray


def in_pieces(array: Stored) -> Iterator[np.ndarray]:
    """The entries in C order, in flat pieces. A contiguous array in memory is one piece, and not copied."""
    if isinstance(array, Parts | LazyArray):
        size, stride = prod(array.shape), PIECE_BYTES // array.dtype.itemsize
        yield from (array.read(start, min(start + stride, size)) for start in range(0, size, stride))
    else:
        yield np.ascontiguousarray(array).reshape(-1)


def by_first(team: Team, action: Callable[[], Value], parts: Sequence[Parts] = ()) -> Value | None:
    """Let the first process act alone, and return its result there. The others wait, and share any error.

    Args:
        parts: those that the action may `read`.
    """
    with team.together("the work of the first process", len(parts)), working_as(ALONE):
        if team.rank:
            while request := team.broadcast(_DONE):
                parts[request[0]]._collect(*request[1:])
            return None
        token = _on_offer.set(parts)
        try:
            result = action()
        finally:
            _on_offer.reset(token)
        team.broadcast(_DONE)
        return result
