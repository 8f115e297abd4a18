"""The memory that a stage needs, estimated without allocating any of it.

The counts of copies are fitted to the peaks that benchmarks/memory_estimate.py measures.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.fock.counting import (
    DEAREST,
    LARGE_CORE,
    MAX_CONFIGURATIONS,
    configurations,
    is_joint,
    is_large,
    is_spread,
    joint_table_bytes,
    may_join,
    may_price,
    one_hole_bytes,
    spread_table_bytes,
    table_bytes,
)
from mctdh_sym.fock.sector import FIRST_CUT, Sector
from mctdh_sym.jobs.machine import (
    MEMORY_VARIABLE,
    available_bytes,
    in_each_process,
    is_for_elsewhere,
    planned_processes,
    size_text,
)
from mctdh_sym.solvers.methods import STIFF_BOSONS, Copies, Method
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount, most_orbitals

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian
    from mctdh_sym.jobs.job import Job, Stage
    from mctdh_sym.solvers.task import Task

PROGRAM_BYTES = 240e6  # Python, the libraries and the loaded kernels
# A state of many bosons holds a small part of a core above this size. It is planned for with the depletion
# that a condensate usually needs, and `growth_guard` stops it if it outgrows the memory.
_VAST_CORE, _USUAL_DEPLETION = 10**7, 20
# The cost of the first orbital beyond such a condensate in a joint cut. That of orbital j grows as √j.
_USUAL_COST = 35
_NEGLIGIBLE_CORE = 10_000  # configurations
_EXCHANGE_BYTES = 100e6  # MPI, and the excerpts of a spread core
_GRID_ARRAYS = 12  # potentials, wavenumbers, densities


@dataclass(frozen=True)
class Estimate:
    """The size of a stage, and the bytes at its peak.

    Attributes:
        configurations, planned, fewest: of the complete core, and of those behind `peak` and `least`.
        parts: the bytes that grow with the "core", the "grid" and the "integrals".
        least: the peak if bosons stay nearly condensed and an automatic basis stays small.
    """

    configurations: float
    planned: float
    fewest: float
    parts: dict[str, float]
    least: float

    @property
    def peak(self) -> float:
        return PROGRAM_BYTES + sum(self.parts.values())


def estimate(
    hamiltonian: Hamiltonian, task: Task, orbitals: Sequence[OrbitalCount], empty: bool = False
) -> Estimate:
    """What the stage needs, in a run that writes its samples to a file.

    Args:
        empty: whether it starts with empty orbitals.
    """
    method = task.solved_by(hamiltonian, orbitals)
    parts_of = partial(_parts, hamiltonian, task, (empty and method.filling) or method.copies)
    sectors = sectors_of(hamiltonian, orbitals)
    smallest = [
        replace(sector, orbitals=min(sector.orbitals, 2 + max(sector.counts) * (sector.sign < 0)))
        if isinstance(count, AutoOrbitals)
        else sector
        for sector, count in zip(sectors, orbitals, strict=True)
    ]
    if method.cuts_tail:
        smallest = _depleted(smallest, FIRST_CUT, DEAREST)
    held = _expected(sectors, method)
    whole, planned, fewest = map(count_configurations, (sectors, held, smallest))
    return Estimate(whole, planned, fewest, parts_of(held), PROGRAM_BYTES + sum(parts_of(smallest).values()))


def _depleted(sectors: Sequence[Sector], depletion: int, cost: int) -> list[Sector]:
    """Within a depletion cut, or a joint cut if the solvers would try one."""
    cut = [replace(sector, depletion=depletion) if sector.sign > 0 else sector for sector in sectors]
    if not (count_configurations(cut) < math.inf and may_join(cut)):
        return cut
    return [
        one.priced(min(int(cost * j**0.5), DEAREST) for j in range(1, one.orbitals))
        if may_price(one)
        else one
        for one in cut
    ]


def _expected(sectors: list[Sector], method: Method) -> list[Sector]:
    vast = method.cuts_tail and count_configurations(sectors) > _VAST_CORE
    return _depleted(sectors, _USUAL_DEPLETION, _USUAL_COST) if vast else sectors


def growth_guard(
    hamiltonian: Hamiltonian, task: Task, orbitals: Sequence[OrbitalCount]
) -> Callable[[Sequence[Sector]], None]:
    """A function that raises MemoryError for a core with which the stage could not go on."""
    copies, room = task.solved_by(hamiltonian, orbitals).copies, cache(available_bytes)

    def guard(sectors: Sequence[Sector]) -> None:
        size = count_configurations(sectors)
        need = PROGRAM_BYTES + sum(_parts(hamiltonian, task, copies, sectors).values())
        if need > room() or (size > MAX_CONFIGURATIONS and _holders(hamiltonian, task, sectors) == 1):
            raise MemoryError(
                f"The state spreads to {size:.3g} configurations, which need {size_text(need)}"
                f"{in_each_process()}, and {size_text(room())} is available ({MEMORY_VARIABLE} overrides this"
                " figure). Go on with more memory, or start again with fewer orbitals or a larger tolerance."
            )

    return guard


def estimates(job: Job) -> list[Estimate]:
    """One for each stage of a job."""
    return [
        estimate(
            stage.hamiltonian, stage.task, stage.orbitals, _starts_with_empty_orbitals(job, earlier, stage)
        )
        for earlier, stage in zip((None, *job.stages), job.stages, strict=False)
    ]


def _starts_with_empty_orbitals(job: Job, earlier: Stage | None, stage: Stage) -> bool:
    """As far as the job tells. A state from another result is taken to have some."""
    counts = [most_orbitals(count) for count in stage.orbitals]
    size = count_configurations(sectors_of(stage.hamiltonian, counts))
    if not stage.task.real_time or size < _NEGLIGIBLE_CORE:
        return False
    if earlier is not None:
        grown = any(new > most_orbitals(old) for new, old in zip(counts, earlier.orbitals, strict=True))
        return grown or _is_free(earlier.hamiltonian)
    filled = [
        sum(map(bool, job.initial_occupations.get(str(kind.name), [1]))) if kind.sign > 0 else kind.particles
        for kind in stage.hamiltonian.species
    ]
    return job.initial is not None or any(m > used for m, used in zip(counts, filled, strict=True))


def _is_free(hamiltonian: Hamiltonian) -> bool:
    """Whether the particles do not interact at t = 0."""
    rows = [np.linspace(1, 2, basis.size)[None] for basis in hamiltonian.bases]
    with suppress(InputError):  # a fault of the job, which is not for an estimate to report
        fields = (
            w.fields(w.densities(rows[u], rows[u], 1)[0].real, 0.0) for (_, u), w in hamiltonian.pairs.items()
        )
        return not any(field.any() for field in fields)
    return False


def count_configurations(sectors: Sequence[Sector]) -> float:
    """The size of the core; inf far past any memory, where exact binomials could take hours."""
    logarithm = 0.0
    for strings in (strings for sector in sectors for strings in sector.strings):
        few, many = sorted((strings.top, strings.length))
        logarithm += few * math.log(many / few + 1) if few else 0  # C(n, k) is from (n/k)^k to (e n/k)^k
    return float(configurations(sectors)) if logarithm < 250 else math.inf


def stored_bytes(
    hamiltonian: Hamiltonian,
    task: Task,
    orbitals: Sequence[OrbitalCount],
    keep_states: int = 0,
    held: bool = False,
) -> float:
    """What the stage adds to a result: its samples and states; with `held`, in the memory of one process."""
    sectors = _expected(sectors_of(hamiltonian, orbitals), task.solved_by(hamiltonian, orbitals))
    samples = len(task.times)
    core = count_configurations(sectors) / (_holders(hamiltonian, task, sectors) if held else 1)
    numbers = core + _widest(hamiltonian) * sum(one.orbitals for one in sectors)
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
    sectors = sectors_of(hamiltonian, orbitals)
    indexable = need.fewest <= MAX_CONFIGURATIONS or _holders(hamiltonian, task, sectors) > 1
    if is_for_elsewhere() and math.isfinite(need.peak):  # checking needs the basis here, but no core
        room += need.parts["core"]
    if need.least + series <= room and indexable:
        return
    s = max(range(len(sectors)), key=lambda s: (count_configurations([sectors[s]]), sectors[s].orbitals))
    key = f"species.{hamiltonian.species[s].name}.orbitals"
    size = f"{need.configurations:.3g}" if math.isfinite(need.configurations) else "more than 1e100"
    if need.least + series <= room:
        raise InputError(
            f"allows {size} configurations; the limit is {MAX_CONFIGURATIONS:.2g} for one process", key
        )
    parts, basis = need.parts | {"series": series}, hamiltonian.basis
    cause, key = {
        "core": ("a dense core", "core") if task.dense else (f"{size} configurations", key),
        "grid": (
            f"{sum(one.orbitals for one in sectors)} orbital(s) on {basis.size} {basis.noun}",
            basis.kind,
        ),
        "integrals": (f"the integrals of {max(one.orbitals for one in sectors)} orbitals", key),
        "series": ("keeping the density of every sample", "samples"),
    }[max(parts, key=parts.__getitem__)]
    raise InputError(
        f"{cause} would need {size_text(need.least + series)} of memory{in_each_process()}, and"
        f" {size_text(available_bytes())} is available ({MEMORY_VARIABLE} overrides this figure)",
        key,
    )


def memory_warnings(job: Job) -> Iterator[str]:
    """One for each stage that passes `require_memory` although its peak may not fit."""
    room = available_bytes()
    for stage, need in zip(job.stages, estimates(job), strict=True):
        if need.peak > room and not is_for_elsewhere():
            yield (
                f"{stage.name}: may need up to {size_text(need.peak)} of memory{in_each_process()}, and"
                f" {size_text(room)} is available; `mctdh-sym check` has the estimates"
            )


def sectors_of(hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> list[Sector]:
    pairs = zip(hamiltonian.species, orbitals, strict=True)
    return [
        Sector(kind.sign, kind.counts, most_orbitals(count), closed=kind._closed) for kind, count in pairs
    ]


def _number_bytes(hamiltonian: Hamiltonian, task: Task) -> int:
    return 8 if task.keeps_real and not hamiltonian.rotation else 16


def _series_bytes(hamiltonian: Hamiltonian, task: Task) -> float:
    if not task.real_time:
        return 0.0
    density = hamiltonian.basis.size if len(hamiltonian.basis.names) < 3 else 0
    return 8.0 * len(task.times) * len(hamiltonian.species) * (density + 20)


def _parts(
    hamiltonian: Hamiltonian, task: Task, copies: Copies, sectors: Sequence[Sector]
) -> dict[str, float]:
    number, size = _number_bytes(hamiltonian, task), count_configurations(sectors)
    counts, holders = [float(sector.orbitals) for sector in sectors], _holders(hamiltonian, task, sectors)
    if task.dense:
        digits = sum(sector.particles * math.log10(sector.orbitals) for sector in sectors)
        core = number * copies.core * 10**digits if digits < 200 else math.inf
    else:
        holes = number * size * copies.holes * max(map(_holes, sectors))
        if any(sector.closed for sector in sectors):  # neither the error estimate nor the paper's step
            holes = 0.0
        if holes and _goes_hole_by_hole(hamiltonian, task, sectors):
            holes = one_hole_bytes(sectors) if holders == 1 and size <= MAX_CONFIGURATIONS else 0.0
        core = number * size * copies.core * task.levels + holes
        if any(sector.sign > 0 and sector.particles >= STIFF_BOSONS for sector in sectors):
            core = max(core, number * min(size, LARGE_CORE) * copies.stiff)
    if holders > 1:
        core = core / holders + _EXCHANGE_BYTES
        core += spread_table_bytes(sectors, holders) if math.isfinite(size) else 0.0
    elif size <= MAX_CONFIGURATIONS:
        core += joint_table_bytes(sectors, 2 + task.real_time) if is_joint(sectors) else table_bytes(sectors)
    squares = sum(m * m for m in counts)
    fields = squares * _widest(hamiltonian) / hamiltonian.basis.size  # a field is a matrix in the spin
    rows = number * (copies.orbitals * sum(counts) + copies.pair_fields * fields) + 8 * _GRID_ARRAYS
    return {
        "core": core,
        "grid": _widest(hamiltonian) * rows + hamiltonian.basis.held_bytes,
        "integrals": number * copies.integrals * squares**2,
    }


def _holders(hamiltonian: Hamiltonian, task: Task, sectors: Sequence[Sector]) -> int:
    """The number of processes over which the core is spread."""
    count = planned_processes()
    large = count > 1 and (math.isinf(count_configurations(sectors)) or is_spread(sectors, count))
    return count if large and task.spreads(hamiltonian, [sector.orbitals for sector in sectors]) else 1


def _goes_hole_by_hole(hamiltonian: Hamiltonian, task: Task, sectors: Sequence[Sector]) -> bool:
    """Whether that is certain: a core of bosons may be cut on the way."""
    cuts_tail = task.solved_by(hamiltonian, [sector.orbitals for sector in sectors]).cuts_tail
    return is_large(sectors) and not (cuts_tail and any(sector.sign > 0 for sector in sectors))


def _holes(sector: Sector) -> float:
    """The size of the one-hole vectors a_i C together, in cores."""
    m = sector.orbitals
    return sum(m * n / (n + m - 1 if sector.sign > 0 else m - n + 1) for n in sector.counts if n)


def _widest(hamiltonian: Hamiltonian) -> int:
    """The length of an orbital, with all its components."""
    return max(basis.size for basis in hamiltonian.bases)
