"""The orbitals that a search was asked for: a number, named shells, or as many as a threshold needs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hamiltonians.interfaces.shells import Shells
from mctdh_sym.fock import cuts
from mctdh_sym.solvers import span
from mctdh_sym.solvers.guess import bare_levels, lowest_configuration, named_orbitals
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.minimize import proposals
from mctdh_sym.solvers.minimize.landscape import Point, Roots
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount, most_orbitals
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State


class OrbitalSets:
    """The settings of all species, in a search for the state number `level`.

    Attributes:
        bare: the levels of each species without interactions.
        fewest: the orbitals of its mean field.
        named, automatic: the settings of these two kinds, by species.
    """

    def __init__(self, system: System, settings: Sequence[OrbitalCount], level: int) -> None:
        self.system, self.settings, self.level = system, settings, level
        self.bare = bare_levels(system)
        self.fewest = [span.fewest_orbitals(kind) for kind in system.species]
        self.named = {s: item for s, item in enumerate(settings) if isinstance(item, Shells)}
        self.automatic = {s: item for s, item in enumerate(settings) if isinstance(item, AutoOrbitals)}

    def spare(self, s: int) -> int:
        return span.spare_orbitals(self.system.species[s], self.system.basis)

    def in_lowest_levels(self, counts: Sequence[int]) -> State:
        orbitals = [levels.lowest(count) for levels, count in zip(self.bare, counts, strict=True)]
        return lowest_configuration(self.system, orbitals)

    def has_shells(self, state: State | None) -> bool:
        """Whether the orbitals of a state can stand for all that are named."""
        return all(state is not None and _fits(state, s, shells) for s, shells in self.named.items())

    def in_shells(self, state: State) -> State:
        """The lowest configuration of the named orbitals, and of those of a state for the other species."""
        orbitals = list(state.orbitals)
        for s, shells in self.named.items():
            orbitals[s] = named_orbitals(self.system, s, shells, correlating=not self.level)
        return lowest_configuration(self.system, orbitals)

    def completed(self, state: State, levels: Sequence[Levels]) -> State:
        """A first state in the number of orbitals with which the search begins."""
        system, counts = self.system, [most_orbitals(item) for item in self.settings]
        for s in self.automatic:
            fewest = max(self.fewest[s], len(cuts.fragments(state.space.sectors[s])))
            counts[s] = min(counts[s], fewest + self.level + self.spare(s))
        if not self.level:  # an orbital that must stay empty has no gradient; the result gets it back
            counts = [m - span.always_empty(system, counts, s) for s, m in enumerate(counts)]
        for s, count in enumerate(counts):
            if len(state.orbitals[s]) > count:
                state = span.reduced(state, s, count)[0]
        return proposals.enlarged(system, Roots.of([state]), counts, levels if self.level else None).states[0]

    def wanted(self, point: Point) -> tuple[list[int], list[int], int]:
        """The counts with and without spare orbitals, and a bit for each species that exceeds its maximum."""
        grown = [len(rows) for rows in point.roots.orbitals]
        kept, capped = list(grown), 0
        for s, item in self.automatic.items():
            occupations = len(point.energies) * np.linalg.eigvalsh(point.rho1[s])
            count = span.wanted_orbitals(
                self.system.species[s], self.system.basis, occupations, item.threshold
            )
            grown[s], kept[s] = min(count, item.max), count - self.spare(s)
            capped |= (count > item.max) << s
        return grown, kept, capped


def _fits(state: State, s: int, shells: Shells) -> bool:
    """Orbitals must have the m that the user named."""
    labels = state.basis.labels_of(state.orbitals[s])
    if shells.implied or labels is None:
        return len(state.orbitals[s]) == shells
    return sorted(labels) == sorted(label.m for label in shells.labels)
