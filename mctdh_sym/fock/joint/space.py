"""The space of cores within a joint cut."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mctdh_sym.fock.arrays import prepared
from mctdh_sym.fock.counting import is_joint
from mctdh_sym.fock.joint.index import Listing, places_on
from mctdh_sym.fock.joint.storage import JointStorage
from mctdh_sym.fock.one_hole import OneHole
from mctdh_sym.fock.operator import Operator
from mctdh_sym.fock.sector import BUDGET, Sector
from mctdh_sym.fock.space import EXACT, FockSpace
from mctdh_sym.fock.terms import AnyTerm
from mctdh_sym.fock.window import tail_weights
from mctdh_sym.fock.window_transform import TooWideError

_LEVELS = 16  # of the budget that the other species leave; a change of orbitals takes each in one block
_UNENTANGLED = 1e-14  # a probability that changes no entropy by more than 1e-12


class JointSpace(FockSpace):
    """With `Sector.costs`. Its `axes` are those of the hull, and `listed` has a row for each entry."""

    @staticmethod
    def serves(sectors: Sequence[Sector]) -> bool:
        return is_joint(sectors)

    @cached_property
    def hull(self) -> FockSpace:
        return FockSpace(tuple(replace(sector, costs=()) for sector in self.sectors), self.team)

    @property
    def _listing(self) -> Listing:
        assert isinstance(self.storage, JointStorage)
        return self.storage.listing

    def listed(self, axis: int) -> np.ndarray:
        return self._listing.numbers[axis][self._listing.rows[axis]].astype(np.int64)

    def place(self, axis: int, occupations: ArrayLike) -> int:
        raise ValueError("a joint cut has no index along one axis; use `hull.place`")

    def marginal(self, core: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        numbers, rows = self._listing.numbers[axis], self._listing.rows[axis]
        return numbers, np.bincount(rows, abs(core) ** 2, len(numbers))

    def bipartition(self, core: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """Without the rows and columns that are negligible together, which are most."""
        listing, weights, lines = self._listing, abs(core) ** 2, []
        for side in (axes, [axis for axis in range(len(listing.axes)) if axis not in axes]):
            line = listing.grouped(side)
            sums = np.bincount(line, weights)
            order = sums.argsort()
            light = sums[order].cumsum().searchsorted(_UNENTANGLED * weights.sum())
            lines.append(order.argsort()[line] - light)
        kept = np.minimum(*lines) >= 0
        matrix = np.zeros([line.max() + 1 for line in lines], core.dtype)
        matrix[lines[0][kept], lines[1][kept]] = core[kept]
        return matrix

    def summed(self, values: Mapping[int, np.ndarray]) -> np.ndarray:
        listing, axes = self._listing, {self.axes(s)[0]: own for s, own in values.items()}
        return np.sum([(listing.numbers[a] @ own)[listing.rows[a]] for a, own in axes.items()], axis=0)

    def spending(self, core: np.ndarray) -> np.ndarray:
        """The weight of the core at each cost, from 0 to the budget."""
        return np.bincount(self._listing.spent, abs(core) ** 2, BUDGET + 1)

    def tails(self, core: np.ndarray, s: int) -> np.ndarray:
        """Of a species without costs."""
        (axis,) = self.axes(s)
        return tail_weights(self._strings[axis], np.sqrt(self.marginal(core, axis)[1])[None, :, None])

    def stored(self) -> dict[str, Any]:
        costs = [list(sector.costs) for sector in self.sectors]
        return {"kind": "joint", "costs": costs, "hull": self.hull.stored()}

    def terms(self, *species: int) -> list[AnyTerm]:
        """Not kept here, since a space may long outlive its use."""
        super().terms(*species)
        return self._terms.pop(species)

    def operator(self, h: Sequence[np.ndarray | None], g: Mapping[tuple[int, int], np.ndarray]) -> Operator:
        return Operator(self, h, g)

    def annihilate(self, core: np.ndarray, axis: int) -> np.ndarray:
        hole = OneHole(self, axis)
        return np.array([hole(core, unit) for unit in np.eye(self._strings[axis].orbitals)])

    def create(self, holes: np.ndarray, axis: int) -> np.ndarray:
        hole = OneHole(self, axis)
        return np.sum(list(map(hole.filled, holes, np.eye(len(holes)))), axis=0)

    def transform(
        self,
        core: np.ndarray,
        s: int,
        matrix: np.ndarray,
        target: FockSpace | None = None,
        accuracy: float = EXACT,
    ) -> np.ndarray:
        """In blocks of the hull: the more the other species spend, the smaller is the window of this one."""
        core = prepared(core, self.shape, "the core")
        target = self.replace(s, orbitals=len(matrix)) if target is None else target
        self._require_same_particles(target)
        others = list(map(_cheaper, self.sectors, target.sectors))
        source, middle = (
            self.of_sectors([*others[:s], one.sectors[s], *others[s + 1 :]]) for one in (self, target)
        )
        core = core if source == self else self.embed(core, source)
        if source.hull is source or middle.hull is middle:
            return source.hull.transform(source.embed(core, source.hull), s, matrix, target, accuracy)
        result = np.zeros(middle.shape, np.result_type(core, matrix))
        for (old, ours, places), (new, theirs, spots) in zip(
            _blocks(source.sectors, s), _blocks(middle.sectors, s), strict=True
        ):
            block = np.zeros(old.size, core.dtype)
            block[places] = core[ours]
            result[theirs] = old.transform(block.reshape(old.shape), 0, matrix, new, accuracy).ravel()[spots]
        return result if middle == target else middle.embed(result, target)

    def turned(
        self, core: np.ndarray, s: int, matrix: np.ndarray, most: float = inf, accuracy: float = EXACT
    ) -> tuple[FockSpace, np.ndarray]:
        """Species s gets a window, and the others keep their costs."""
        if self.hull.size > most:
            raise TooWideError
        wide, core = self.hull.turned(self.embed(core, self.hull), s, matrix, most, accuracy)
        space = self.like(s, wide.sectors[s])
        return space, wide.embed(core, space)

    def unpack(self, core: np.ndarray) -> np.ndarray:
        return self.hull.unpack(self.embed(core, self.hull))

    def pack(self, tensor: np.ndarray) -> np.ndarray:
        return self.hull.embed(self.hull.pack(tensor), self)


def _cheaper(own: Sector, other: Sector) -> Sector:
    """A species that holds all its configurations, and spends no more on any than the other does."""
    if own.costs and len(own.costs) == len(other.costs):
        return own.priced(map(min, own.costs, other.costs))
    return replace(own, costs=())


@lru_cache(maxsize=4)
def _blocks(sectors: tuple[Sector, ...], s: int) -> list[tuple[FockSpace, np.ndarray, np.ndarray]]:
    """Products of species s with configurations of the others; our entries in each, and where they stand.

    The configurations of the others are the orbitals of one stand-in particle.
    """
    space, blocks = JointSpace(sectors), []
    listing, own = space._listing, space.axes(s)
    others = [axis for axis in range(len(listing.axes)) if axis not in own]
    keys, spent = listing.grouped(others), np.zeros(space.size, np.int64)
    for axis in others:
        spent += (listing.numbers[axis] @ listing.axes[axis].costs)[listing.rows[axis]]
    levels = spent * _LEVELS // (BUDGET + 1)
    for level in np.unique(levels).tolist():
        entries = np.flatnonzero(levels == level)
        spectators, places = np.unique(keys[entries], return_inverse=True)
        sector = sectors[s].affording(BUDGET - int(spent[entries].min()))
        block, stride = FockSpace((sector, Sector(1, (1,), len(spectators)))), len(spectators)
        for axis, strings in reversed(list(zip(own, sector.strings, strict=True))):
            places = places + stride * places_on(strings, listing.numbers[axis])[listing.rows[axis][entries]]
            stride *= strings.size
        blocks.append((block, entries, places))
    return blocks
