"""What processes can do together."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")
Handler = Callable[[int, Any], Any]

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Team:
    """A single process, and the interface of several.

    Every process calls the same methods in the same order. A result is the same on all, to the last bit.

    Attributes:
        neighbours: the ranks of those on this machine, with this one; known once they have met.
        sent: the bytes that this one has sent to others.
    """

    rank, size, sent = 0, 1, 0
    neighbours: tuple[int, ...] = (0,)

    @property
    def on_node(self) -> int:
        """How many of them share this machine."""
        return len(self.neighbours)

    @contextmanager
    def together(self, *purpose: object) -> Iterator[None]:
        """A block that all enter for the same purpose. If it fails for any, all raise that error at its end.

        Args:
            purpose: words for it, such as "a checkpoint", then whatever else has to agree, by its `repr`.
        """
        yield

    def highest(self, *purpose: object, numbers: Sequence[int] = ()) -> list[int]:
        """The highest that any process gives of each of up to three whole numbers; `purpose` as above."""
        return list(numbers)

    def between_operations(self, handler: Handler) -> Handler:
        """A signal's handler that waits for the end of an operation of the team, so that it may raise."""
        return handler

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
