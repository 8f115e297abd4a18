"""The challenges that a minimum has to survive, in their order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mctdh_sym.fock import cuts
from mctdh_sym.solvers.guess import core_noise
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.minimize import proposals
from mctdh_sym.solvers.minimize.landscape import Landscape, Point, Roots
from mctdh_sym.solvers.minimize.orbital_sets import OrbitalSets
from mctdh_sym.solvers.minimize.position import SMALL_CORE


@dataclass(frozen=True, eq=False)
class Rivals:
    """Two exchanges of orbitals for each species, then a fresh core, complex orbitals and the bare levels.

    Attributes:
        landscape: with a sharp maximum.
        levels: in the mean field of the minimum.
        margin: the smallest fall in energy that counts.
        scale: a typical one-body energy.
    """

    landscape: Landscape
    sets: OrbitalSets
    minimum: Point
    levels: Sequence[Levels]
    margin: float
    scale: float

    def __len__(self) -> int:
        return 2 * len(self.levels) + 3

    def start(self, number: int, rng: np.random.Generator) -> Roots | None:
        """Where that rival sets out; None if it holds no promise."""
        system, sets, roots = self.landscape.system, self.sets, self.minimum.roots
        s, second = divmod(number, 2)
        if s < len(self.levels):
            if s in sets.named or (second and sets.spare(s) == 1):
                return None
            return proposals.swapped(system, self.minimum, self.levels[s], s, 1 + second, self.margin, rng)
        if s > len(self.levels):
            return self._from_levels(rng)
        # The ground state of spinless bosons in a real H is real and has no rival of another symmetry.
        is_real = roots.cores.dtype.kind == "f"
        if is_real and not sets.level and all(kind.sign > 0 and not kind.spin for kind in system.species):
            return None
        if second:  # a real minimum can be a saddle among complex orbitals
            return proposals.nudged(system, roots, rng, 0.1, complex) if is_real and not sets.named else None
        return self._with_fresh_core(rng)

    def _with_fresh_core(self, rng: np.random.Generator) -> Roots | None:
        """An eigensolver can overlook a state of another symmetry."""
        roots = self.minimum.roots
        if len(roots.cores) == roots.space.size:
            return None
        cores = np.array([*roots.cores, core_noise(roots.space, rng, roots.cores.dtype)])
        more = self.landscape.evaluate(replace(roots, cores=cores), 0.003 * self.scale)
        found = more.energies[-2] < self.minimum.energies[-1] - self.margin
        return replace(more.roots, cores=more.roots.cores[:-1]) if found else None

    def _from_levels(self, rng: np.random.Generator) -> Roots | None:
        """A start that owes nothing to the mean field, which may break a symmetry that correlation keeps."""
        sets, roots = self.sets, self.minimum.roots
        counts = [len(rows) for rows in roots.orbitals]
        if sets.named or counts == sets.fewest or cuts.is_cut(roots.space) or roots.space.size > SMALL_CORE:
            return None
        return proposals.with_roots(sets.system, sets.in_lowest_levels(counts), len(roots.cores), rng)
