"""The configurations within a joint cut, and the tables of their holes; see `Sector.costs`.

Along each axis they ascend in cost, and equal ones keep their usual order. The last axis changes fastest, and
runs as far as the budget that the others leave.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mctdh_sym.fock.indexing import occupations_of, rank_table
from mctdh_sym.fock.sector import BUDGET, Sector, Strings
from mctdh_sym.fock.tables import Product, Table, choices
from mctdh_sym.fock.window import boson_places

_BANDS = 12  # ranges of the holes' cost; in each the rows that the cut leaves empty are not stored
_NARROWEST_BAND = 512  # columns


class Axis(NamedTuple):
    """The configurations of a core axis, and the cost of a particle in each orbital."""

    strings: Strings
    costs: tuple[int, ...]

    def fewer(self, removed: int) -> "Axis":
        return Axis(self.strings.fewer(removed), self.costs)

    def affordable(self) -> np.ndarray:
        """The occupation numbers of those that are within the budget on their own."""
        if not any(self.costs):
            return occupations_of(self.strings)
        numbers = np.array([[self.strings.particles]], np.int32)
        left = np.array([BUDGET])
        for cost in self.costs[1:]:
            parents, added = _ranges(np.minimum(left // cost, numbers[:, 0]) + 1)
            numbers, left = np.column_stack([numbers[parents], added.astype(np.int32)]), left[parents]
            numbers[:, 0] -= added
            left -= cost * added
        return numbers


def axes_of(sectors: Sequence[Sector]) -> tuple[Axis, ...]:
    return tuple(
        Axis(strings, (0, *sector.costs) if sector.costs else (0,) * sector.orbitals)
        for sector in sectors
        for strings in sector.strings
    )


def _ranges(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, k) with k < lengths[i]."""
    parents = np.repeat(np.arange(len(lengths)), lengths)
    return parents, np.arange(len(parents)) - (np.cumsum(lengths) - lengths)[parents]


def places_on(strings: Strings, numbers: np.ndarray) -> np.ndarray:
    """The index of each row of occupations, which may have other trailing orbitals; -1 where it has none."""
    lost, missing = numbers[:, strings.orbitals :].any(axis=1), max(strings.orbitals - numbers.shape[1], 0)
    numbers = np.pad(numbers, ((0, 0), (0, missing))) if missing else numbers[:, : strings.orbitals]
    if strings.sign > 0:
        return np.where(lost, -1, boson_places(strings, numbers))
    lost |= (numbers > 1).any(axis=1)
    places, order = np.full(len(numbers), -1), np.arange(strings.particles)
    filled = np.nonzero(numbers[~lost])[1].reshape(np.count_nonzero(~lost), strings.particles)
    places[~lost] = rank_table(strings)[order, filled - order].sum(axis=1)
    return places


