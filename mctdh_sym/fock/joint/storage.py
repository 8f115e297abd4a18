"""A core within a joint cut as one flat array, which every process holds."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from mctdh_sym.fock.counting import configurations
from mctdh_sym.fock.indexing import require_indexable
from mctdh_sym.fock.joint.index import Axis, Listing, axes_of, hole_products, listing_of
from mctdh_sym.fock.sector import Sector
from mctdh_sym.fock.storage import Ladder, Storage
from mctdh_sym.fock.tables import Table
from mctdh_sym.fock.terms import AnyTerm, Term


@lru_cache(maxsize=1)
def _terms_of(axes: tuple[Axis, ...]) -> dict[tuple[int, ...], Term]:
    """The tables are many times the core, so those of only one space are kept."""
    return {}


class JointStorage(Storage):
    precedence = 2

    def __init__(self, sectors: Sequence[Sector]) -> None:
        self.axes = axes_of(sectors)
        self.strings = tuple(axis.strings for axis in self.axes)
        self.shape = self.sizes = (configurations(sectors),)
        self.rows = slice(0, self.sizes[0])

    @property
    def listing(self) -> Listing:
        require_indexable(self.sizes[0])
        return listing_of(self.axes)

    def with_block(self, block: np.ndarray, start: tuple[int, ...] = ()) -> np.ndarray:
        """The block is one of the hull."""
        places = self.listing.places_in(self.strings) - np.reshape(start or 0, (-1, 1))
        inside = np.all((places >= 0) & (places < np.reshape(block.shape, (-1, 1))), axis=0)
        core = np.zeros(self.shape, block.dtype)
        core[inside] = block[tuple(places[:, inside])]
        return core

    def term(self, axes: tuple[int, ...]) -> AnyTerm:
        """For up to three particles."""
        if axes not in (terms := _terms_of(self.axes)):
            terms[axes] = Term(
                self.shape, (0,), [table for _, table in hole_products(self.axes, axes)], False
            )
            terms[axes].axes = axes
        return terms[axes]

    def embed(self, core: np.ndarray, source: Storage, target: Storage) -> np.ndarray:
        if source is not self:
            places = self.listing.among_all(source.strings)
            return np.where(places >= 0, self.unpacked(source.packed(core)).ravel()[places], 0)
        if isinstance(target, JointStorage):
            places = self.listing.among(target.listing)
        else:
            places = self.listing.among_all(target.strings)
        result = np.zeros(target.sizes, core.dtype)
        result.ravel()[places[places >= 0]] = core[places >= 0]
        return target.unpacked(result)

    def ladder(self, fuller: Storage, axis: int, fewer: Storage) -> Ladder:
        return _JointLadder(fuller, axis, fewer)


class _JointLadder(Ladder):
    """To a `Ladder` the flat core is the one axis that there is."""

    def __init__(self, fuller: Storage, axis: int, fewer: Storage) -> None:
        super().__init__(fuller, 0, fewer)
        self._taken = axis

    @cached_property
    def _table(self) -> Table:
        assert isinstance(self.fuller, JointStorage)
        shape = self.fuller.strings[self._taken].orbitals, *self.fewer.shape
        table = Table(np.zeros(shape, np.uint32), np.zeros(shape))
        for entries, product in hole_products(self.fuller.axes, (self._taken,)):
            table.offsets[:, entries], table.weights[:, entries] = product.expanded()
        return table
