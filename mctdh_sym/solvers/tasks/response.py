"""The task `response`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError
from mctdh_sym.solvers.methods import Copies, Method
from mctdh_sym.solvers.options import option, require_tolerance, require_whole
from mctdh_sym.solvers.protocol import Outcome
from mctdh_sym.solvers.settings import OrbitalCount
from mctdh_sym.solvers.task import Task, Work

_MOST_ROOTS = 500  # the projected problem is dense, with 14 rows for each
_COPIES_PER_ROOT = 30  # up to 7 directions with two images each, and the residuals
_TIGHTEST = 1e-7  # of a convergence check; the error of a frequency is about the square


@dataclass(frozen=True)
class Response(Task):
    """Find the modes of a stationary state. The verb `response` describes the options."""

    name = "response"
    keeps_symmetry = False

    roots: int = option("whole", 5, require_whole, 1, _MOST_ROOTS)
    tolerance: float = option("number", 1e-5, require_tolerance)
    max_iterations: int = option("whole", 500, require_whole, 1)
    seed: int = option("whole", 0, require_whole, 0)

    def run(self, work: Work) -> Outcome:
        from mctdh_sym.solvers.response.solve import solve

        return solve(work, self.roots, self.tolerance, self.max_iterations, self.seed)

    def check(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> None:
        if hamiltonian.cavity:
            raise InputError(
                "linear response does not include a cavity's field; kick the state and propagate it",
                "cavity",
            )

    def solved_by(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> Method:
        copies = _COPIES_PER_ROOT * (self.roots + 4)
        return Method(self.name, "response.solve", Copies(copies, 0, copies, pair_fields=8), spreads=False)

    def tighter(self, summary: Mapping[str, Any]) -> Self:
        return replace(self, tolerance=min(self.tolerance, max(self.tolerance / 10, _TIGHTEST)))
