"""A core with up to three particles taken out, in blocks of bounded size.

A hole matrix has a column for each configuration that is left, and a row for each choice of orbitals.
Orbitals on one axis are chosen in ascending order only; `all_orders` supplies the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from itertools import combinations, combinations_with_replacement, product
from math import prod

import numpy as np

from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.indexing import hole_table
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.tables import Table

_BLOCK_ENTRIES = 2**17
_FEWEST_COLUMNS = 128  # of a block, so that matrix products on it run near full speed

Axes = tuple[int, ...]


def _choices(sign: int, orbitals: int, removed: int) -> list[tuple[int, ...]]:
    return list((combinations_with_replacement if sign > 0 else combinations)(range(orbitals), removed))


@cache
def _split_triples(sign: int, orbitals: int) -> tuple[np.ndarray, np.ndarray]:
    """For each ascending triple, its first orbital and the row of the pair that remains."""
    row = {pair: number for number, pair in enumerate(_choices(sign, orbitals, 2))}
    triples = _choices(sign, orbitals, 3)
    return np.array([[triple[0]] for triple in triples]), np.array([row[triple[1:]] for triple in triples])


class Holes:
    """The hole vectors of the cores of a space, with one particle taken from each of the sorted `axes`."""

    def __init__(self, space: FockSpace, axes: Axes) -> None:
        self._strings = [strings for sector in space.sectors for strings in sector.strings]
        self._axes = axes
        self._removed = [axes.count(axis) for axis in range(len(self._strings))]
        taken = list(zip(self._strings, self._removed, strict=True))
        self._heights = [strings.hole_rows(removed) for strings, removed in taken]
        self._widths = [strings.fewer(removed).size for strings, removed in taken]
        self.rows, self.columns = prod(self._heights), prod(self._widths)
        self._orders: dict[Axes, tuple[np.ndarray, np.ndarray]] = {}
        self._kept = list(self._tables()) if self.rows * self.columns <= _BLOCK_ENTRIES else None

    def blocks(self, cores: np.ndarray) -> Iterator[np.ndarray]:
        """The hole matrix (..., rows, some columns) of flat cores (..., size)."""
        tables: Iterable[Table] = self._kept or self._tables()
        for offsets, weights in tables:
            block = cores.take(offsets, axis=-1)
            block *= weights
            yield block

    def whole(self) -> Table:
        """The offsets into the flat core and the weights of all entries, for a small space."""
        offsets, weights = (np.hstack(part) for part in zip(*(self._kept or self._tables()), strict=True))
        return offsets, weights

    def gram(self, cores: np.ndarray) -> np.ndarray:
        """The inner products of all hole vectors, with the number of the core as the slower index."""
        total = np.zeros((cores.size // cores.shape[-1] * self.rows,) * 2, cores.dtype)
        for block in self.blocks(cores):
            block = block.reshape(len(total), -1)
            total += block.conj().dot(block.T)
        return total

    def all_orders(self, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """Rows and signs, both with an orbital index for each of these axes, which are ours in any order.

        sign[j, l, m] * block[row[j, l, m]] is a_m a_l a_j core, but for one common sign.
        """
        if axes not in self._orders:
            shape = [self._strings[axis].orbitals for axis in axes]
            orbitals = np.indices(shape).reshape(len(axes), -1)
            row, sign = np.zeros(prod(shape), np.intp), np.ones(prod(shape))
            for axis in sorted(set(axes)):
                strings, chosen = self._strings[axis], orbitals[np.equal(axes, axis)]
                place = np.zeros((strings.orbitals,) * len(chosen), np.intp)
                ascending = np.array(_choices(strings.sign, strings.orbitals, len(chosen)))
                place[tuple(ascending.T)] = np.arange(len(ascending))
                row = row * len(ascending) + place[tuple(np.sort(chosen, axis=0))]
                for earlier, later in combinations(chosen, 2) if strings.sign < 0 else ():
                    sign *= np.sign(later - earlier)
            self._orders[axes] = row.reshape(shape), sign.reshape(shape)
        return self._orders[axes]

    def _tables(self) -> Iterator[Table]:
        room, ranges = max(_BLOCK_ENTRIES // self.rows, _FEWEST_COLUMNS), []
        for width in reversed(self._widths):
            step = min(width, room)
            ranges.append([(start, min(start + step, width)) for start in range(0, width, step)])
            room //= step
        triples = [
            strings for strings, removed in zip(self._strings, self._removed, strict=True) if removed == 3
        ]
        single = hole_table(triples[0], 1, 1, 0, triples[0].fewer(1).size) if triples else None
        for cuts in product(*reversed(ranges)):
            offsets, weights = np.zeros((1, 1), np.intp), np.ones((1, 1))
            for strings, removed, cut in zip(self._strings, self._removed, cuts, strict=True):
                places, factors = _axis_table(strings, removed, *cut, single)
                shape = (len(offsets) * len(places), -1)
                offsets = (offsets[:, None, :, None] * strings.size + places[:, None]).reshape(shape)
                weights = (weights[:, None, :, None] * factors[:, None]).reshape(shape)
            yield offsets, weights


def _axis_table(strings: Strings, removed: int, start: int, stop: int, single: Table | None) -> Table:
    """As `hole_table`, for 0 to 3 particles. Three are a pair, put back on the `single` hole table."""
    if removed == 0:
        return np.arange(start, stop)[None], np.ones((1, stop - start))
    if removed < 3:
        return hole_table(strings, removed, 1, start, stop)
    assert single is not None
    first, pair = _split_triples(strings.sign, strings.orbitals)
    places, factors = hole_table(strings.fewer(1), 2, 1, start, stop)
    entries = first * single[0].shape[1] + places[pair]
    return single[0].take(entries), single[1].take(entries) * factors[pair]


@lru_cache(maxsize=32)
def holes_of(space: FockSpace, axes: Axes) -> Holes | None:
    """The holes on sorted axes, or None where the particles are too few."""
    counts = [count for sector in space.sectors for count in sector.counts]
    return Holes(space, axes) if all(counts[axis] >= axes.count(axis) for axis in axes) else None