class Listing:
    """Entry c of a core has the occupations `numbers[axis][rows[axis][c]]`, and the cost `spent[c]`."""

    def __init__(self, axes: tuple[Axis, ...]) -> None:
        self.axes, self.spent = axes, np.zeros(1, np.int16)
        self.numbers: list[np.ndarray] = []
        self.rows: list[np.ndarray] = []
        self._places: list[tuple[np.ndarray, np.ndarray]] = []  # ascending, and the row of each
        self._starts: list[np.ndarray] = []  # of the run on an axis, for each configuration of those before
        for axis in axes:
            numbers = axis.affordable()
            costs, places = (numbers @ axis.costs).astype(np.int16), places_on(axis.strings, numbers)
            order = np.lexsort((places, costs))
            lengths = costs[order].searchsorted(BUDGET - self.spent, "right")
            parents, added = _ranges(lengths)
            self.numbers.append(numbers[order])
            self._places.append((np.sort(places), np.argsort(places[order])))
            self._starts.append(np.cumsum(lengths) - lengths)
            self.rows = [*(rows[parents] for rows in self.rows), added.astype(np.int32)]
            self.spent = self.spent[parents] + costs[order][added]

    def rows_of(self, axis: int, numbers: np.ndarray) -> np.ndarray:
        """Where these occupations are among the `numbers` of an axis; -1 if they are not."""
        (known, rows), places = self._places[axis], places_on(self.axes[axis].strings, numbers)
        found = known.searchsorted(places).clip(max=len(known) - 1)
        return np.where(known[found] == places, rows[found], -1)

    def entries(self, rows: Sequence[np.ndarray]) -> np.ndarray:
        """The entries with these rows on each axis. Beyond the cut they are arbitrary."""
        entries = rows[0]
        for starts, own in zip(self._starts[1:], rows[1:], strict=True):
            entries = starts.take(entries, mode="clip") + own
        return entries.clip(0, len(self.spent) - 1)

    def grouped(self, axes: Sequence[int]) -> np.ndarray:
        """A number from 0 on for each entry, which those share that agree on these axes."""
        groups = np.zeros(len(self.spent), np.int64)
        for axis in axes:
            groups = np.unique(groups * len(self.numbers[axis]) + self.rows[axis], return_inverse=True)[1]
        return groups

    def among(self, other: "Listing") -> np.ndarray:
        """The entry there of each of ours; -1 where it has none."""
        rows = [other.rows_of(a, numbers)[self.rows[a]] for a, numbers in enumerate(self.numbers)]
        entries = other.entries(rows)
        same = [theirs[entries] == ours for theirs, ours in zip(other.rows, rows, strict=True)]
        return np.where(np.all(same, axis=0), entries, -1)

    def places_in(self, axes: Sequence[Strings]) -> np.ndarray:
        """The index (axes, entries) of each entry along some axes; -1 where it has none."""
        return np.array([places_on(one, self.numbers[a])[self.rows[a]] for a, one in enumerate(axes)])

    def among_all(self, axes: Sequence[Strings]) -> np.ndarray:
        """As `among`, in the flattened product of some axes."""
        places = self.places_in(axes)
        entries = np.ravel_multi_index(tuple(places), [one.size for one in axes], mode="clip")
        return np.where(np.min(places, axis=0) >= 0, entries, -1)


listing_of = lru_cache(maxsize=4)(Listing)


def _filled(
    full: Listing, axis: int, holes: np.ndarray, orbitals: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of an axis that these holes reach when the orbitals gain a particle each, and the weights."""
    numbers, weights = holes.copy(), np.ones(len(holes))
    is_bosonic = full.axes[axis].strings.sign > 0
    for j in orbitals[::-1]:
        numbers[:, j] += 1
        weights *= np.sqrt(numbers[:, j]) if is_bosonic else (-1.0) ** numbers[:, :j].sum(axis=1)
    rows = full.rows_of(axis, numbers)
    return rows, weights * (rows >= 0)


def hole_products(axes: tuple[Axis, ...], taken: tuple[int, ...]) -> Iterator[tuple[np.ndarray, Product]]:
    """The table for a particle from each of `taken`, in bands of the holes' cost, with their entries.

    The orbitals of one axis ascend, and those of the last axis change fastest. The rows that the cut leaves
    empty in a band share one row of zeros.
    """
    removed = [taken.count(a) for a in range(len(axes))]
    full, holes = listing_of(axes), Listing(tuple(map(Axis.fewer, axes, removed)))
    rows = list(
        product(*(choices(a.strings.sign, len(a.costs), n) for a, n in zip(axes, removed, strict=True)))
    )
    costs = np.array([sum(a.costs[j] for a, own in zip(axes, row, strict=True) for j in own) for row in rows])
    count = min(_BANDS, len(holes.spent) // _NARROWEST_BAND + 1)
    limits = np.bincount(holes.spent).cumsum().searchsorted(np.arange(count + 1) / count * len(holes.spent))
    for least, most in pairwise(np.unique([0, *limits[1:] + 1])):
        entries = np.flatnonzero((least <= holes.spent) & (holes.spent < most))
        spent, live = holes.spent[entries], costs <= BUDGET - least
        used = [np.unique(own[entries], return_inverse=True) for own in holes.rows]
        shape = np.count_nonzero(live) + 1, len(entries)
        table = Table(np.zeros(shape, np.uint32), np.zeros(shape))
        for number, row in enumerate(np.flatnonzero(live), 1):
            table.weights[number], found = spent <= BUDGET - costs[row], []
            for axis, (own, columns) in enumerate(used):
                reached, factors = _filled(full, axis, holes.numbers[axis][own], rows[row][axis])
                table.weights[number] *= factors[columns]
                found.append(reached[columns])
            table.offsets[number] = full.entries(found)
        pairs = np.array([np.zeros(len(live), int), np.cumsum(live) * live])
        yield entries, Product(Table.over(np.zeros(1, np.uint32)), table, pairs)
