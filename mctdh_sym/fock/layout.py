"""The axes of a packed core, and the ways to take particles out of it."""

from dataclasses import dataclass, field
from math import prod

from mctdh_sym.fock.counting import is_joint, is_spread
from mctdh_sym.fock.joint.storage import JointStorage
from mctdh_sym.fock.sector import Sector, Strings
from mctdh_sym.fock.storage import Storage
from mctdh_sym.fock.tables import Table
from mctdh_sym.fock.terms import AnyTerm
from mctdh_sym.processes import ALONE, Team


@dataclass(frozen=True)
class Layout:
    """A core has one axis for each spinless sector and two (up, down) for each of spin 1/2.

    A large one is spread over the `team`. `size` counts all configurations, but `shape` is that of the
    array which one process holds.
    """

    sectors: tuple[Sector, ...]
    team: Team = field(default=ALONE, repr=False)
    storage: Storage = field(init=False, compare=False, repr=False)
    shape: tuple[int, ...] = field(init=False, compare=False)
    size: int = field(init=False, compare=False, repr=False)
    _strings: tuple[Strings, ...] = field(init=False, compare=False, repr=False)
    _terms: dict[tuple[int, ...], list[AnyTerm]] = field(init=False, compare=False, repr=False)
    _holes: dict[int, tuple[tuple[int, ...], Table]] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        sectors = tuple(self.sectors)
        if not sectors:
            raise ValueError("a Fock space needs at least one sector")
        strings = tuple(strings for sector in sectors for strings in sector.strings)
        storage = JointStorage(sectors) if is_joint(sectors) else Storage(strings)
        if is_spread(sectors, self.team.size):
            from mctdh_sym.fock.spread.storage import SpreadStorage

            storage = SpreadStorage(strings, self.team)
        vars(self).update(sectors=sectors, storage=storage, inner=storage.inner, _strings=strings)
        vars(self).update(shape=storage.shape, size=prod(storage.sizes), _terms={}, _holes={})

    def __reduce__(self) -> tuple[type, tuple[tuple[Sector, ...]]]:
        if self.is_spread:
            raise TypeError("a core that is spread over processes cannot be pickled; save the result")
        return type(self), (self.sectors,)  # without the tables

    @property
    def is_spread(self) -> bool:
        return self.storage.team.size > 1

    def storage_with(self, other: "Layout") -> Storage:
        """The one that can move cores between the two spaces."""
        return max(self.storage, other.storage, key=lambda storage: storage.precedence)

    def axes(self, s: int) -> tuple[int, ...]:
        """The core axes of species s."""
        if not 0 <= s < len(self.sectors):
            raise ValueError(f"there is no species {s} among {len(self.sectors)}")
        first = sum(len(sector.counts) for sector in self.sectors[:s])
        return tuple(range(first, first + len(self.sectors[s].counts)))

    def terms(self, *species: int) -> list[AnyTerm]:
        """The ways to take out a particle of species s, or one each of s <= t."""
        if species not in self._terms:
            if species[0] > species[-1]:
                raise ValueError(f"a pair of species must be in ascending order, got {species}")
            first, second = self.axes(species[0]), self.axes(species[-1])
            choices = [(a, b)[: len(species)] for a in first for b in second if a <= b]
            self._terms[species] = [
                self.storage.term(axes)
                for axes in dict.fromkeys(choices)
                if all(self._strings[a].particles >= axes.count(a) for a in axes)
            ]
        return self._terms[species]
