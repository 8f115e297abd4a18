"""A core with up to three particles taken out, in blocks of bounded size.

A hole matrix has a column for each configuration that is left, and a row for each choice of orbitals.
Orbitals on one axis are chosen in ascending order only; `all_orders` supplies the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from itertools import combinations, combinations_with_replacement
from math import prod

import numpy as np
from scipy.linalg.blas import dsyrk, zherk

from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.tables import Product, Table, factored

_BLOCK_ENTRIES = 2**17
_LARGEST_TABLE = 2**20  # entries of the table of one axis that is built whole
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
        self._removed = [axes.count(axis) for axis in range(len(self._strings))]
        taken = list(zip(self._strings, self._removed, strict=True))
        self._widths = [strings.fewer(removed).size for strings, removed in taken]
        self.rows = prod(strings.hole_rows(removed) for strings, removed in taken)
        self.columns = prod(self._widths)
        self._orders: dict[Axes, tuple[np.ndarray, np.ndarray]] = {}
        self._kept = list(self._tables()) if self.rows * self.columns <= _BLOCK_ENTRIES else None

    def tables(self) -> Iterable[Table]:
        """The offsets into the flat core, and the weights, of some columns at a time."""
        return self._kept or self._tables()

    def whole(self) -> Table:
        """All columns, in the order of the flattened hole space; for a small space only."""
        return Table(*(np.hstack(part) for part in zip(*self.tables(), strict=True)))

    def blocks(self, cores: np.ndarray) -> Iterator[np.ndarray]:
        """The hole matrix (..., rows, some columns) of flat cores (..., size)."""
        for offsets, weights in self.tables():
            block = cores.take(offsets, axis=-1)
            block *= weights
            yield block

    def gram(self, cores: np.ndarray) -> np.ndarray:
        """The inner products of all hole vectors, with the number of the core as the slower index."""
        height, update = (
            cores.size // cores.shape[-1] * self.rows,
            zherk if cores.dtype.kind == "c" else dsyrk,
        )
        upper = np.zeros((height, height), cores.dtype, order="F")
        for block in self.blocks(cores):
            upper = update(1.0, block.reshape(height, -1).T, 1.0, upper, trans=2, overwrite_c=True)
        upper.flat[:: height + 1] /= 2
        return upper + upper.conj().T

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
        room, axes = max(_BLOCK_ENTRIES // self.rows, _FEWEST_COLUMNS), list[_Axis]()
        for strings, removed, width in reversed(
            list(zip(self._strings, self._removed, self._widths, strict=True))
        ):
            axes.insert(0, _Axis(strings, removed, min(width, room)))
            room //= min(width, room)
        return _combined(axes)


class _Axis:
    """The table of 0 to 3 particles taken from one axis, in panels of at most `width` columns.

    Three particles are a pair taken from the one-hole configurations.
    """

    def __init__(self, strings: Strings, removed: int, width: int) -> None:
        self.size, self._width = strings.size, width
        self._single = Table.of(strings, 1) if removed == 3 else None
        self._strings, self._removed = (strings.fewer(1), 2) if removed == 3 else (strings, removed)
        entries = self._strings.hole_rows(self._removed) * strings.fewer(removed).size
        whole = removed == 0 or strings.orbitals < 3 or strings.window or entries <= _LARGEST_TABLE
        self._whole = Table.of(self._strings, self._removed) if whole else None

    def _pieces(self) -> Iterator[Table]:
        if self._whole is not None:
            yield from _cut(self._whole, self._width)
            return
        for slow, fast, pairs in factored(self._strings, self._removed, 1):
            for part in _cut(fast, self._width):
                for lead in _cut(slow, self._width // part.columns):
                    yield Product(lead, part, pairs).expanded()

    def panels(self) -> Iterator[Table]:
        for table in self._pieces():
            if self._single is not None:
                first, pair = _split_triples(self._strings.sign, self._strings.orbitals)
                entries = first * self._single.columns + table.offsets[pair]
                table = Table(
                    self._single.offsets.take(entries),
                    self._single.weights.take(entries) * table.weights[pair],
                )
            yield table


def _cut(table: Table, width: int) -> Iterator[Table]:
    for start in range(0, table.columns, width):
        yield Table(table.offsets[:, start : start + width], table.weights[:, start : start + width])


def _combined(axes: list[_Axis]) -> Iterator[Table]:
    """The products of the panels of all axes, with the last axis fastest in rows and columns."""
    *earlier, last = axes
    if not earlier:
        yield from (
            Table(offsets.astype(np.intp, order="C"), weights.copy()) for offsets, weights in last.panels()
        )
        return
    for offsets, weights in _combined(earlier):
        for panel in last.panels():
            yield Product.of(Table(offsets * last.size, weights), panel).expanded()


def filled_axes(space: FockSpace, s: int) -> list[int]:
    """The core axes of a species that hold particles."""
    return [axis for axis, count in zip(space.axes(s), space.sectors[s].counts, strict=True) if count]


@lru_cache(maxsize=32)
def holes_of(space: FockSpace, axes: Axes) -> Holes | None:
    """The holes on sorted axes, or None where the particles are too few."""
    counts = [count for sector in space.sectors for count in sector.counts]
    return Holes(space, axes) if all(counts[axis] >= axes.count(axis) for axis in axes) else None
