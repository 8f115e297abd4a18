"""The task `kick`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.functions import label
from hamiltonians.interfaces.basis import Basis
from mctdh_sym.solvers.options import (
    option,
)
from mctdh_sym.solvers.protocol import Outcome
from mctdh_sym.solvers.task import Task, Work


@dataclass(frozen=True)
class Kick(Task):
    """Multiply each particle of a species (of all, for None) by exp(i phase(x))."""

    name = "kick"

    phase: Any = option("function")
    species: str | None = option("species", None)

    def run(self, work: Work) -> Outcome:
        from mctdh_sym.solvers import operations, stage
        from mctdh_sym.solvers.resolution import operation_warnings

        assert work.initial is not None
        held = zip(work.initial.species, work.hamiltonian.species, strict=True)
        if any(kind.frozen != stated.frozen for kind, stated in held):
            raise InputError(
                "a kick spares the frozen orbitals of the state that it is given; change `frozen` in the"
                " stage before it",
                "frozen",
            )
        notes = operation_warnings(work.initial, self.phase, self.species, "phase")
        state = operations.kick(work.initial, self.phase, self.species)
        return stage.at_once(state, work, notes)

    def describe(self) -> str:
        return f"kick of {self.species or 'all species'} by the phase {label(self.phase)}"

    def check_functions(self, basis: Basis) -> None:
        basis.kicked(np.ones((1, basis.size)), self.phase, "phase")
