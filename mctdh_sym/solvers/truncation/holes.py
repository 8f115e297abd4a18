"""A core with up to three particles taken out, in blocks of bounded size.

A hole matrix has a column for each configuration that is left, and a row for each choice of orbitals.
Orbitals on one axis are chosen in ascending order only; `all_orders` supplies the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import combinations
from math import prod

import numpy as np
from scipy.linalg.blas import dsyrk, zherk

from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.joint.index import axes_of, hole_products
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.spread.batches import Plan, whole_table
from mctdh_sym.fock.spread.routes import Route
from mctdh_sym.fock.tables import Product, Table, choices, factored
from mctdh_sym.fock.window import boson_holes

_BLOCK_ENTRIES = 2**17
_LARGEST_TABLE = 2**20  # entries of the table of one axis that is built whole
_LARGEST_WINDOW_TABLE = 2**22  # the same in a window, whose panels are slower to make one by one
_FEWEST_COLUMNS = 128  # of a block, so that matrix products on it run near full speed

Axes = tuple[int, ...]


class Holes:
    """The hole vectors of the cores of a space, with one particle taken from each of the sorted `axes`."""

    def __init__(self, space: FockSpace, axes: Axes) -> None:
        self._strings = [strings for sector in space.sectors for strings in sector.strings]
        self.team, self._storage, self._axes = space.storage.team, space.storage, axes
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
        return _blocks(cores, self.tables())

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
        return self.team.sum(upper + upper.conj().T)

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
                ascending = np.array(choices(strings.sign, strings.orbitals, len(chosen)))
                place[tuple(ascending.T)] = np.arange(len(ascending))
                row = row * len(ascending) + place[tuple(np.sort(chosen, axis=0))]
                for earlier, later in combinations(chosen, 2) if strings.sign < 0 else ():
                    sign *= np.sign(later - earlier)
            self._orders[axes] = row.reshape(shape), sign.reshape(shape)
        return self._orders[axes]

    def _panel_widths(self, widths: Sequence[int]) -> list[int]:
        room, found = max(_BLOCK_ENTRIES // self.rows, _FEWEST_COLUMNS), list[int]()
        for width in reversed(widths):
            found.insert(0, min(width, room))
            room //= found[0]
        return found

    def _tables(self) -> Iterator[Table]:
        axes = map(_axis, self._strings, self._removed, self._panel_widths(self._widths))
        return _combined([(axis.size, axis.panels) for axis in axes])


class _SpreadHoles(Holes):
    """Of one spread core. Each process gets some of the `blocks`, and the `team` adds up what they yield."""

    def blocks(self, cores: np.ndarray) -> Iterator[np.ndarray]:
        plan = Plan(self._storage, self._axes, keep=False)
        for selection, batch in plan:
            excerpt = Route(self._storage, selection).take(cores)
            if batch is None:
                continue
            tables = [
                batch.expanded()
                if axis == plan.main
                else whole_table(self._strings[axis], removed)
                if removed
                else Table.over(np.arange(excerpt.shape[axis]))
                for axis, removed in enumerate(self._removed)
            ]
            widths = self._panel_widths([table.columns for table in tables])
            panels = [partial(_cut, *both) for both in zip(tables, widths, strict=True)]
            yield from _blocks(excerpt.ravel(), _combined(list(zip(excerpt.shape, panels, strict=True))))


class _JointHoles(Holes):
    """Those of a joint cut, which has one table for the whole core."""

    def __init__(self, space: FockSpace, axes: Axes) -> None:
        self._sectors = space.sectors
        super().__init__(space, axes)
        self.columns = space.size  # but for the edge

    def gram(self, cores: np.ndarray) -> np.ndarray:
        return self._storage.term(self._axes).gram(cores) if cores.ndim == 1 else super().gram(cores)

    def _tables(self) -> Iterator[Table]:
        for _, (slow, fast, pairs) in hole_products(axes_of(self._sectors), self._axes):
            for part in _cut(fast, *self._panel_widths([fast.columns])):
                yield Product(slow, part, pairs).expanded()


def _blocks(cores: np.ndarray, tables: Iterable[Table]) -> Iterator[np.ndarray]:
    for offsets, weights in tables:
        block = cores.take(offsets, axis=-1)
        block *= weights
        yield block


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
        for slow, fast, pairs in factored(self._strings, self._removed):
            for part in _cut(fast, self._width):
                for lead in _cut(slow, self._width // part.columns):
                    yield Product(lead, part, pairs).expanded()

    def panels(self) -> Iterator[Table]:
        for table in self._pieces():
            yield table if self._single is None else self._single.then(self._strings, table)


class _WindowAxis:
    """As `_Axis`, for a large window. Its table has no factors, so each panel is worked out on its own."""

    def __init__(self, strings: Strings, removed: int, width: int) -> None:
        self.size, self._strings, self._removed, self._width = strings.size, strings, removed, width

    def panels(self) -> Iterator[Table]:
        columns = self._strings.fewer(self._removed).size
        for start in range(0, columns, self._width):
            yield Table(*boson_holes(self._strings, self._removed, start, min(start + self._width, columns)))


def _axis(strings: Strings, removed: int, width: int) -> _Axis | _WindowAxis:
    entries = strings.hole_rows(removed) * strings.fewer(removed).size
    is_wide = removed and strings.window and entries > _LARGEST_WINDOW_TABLE
    return (_WindowAxis if is_wide else _Axis)(strings, removed, width)


def _cut(table: Table, width: int) -> Iterator[Table]:
    for start in range(0, table.columns, width):
        yield Table(table.offsets[:, start : start + width], table.weights[:, start : start + width])


def _combined(axes: list[tuple[int, Callable[[], Iterator[Table]]]]) -> Iterator[Table]:
    """The products of the panels of all axes, each given with its length, the last fastest."""
    *earlier, (size, panels) = axes
    if not earlier:
        yield from (
            Table(offsets.astype(np.intp, order="C"), weights.copy()) for offsets, weights in panels()
        )
        return
    for offsets, weights in _combined(earlier):
        for panel in panels():
            yield Product.of(Table(offsets * size, weights), panel).expanded()


def filled_axes(space: FockSpace, s: int) -> list[int]:
    """The core axes of a species that hold particles."""
    return [axis for axis, count in zip(space.axes(s), space.sectors[s].counts, strict=True) if count]


@lru_cache(maxsize=32)
def holes_of(space: FockSpace, axes: Axes) -> Holes | None:
    """The holes on sorted axes, or None where the particles are too few."""
    counts = [count for sector in space.sectors for count in sector.counts]
    kind = _SpreadHoles if space.is_spread else Holes if space.hull is space else _JointHoles
    return kind(space, axes) if all(counts[axis] >= axes.count(axis) for axis in axes) else None
