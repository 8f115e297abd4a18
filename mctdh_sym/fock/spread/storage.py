"""A core as a flat array, of which each process holds a stretch of the same length."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from mctdh_sym.fock.core_space import inner
from mctdh_sym.fock.matching import matched
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.spread.batches import Plan, room_of
from mctdh_sym.fock.spread.routes import Route, rounds, run, runs_of, tiles
from mctdh_sym.fock.spread.terms import SpreadLadder, SpreadTerm
from mctdh_sym.fock.spread.transform import fibres, transform_spread
from mctdh_sym.fock.storage import Ladder, Storage
from mctdh_sym.processes import LazyArray, Parts, Team
from mctdh_sym.processes.parts import part_length


class SpreadStorage(Storage):
    """All processes call each method together. Zeros fill up the last stretch, and stay zeros."""

    precedence = 1

    def __init__(self, strings: tuple[Strings, ...], team: Team) -> None:
        super().__init__(strings)
        size, row = prod(self.sizes), prod(self.sizes[1:])
        self.team, self.shape = team, (part_length(size, team),)
        self._start, self._stop = (min(rank * self.shape[0], size) for rank in (team.rank, team.rank + 1))
        self._count = self._stop - self._start
        self.rows = slice(self._start // row, -(-self._stop // row))
        self._in_box = slice(self._start % row, self._start % row + self._count)

    def inner(self, bras: np.ndarray, ket: np.ndarray) -> Any:
        return self.team.sum(inner(bras, ket))

    def _filled_up(self, entries: np.ndarray) -> np.ndarray:
        core = np.zeros((*entries.shape[:-1], *self.shape), entries.dtype)
        core[..., : self._count] = entries
        return core

    def from_box(self, box: np.ndarray) -> np.ndarray:
        return self._filled_up(box.reshape(-1)[self._in_box])

    def to_box(self, core: np.ndarray) -> np.ndarray:
        box = np.zeros(self.box_shape, core.dtype)
        box.reshape(-1)[self._in_box] = core[: self._count]
        return box

    def packed(self, cores: np.ndarray, flat: bool = False) -> Parts:
        return Parts(cores, (prod(self.sizes),) if flat else self.sizes, self.team)

    def unpacked(self, stored: np.ndarray | Parts | LazyArray, flat: bool = False) -> np.ndarray:
        if isinstance(stored, Parts):
            return stored.held
        leading, size = stored.shape[: -1 if flat else -len(self.sizes)], prod(self.sizes)
        if isinstance(stored, np.ndarray):
            return self._filled_up(stored.reshape(*leading, size)[..., self._start : self._stop])
        parts = [stored.read(k * size + self._start, k * size + self._stop) for k in range(prod(leading))]
        return self._filled_up(np.reshape(parts, (*leading, self._count)))

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        own = np.random.default_rng([int(rng.integers(2**63)), self.team.rank])
        return self._filled_up(own.standard_normal(self._count))

    def outline(self, values: np.ndarray, lowest: int = 1) -> np.ndarray:
        own = values.ravel()[: self._count]
        if len(own) > lowest:
            own = np.append(np.partition(own, lowest)[:lowest], own.max())
        return np.concatenate(self.team.gather(own))

    def swapped(self, core: np.ndarray, first: int, second: int) -> np.ndarray:
        axes, out = range(len(self.sizes)), np.zeros_like(core)
        order = [{first: second, second: first}.get(axis, axis) for axis in axes]
        for tile in rounds(tiles(self.sizes, axes, room_of(self)), self.team, neighbours=True):
            block = Route(self, [tile[axis] for axis in axes] if tile else None).take(core)
            mirrored = np.ascontiguousarray(block.transpose(order)) if tile else block
            Route(self, [tile[axis] for axis in order] if tile else None).put(mirrored, out)
        return out

    def term(self, axes: tuple[int, ...]) -> Any:
        return SpreadTerm(self, axes)

    def fibres(self, axis: int, core: np.ndarray, out: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for route in fibres(self, axis):
            block, image = route.take(core), np.zeros(route.shape, out.dtype)
            if block.size:
                yield block, image
            route.add(image, out)

    def transform(self, core: np.ndarray, axes: tuple[int, ...], matrix: np.ndarray) -> None:
        for axis in axes if not np.array_equal(matrix, np.eye(len(matrix))) else ():
            transform_spread(self, core, axis, matrix)

    def embed(self, core: np.ndarray, source: Storage, target: Storage) -> np.ndarray:
        if source.strings == target.strings:
            return np.array(target.unpacked(source.packed(core)))
        both = list(zip(source.strings, target.strings, strict=True))
        sizes = [min(old.size, new.size) for old, new in both]
        result = np.zeros(target.shape, core.dtype)
        for tile in rounds(tiles(sizes, range(len(sizes)), room_of(self)), self.team, neighbours=True):
            shared = [_shared_runs(*both[axis], *runs[0].tolist()) for axis, runs in (tile or {}).items()]
            start, end = (
                Route(storage, [runs[side] for runs in shared] or None)
                for side, storage in enumerate((source, target))
            )
            end.put(start.take(core), result)
        return result if target.team is self.team else self.team.sum(result)

    def ladder(self, fuller: Storage, axis: int, fewer: Storage) -> Ladder:
        return SpreadLadder(fuller, axis, fewer, Plan(SpreadStorage(fuller.strings, self.team), (axis,)))


def _shared_runs(old: Strings, new: Strings, start: int, stop: int) -> list[np.ndarray]:
    """In each of two axes, the runs of those of a stretch of the shorter one that the other has too."""
    if old.nests(new):
        return [run(start, stop)] * 2
    return [runs_of(places, places + 1) for places in matched(old, new, start, stop)]
