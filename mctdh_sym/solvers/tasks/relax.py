"""The task `relax`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError
from mctdh_sym.solvers.methods import CORES, methods_of
from mctdh_sym.solvers.options import (
    DefaultTolerance,
    choice,
    option,
    require_positive,
    require_tolerance,
    require_whole,
)
from mctdh_sym.solvers.protocol import Outcome
from mctdh_sym.solvers.settings import DEFAULT_SAMPLES, MAX_SAMPLES, RESOLUTION, OrbitalCount, most_orbitals
from mctdh_sym.solvers.task import Evolution, Work


@dataclass(frozen=True)
class Relax(Evolution):
    """Find an eigenstate of H(t = 0). The verb `relax` describes the options."""

    name = "relax"
    needs_state = False
    keeps_real = True

    method: str = choice(*methods_of(name))
    tolerance: float = option("number", DefaultTolerance(1e-8), require_tolerance)
    state: int = option("whole", 0, require_whole, 0, 100)
    spin: float | Mapping[str, float] | None = option("number by species", None)
    starts: int | None = option("whole", None, require_whole, 1, 1000)
    seed: int = option("whole", 0, require_whole, 0)
    max_iterations: int = option("whole", 5000, require_whole, 1)
    time: float | None = option("number", None, require_positive)
    samples: int | None = option("whole", None, require_whole, 2, MAX_SAMPLES)
    step: float | None = option("number", None)
    core: str = option(CORES, CORES[0])
    symmetrize_every: int = option("whole", 1)

    @cached_property
    def times(self) -> np.ndarray:  # type: ignore[override]
        """The times of the records; empty where every iteration is recorded."""
        if self.time is None:
            return np.empty(0)
        return np.linspace(0.0, self.time, self.samples or DEFAULT_SAMPLES)

    @property
    def levels(self) -> int:
        return 1 + self.state

    def run(self, work: Work) -> Outcome:
        if (mode := work.hamiltonian.mode) is None:
            return self._relax(work)
        from mctdh_sym.solvers import steady_cavity

        search = self if self.method == Relax.method else Relax(tolerance=self.tolerance, seed=self.seed)
        return steady_cavity.solve(mode, work, search._relax, self._relax, self.tolerance)

    def _relax(self, work: Work) -> Outcome:
        from hamiltonians.gauge import at_rest, gauge_at, relaxation_warnings
        from mctdh_sym.solvers import outside, stage
        from mctdh_sym.solvers.system import System
        from mctdh_sym.state import in_gauge

        system = System(at_rest(work.hamiltonian))
        state = work.initial and in_gauge(work.initial, gauge_at(system.hamiltonian, 0.0)).working()
        outcome = stage.evolve(
            system, self, outside.refilled(state) if state and state.counted else state, work
        )
        warnings = relaxation_warnings(work.hamiltonian, outcome.state.occupied)
        return replace(outcome, warnings=(*outcome.warnings, *warnings))

    def tighter(self, summary: Mapping[str, Any]) -> Self:
        # A fixed imaginary time may end too early.
        return replace(super().tighter(summary), time=self.time and 2 * self.time)

    def _beyond(self, summary: Mapping[str, Any], tolerance: float) -> dict[str, float]:
        return {"tolerance": min(tolerance, max(summary["gradient"] / 10, RESOLUTION))}

    def check(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> None:
        super().check(hamiltonian, orbitals)
        spins = check_spins(hamiltonian, self, orbitals)
        levels = 1
        for s, (kind, count) in enumerate(zip(hamiltonian.species, orbitals, strict=True)):
            counts = [k - kind._closed for k in kind.counts]
            m, n = most_orbitals(count) - kind._closed, sum(counts)
            if s in spins:  # Weyl's dimension formula
                twice = round(2 * spins[s])
                ways = math.comb(m + 1, (n - twice) // 2) * math.comb(m + 1, (n + twice) // 2 + 1)
                levels *= (twice + 1) * ways // (m + 1)
            else:
                levels *= math.prod(math.comb(m + k - 1 if kind.sign > 0 else m, k) for k in counts)
        if self.state >= levels:
            raise InputError(
                f"these orbitals hold only {levels} state(s), numbered from 0; add orbitals", "state"
            )


def check_spins(hamiltonian: Hamiltonian, task: Relax, orbitals: Sequence[OrbitalCount]) -> dict[int, float]:
    """Return the total spin asked for, by index of the species."""
    if task.spin is None:
        return {}
    with_spin = {kind.name: s for s, kind in enumerate(hamiltonian.species) if len(kind.counts) == 2}
    wanted = task.spin if isinstance(task.spin, Mapping) else dict.fromkeys(with_spin, task.spin)
    if not wanted or not set(wanted) <= set(with_spin):
        raise InputError(f"applies to species with count = [up, down], here {list(with_spin)}", "spin")
    for name, spin in wanted.items():
        kind = hamiltonian.species[with_spin[name]]
        up, down = kind.counts
        unpaired = min(up + down - 2 * kind._closed, 2 * most_orbitals(orbitals[with_spin[name]]) - up - down)
        allowed = [twice / 2 for twice in range(abs(up - down), unpaired + 1, 2)]
        if isinstance(spin, bool) or spin not in allowed:
            raise InputError(
                f"[{up}, {down}] fermions in these orbitals can have a total spin of {allowed}, got {spin!r}",
                "spin",
            )
    return {with_spin[name]: float(spin) for name, spin in wanted.items()}
