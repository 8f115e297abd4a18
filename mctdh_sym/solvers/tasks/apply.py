"""The task `apply`."""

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
class Apply(Task):
    """Apply sum_i operator(x_i), over a species (over all, for None), and renormalise."""

    name = "apply"

    operator: Any = option("function")
    species: str | None = option("species", None)

    def run(self, work: Work) -> Outcome:
        from mctdh_sym.solvers import operations, stage
        from mctdh_sym.solvers.resolution import operation_warnings

        assert work.initial is not None
        notes = operation_warnings(work.initial, self.operator, self.species, "operator")
        state, cuts = operations.apply_operator(work.initial, self.operator, self.species)
        return stage.at_once(state, work, notes + cuts)

    def describe(self) -> str:
        return f"apply {label(self.operator)} to {self.species or 'all species'}"

    def check_functions(self, basis: Basis) -> None:
        if not basis.operator(self.operator, "operator", hermitian=False)(
            np.ones((1, basis.size)), 0.0
        ).any():
            raise InputError("is zero on the whole grid, which would leave no state", "operator")
