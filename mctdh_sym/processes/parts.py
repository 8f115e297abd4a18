"""Arrays that no process holds whole: on their way to a file, and back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from mctdh_sym.processes.team import Team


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
