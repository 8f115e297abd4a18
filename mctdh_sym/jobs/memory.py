"""The memory that a stage needs, estimated without allocating any of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hamiltonians.errors import InputError
from mctdh_sym.fock.counting import MAX_CONFIGURATIONS, configurations, table_bytes
from mctdh_sym.fock.sector import Sector
from mctdh_sym.jobs.machine import MEMORY_VARIABLE, available_bytes, size_text
from mctdh_sym.solvers.settings import OrbitalCount, Propagate, Relax, most_orbitals

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian
    from mctdh_sym.jobs.job import Apply, Kick

PROGRAM_BYTES = 200e6


@dataclass(frozen=True)
class Estimate:
    """Bytes at the peak of a stage.

    Attributes:
        core, orbitals: what grows with the configurations, and with the grid.
        least: the whole, if a bosonic core turns out condensed and an automatic basis stays small.
    """

    configurations: float
    core: float
    orbitals: float
    least: float

    @property
    def peak(self) -> float:
        return PROGRAM_BYTES + self.core + self.orbitals


def estimate(
    system: Hamiltonian, task: Relax | Propagate | Kick | Apply, orbitals: Sequence[OrbitalCount]
) -> Estimate:
    counts = [most_orbitals(count) for count in orbitals]
    sectors = [Sector(kind.sign, kind.counts, m) for kind, m in zip(system.species, counts, strict=True)]
    size = count_configurations(sectors)
    core = 16 * 30 * size + (table_bytes(sectors) if size <= MAX_CONFIGURATIONS else 0)
    on_grid = 16.0 * system.grid.size * sum(30 * m + m * m for m in counts)
    return Estimate(size, core, on_grid, PROGRAM_BYTES + core + on_grid)


def count_configurations(sectors: Sequence[Sector]) -> float:
    """The size of the core; inf past the range of floats, where exact binomials could take hours."""
    logarithm = 0.0
    for strings in (strings for sector in sectors for strings in sector.strings):
        few, many = sorted((strings.top, strings.length))
        logarithm += few * math.log(many / few + 1) if few else 0  # C(n, k) is from (n/k)^k to (e n/k)^k
    return float(configurations(sectors)) if logarithm < 250 else math.inf


def require_memory(
    system: Hamiltonian,
    task: Relax | Propagate | Kick | Apply,
    orbitals: Sequence[OrbitalCount],
    stored: bool = False,
) -> None:
    """Raise InputError, with the key to lower, if the stage cannot fit in the available memory."""
    need, room = estimate(system, task, orbitals), available_bytes()
    if need.least > room:
        raise InputError(
            f"needs about {size_text(need.least)} of memory; {size_text(room)} is available ({MEMORY_VARIABLE})",
            "orbitals",
        )
