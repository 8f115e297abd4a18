"""Where a search stands, and how many starts it makes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from hamiltonians.interfaces.shells import Shells
from mctdh_sym.fock.counting import configurations
from mctdh_sym.solvers.settings import OrbitalCount, most_orbitals
from mctdh_sym.solvers.system import System

SMALL_CORE = 50_000  # configurations, up to which a second guess is cheap
THOROUGH = 16  # starts by default, where the energy has many minima


class Phase(IntEnum):
    MEAN_FIELD = 0
    SURVEY = 1
    CONVERGE = 2
    CHALLENGE = 3
    DONE = 4


@dataclass
class Position:
    """Where the search stands: plain numbers, for checkpoints."""

    phase: int = Phase.MEAN_FIELD
    start: int = 0
    iterations: int = 0  # of all starts
    first_iteration: int = 0  # the iteration at which this start did
    challenge: int = 0  # the next one to try
    wins: int = 0
    handicap: float = 0.0  # how far above the minimum the challenger began
    scale: float = 1.0  # a typical one-body energy
    penalty: float = 0.0  # on a spin that is too high
    capped: int = 0  # a bit for each species whose automatic basis reached its maximum
    agreeing: int = 0  # converged starts that ended at the lowest energy so far
    differing: int = 0  # and those that ended above it

    def tally(self, excess: float, same: float) -> None:
        """Count a converged start that ended `excess` above the lowest, where `same` is no difference."""
        if excess < -same:
            self.agreeing, self.differing = 0, self.differing + self.agreeing
        self.agreeing += bool(excess <= same)
        self.differing += bool(excess > same)


def default_starts(system: System, orbitals: Sequence[OrbitalCount]) -> int:
    """Several where local minima are common: for vortices, and if cheap, for spinors, mixtures, 2D, 3D."""
    if system.hamiltonian.rotation and system.pairs:
        return THOROUGH  # four starts often agree on the wrong number of vortices
    if any(isinstance(item, Shells) for item in orbitals):
        return 1
    counts = [most_orbitals(item) for item in orbitals]
    sectors = [kind.sector(m) for kind, m in zip(system.species, counts, strict=True)]
    small = configurations(sectors) + sum(counts) * system.basis.size <= SMALL_CORE
    rugged = any(
        s != u or system.species[s].spin or (len(system.basis.names) > 1 and counts[s] > 1)
        for s, u in system.pairs
    )
    return 4 if small and rugged else 1
