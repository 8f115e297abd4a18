"""The memory that a stage needs, estimated without allocating any of it.

The counts of copies are fitted to the peaks that benchmarks/memory_estimate.py measures.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from hamiltonians.errors import InputError
from mctdh_sym.fock.counting import MAX_CONFIGURATIONS, configurations, table_bytes
from mctdh_sym.fock.sector import Sector
from mctdh_sym.jobs.machine import MEMORY_VARIABLE, available_bytes, size_text
from mctdh_sym.solvers.settings import (
    CERUTI_LUBICH,
    AutoOrbitals,
    OrbitalCount,
    Propagate,
    Relax,
    most_orbitals,
)

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian
    from mctdh_sym.jobs.job import Stage
    from mctdh_sym.jobs.tasks import Task

PROGRAM_BYTES = 240e6  # Python, the libraries and the loaded kernels
_UNCUT_COPIES = 3  # of the whole core, which a state has even where the solvers skip its tail
_GRID_ARRAYS = 12  # potentials, wavenumbers, densities


class _Copies(NamedTuple):
    """How many arrays of each kind a method holds at its peak."""

    core: float
    holes: float  # the core with one particle taken from each orbital in turn
    orbitals: float
    pair_fields: float  # M^2 grid functions
    integrals: float  # M^4 numbers


_COPIES = {
    "minimize": _Copies(55, 0, 60, 2, 6),
    "imaginary-time": _Copies(16, 1, 30, 2, 6),
    "adaptive": _Copies(20, 2, 40, 2, 6),
    CERUTI_LUBICH: _Copies(16, 7, 18, 2, 6),
    "operation": _Copies(6, 0, 8, 2, 6),
}


@dataclass(frozen=True)
class Estimate:
    """The size of a stage, and the bytes at its peak.

    Attributes:
        parts: the bytes that grow with the "core", the "grid" and the "integrals".
        least: the peak if bosons stay nearly condensed and an automatic basis stays small.
    """

    configurations: float
    parts: dict[str, float]
    least: float

    @property
    def peak(self) -> float:
        return PROGRAM_BYTES + sum(self.parts.values())


def estimate(hamiltonian: Hamiltonian, task: Task, orbitals: Sequence[OrbitalCount]) -> Estimate:
    """What the stage needs, in a run that writes its samples to a file."""
    sectors = _sectors(hamiltonian, orbitals)
    smallest = [
        replace(sector, orbitals=min(sector.orbitals, 2 + max(sector.counts) * (sector.sign < 0)))
        if isinstance(count, AutoOrbitals)
        else sector
        for sector, count in zip(sectors, orbitals, strict=True)
    ]
    least = _parts(hamiltonian, task, smallest)
    if isinstance(task, Relax | Propagate) and task.method != CERUTI_LUBICH:
        condensed = [replace(sector, orbitals=1) if sector.sign > 0 else sector for sector in smallest]
        uncut = _UNCUT_COPIES * _number_bytes(hamiltonian, task) * count_configurations(smallest)
        least["core"] = min(least["core"], uncut + _parts(hamiltonian, task, condensed)["core"])
    parts = _parts(hamiltonian, task, sectors)
    return Estimate(count_configurations(sectors), parts, PROGRAM_BYTES + sum(least.values()))


def count_configurations(sectors: Sequence[Sector]) -> float:
    """The size of the core; inf far past any memory, where exact binomials could take hours."""
    logarithm = 0.0
    for strings in (strings for sector in sectors for strings in sector.strings):
        few, many = sorted((strings.top, strings.length))
        logarithm += few * math.log(many / few + 1) if few else 0  # C(n, k) is from (n/k)^k to (e n/k)^k
    return float(configurations(sectors)) if logarithm < 250 else math.inf


def stored_bytes(
    hamiltonian: Hamiltonian, task: Task, orbitals: Sequence[OrbitalCount], keep_states: int = 0
) -> float:
    """What the stage adds to a result: its samples and states."""
    sectors = _sectors(hamiltonian, orbitals)
    samples = len(task.times) if isinstance(task, Relax | Propagate) else 1
    numbers = count_configurations(sectors) + hamiltonian.grid.size * sum(one.orbitals for one in sectors)
    states = 1 + (math.ceil(samples / keep_states) if keep_states else 0)
    return _series_bytes(hamiltonian, task) + states * _number_bytes(hamiltonian, task) * numbers


def require_memory(
    hamiltonian: Hamiltonian, task: Task, orbitals: Sequence[OrbitalCount], to_file: bool = False
) -> None:
    """Raise InputError, naming the key to lower, if the stage cannot fit in the available memory.

    Args:
        to_file: whether the samples go to a file; if not, they stay in memory.
    """
    need, room = estimate(hamiltonian, task, orbitals), available_bytes()
    series = 0 if to_file else _series_bytes(hamiltonian, task)
    if need.least + series <= room and need.configurations <= MAX_CONFIGURATIONS:
        return
    sectors = _sectors(hamiltonian, orbitals)
    s = max(range(len(sectors)), key=lambda s: (count_configurations([sectors[s]]), sectors[s].orbitals))
    key = f"species.{hamiltonian.species[s].name}.orbitals"
    size = f"{need.configurations:.3g}" if math.isfinite(need.configurations) else "more than 1e100"
    if need.least + series <= room:
        raise InputError(f"allows {size} configurations; the limit is {MAX_CONFIGURATIONS:.2g}", key)
    parts = need.parts | {"series": series}
    cause, key = {
        "core": ("a dense core", "core") if _is_dense(task) else (f"{size} configurations", key),
        "grid": (
            f"{sum(one.orbitals for one in sectors)} orbital(s) on {hamiltonian.grid.size} points",
            "grid",
        ),
        "integrals": (f"the integrals of {max(one.orbitals for one in sectors)} orbitals", key),
        "series": ("keeping the density of every sample", "samples"),
    }[max(parts, key=parts.__getitem__)]
    raise InputError(
        f"{cause} would need {size_text(need.least + series)} of memory, and {size_text(room)} is available"
        f" ({MEMORY_VARIABLE} overrides this figure)",
        key,
    )


def memory_warnings(stages: Iterable[Stage]) -> Iterator[str]:
    """One for each stage that passes `require_memory` only because it may stay below its upper bound."""
    room = available_bytes()
    for stage in stages:
        if (peak := estimate(stage.hamiltonian, stage.task, stage.orbitals).peak) > room:
            yield (
                f"{stage.name}: may need up to {size_text(peak)} of memory, and {size_text(room)} is"
                " available; it fits only while bosons stay nearly condensed and automatic orbitals few"
            )


def _sectors(hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> list[Sector]:
    pairs = zip(hamiltonian.species, orbitals, strict=True)
    return [Sector(kind.sign, kind.counts, most_orbitals(count)) for kind, count in pairs]


def _is_dense(task: Task) -> bool:
    return isinstance(task, Relax | Propagate) and task.core == "dense"


def _number_bytes(hamiltonian: Hamiltonian, task: Task) -> int:
    return 8 if isinstance(task, Relax) and not hamiltonian.rotation else 16


def _series_bytes(hamiltonian: Hamiltonian, task: Task) -> float:
    if not isinstance(task, Propagate):
        return 0.0
    density = hamiltonian.grid.size if hamiltonian.grid.ndim < 3 else 0
    return 8.0 * len(task.times) * len(hamiltonian.species) * (density + 20)


def _parts(hamiltonian: Hamiltonian, task: Task, sectors: Sequence[Sector]) -> dict[str, float]:
    copies = _COPIES[task.method if isinstance(task, Relax | Propagate) else "operation"]
    number, size = _number_bytes(hamiltonian, task), count_configurations(sectors)
    counts = [float(sector.orbitals) for sector in sectors]
    if _is_dense(task):
        digits = sum(sector.particles * math.log10(sector.orbitals) for sector in sectors)
        core = number * copies.core * 10**digits if digits < 200 else math.inf
    else:
        roots = 1 + task.state if isinstance(task, Relax) else 1
        core = number * size * (copies.core * roots + copies.holes * max(map(_holes, sectors)))
    if size <= MAX_CONFIGURATIONS:
        core += table_bytes(sectors)
    squares = sum(m * m for m in counts)
    rows = number * (copies.orbitals * sum(counts) + copies.pair_fields * squares) + 8 * _GRID_ARRAYS
    return {
        "core": core,
        "grid": hamiltonian.grid.size * rows,
        "integrals": number * copies.integrals * squares**2,
    }


def _holes(sector: Sector) -> float:
    """The size of the one-hole vectors a_i C together, in cores."""
    m = sector.orbitals
    return sum(m * n / (n + m - 1 if sector.sign > 0 else m - n + 1) for n in sector.counts if n)
