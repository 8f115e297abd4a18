"""Excerpts of a core: small dense arrays, fetched from the processes that hold their entries.

An excerpt has some *runs* (k, 2) of each axis, as ascending starts and stops. It looks like a core with
shorter axes, so the kernels for whole cores work on it.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import TypeVar

import numpy as np

from mctdh_sym.fock.arrays import REAL
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.storage import Storage
from mctdh_sym.processes import Team

Item = TypeVar("Item")
Selection = Sequence[np.ndarray]  # the runs of each axis

_TAKE, _ADD, _PUT = range(3)
uint = np.uintp  # every signed index is tested for wrapping around


def run(start: int, stop: int) -> np.ndarray:
    return np.array([[start, stop]], np.int64)


def length_of(runs: np.ndarray) -> int:
    return int((runs[:, 1] - runs[:, 0]).sum())


def runs_of(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The same ascending stretches, with neighbours joined."""
    apart = np.ones(len(starts) + 1, bool)
    apart[1:-1] = starts[1:] != stops[:-1]
    return np.column_stack([starts[apart[:-1]], stops[apart[1:]]]).astype(np.int64)


def _flat_runs(sizes: Sequence[int], selection: Selection) -> np.ndarray:
    last = max((a for a, runs in enumerate(selection) if length_of(runs) < sizes[a]), default=0)
    starts = np.zeros(1, np.int64)
    for axis, runs in enumerate(selection[:last]):
        lengths = runs[:, 1] - runs[:, 0]
        chosen = np.repeat(runs[:, 1] - lengths.cumsum(), lengths) + np.arange(lengths.sum())
        starts = np.add.outer(starts, chosen).ravel() * sizes[axis + 1]
    return np.add.outer(starts, selection[last]).reshape(-1, 2) * prod(sizes[last + 1 :])


def tiles(sizes: Sequence[int], axes: Sequence[int], room: int) -> list[dict[int, np.ndarray]]:
    """Blocks of at most `room` entries that cover the given axes, with one run of each."""
    cuts: list[list[np.ndarray]] = []
    for axis in sorted(axes, reverse=True):
        count = -(-sizes[axis] // max(room, 1))
        ends = sizes[axis] * np.arange(count + 1) // count
        cuts.insert(0, [run(*ends[k : k + 2]) for k in range(count)])
        room //= -(-sizes[axis] // count)
    return [dict(zip(sorted(axes), runs, strict=True)) for runs in product(*cuts)]


def rounds(items: Sequence[Item], team: Team, neighbours: bool = False) -> Iterator[Item | None]:
    """This process's item in each round, or None. With `neighbours` it gets a stretch of them."""
    own = items[team.share(len(items))] if neighbours else items[team.rank :: team.size]
    yield from own
    yield from [None] * (-(-len(items) // team.size) - len(own))


@kernel
def _copy(runs: np.ndarray, parts: int, mode: int, held: np.ndarray, packed: np.ndarray) -> None:
    """Between the runs of `held` and the front of `packed`; both are real views."""
    place = uint(0)
    for k in range(len(runs)):
        start, count = uint(parts * runs[k, 0]), uint(parts * (runs[k, 1] - runs[k, 0]))
        if mode == _TAKE:
            for c in range(count):
                packed[place + c] = held[start + c]
        elif mode == _ADD:
            for c in range(count):
                held[start + c] += packed[place + c]
        else:
            for c in range(count):
                held[start + c] = packed[place + c]
        place += count


class Route:
    """Where the entries of each process's excerpt lie. All make and use theirs together; None is empty."""

    def __init__(self, storage: Storage, selection: Selection | None) -> None:
        self._team = team = storage.team
        self.shape = (0,) if selection is None else tuple(map(length_of, selection))
        runs = run(0, 0)[:0] if selection is None else _flat_runs(storage.sizes, selection)
        bounds = prod(storage.shape) * np.arange(team.size + 1)
        if len(runs):
            last = runs[(np.searchsorted(runs[:, 0], bounds) - 1).clip(0)]
            if len(cuts := bounds[(last[:, 0] < bounds) & (bounds < last[:, 1])]):
                runs = np.insert(runs, np.searchsorted(runs[:, 0], cuts), cuts[:, None], axis=0)
                runs[:, 1].sort(kind="stable")
        firsts = np.searchsorted(runs[:, 0], bounds)
        places = np.concatenate([[0], np.cumsum(runs[:, 1] - runs[:, 0])])[firsts]
        runs -= np.repeat(bounds[:-1], np.diff(firsts))[:, None]

        # What this process holds itself is copied directly.
        own, self._own_place = slice(*firsts[team.rank : team.rank + 2]), places[team.rank]
        self._own, self._places = runs[own], places[:-1].tolist()
        wanted = np.column_stack([np.diff(firsts), np.diff(places)])
        wanted[team.rank] = 0
        asked = team.counts_for_me(wanted)
        self._wanted, self._asked = wanted[:, 1].tolist(), asked[:, 1].tolist()
        self._runs = np.empty((asked[:, 0].sum(), 2), np.int64)
        counts = ((2 * part[:, 0]).tolist() for part in (wanted, asked))
        team.exchange(np.delete(runs, own, axis=0).ravel(), next(counts), self._runs.ravel(), next(counts))

    def _move(self, mode: int, core: np.ndarray, excerpt: np.ndarray) -> None:
        held, flat, parts = core.reshape(-1).view(REAL), excerpt.reshape(-1), core.itemsize // REAL.itemsize
        packed = np.empty(sum(self._asked), core.dtype)
        if mode == _TAKE:
            _copy(self._runs, parts, mode, held, packed.view(REAL))
            self._team.exchange(packed, self._asked, flat, self._wanted, into_starts=self._places)
        else:
            self._team.exchange(flat, self._wanted, packed, self._asked, out_starts=self._places)
            _copy(self._runs, parts, mode, held, packed.view(REAL))
        _copy(self._own, parts, mode, held, flat[self._own_place :].view(REAL))

    def take(self, core: np.ndarray) -> np.ndarray:
        excerpt = np.empty(self.shape, core.dtype)
        self._move(_TAKE, core, excerpt)
        return excerpt

    def add(self, excerpt: np.ndarray, core: np.ndarray) -> None:
        self._move(_ADD, core, excerpt)

    def put(self, excerpt: np.ndarray, core: np.ndarray) -> None:
        self._move(_PUT, core, excerpt)
