"""The axes of a packed core, and the ways to take particles out of it."""

from dataclasses import dataclass, field
from math import prod

from mctdh_sym.fock.sector import Sector, Strings
from mctdh_sym.fock.tables import Table
from mctdh_sym.fock.terms import AnyTerm, term_of


@dataclass(frozen=True)
class Layout:
    """A core has one axis for each spinless sector and two (up, down) for each of spin 1/2."""

    sectors: tuple[Sector, ...]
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
        shape = tuple(axis.size for axis in strings)
        vars(self).update(
            sectors=sectors, shape=shape, size=prod(shape), _strings=strings, _terms={}, _holes={}
        )

    def __reduce__(self) -> tuple[type, tuple[tuple[Sector, ...]]]:
        return type(self), (self.sectors,)  # without the tables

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
                term_of(self._strings, axes)
                for axes in dict.fromkeys(choices)
                if all(self._strings[a].particles >= axes.count(a) for a in axes)
            ]
        return self._terms[species]
