"""The flow of the interaction over one step, as a product of exponentials."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mctdh_sym.solvers.interaction import Interaction
from mctdh_sym.solvers.krylov import expm_apply
from mctdh_sym.solvers.system import System

if TYPE_CHECKING:
    from hamiltonians.pairs import PairOperator

_GAUSS = math.sqrt(3) / 6


@dataclass(frozen=True)
class _Blend:
    """A weighted mean of an interaction at the two Gauss points of a step."""

    operator: PairOperator
    offset: float

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        more, less = (self.operator.fields(densities, t + d, transpose) for d in (self.offset, -self.offset))
        return (0.5 + 2 * _GAUSS) * more + (0.5 - 2 * _GAUSS) * less


class Flow:
    """One exponential for a constant interaction, else the two of the commutator-free Magnus method."""

    def __init__(self, system: System, imaginary: bool, tolerance: float) -> None:
        self.system, self.imaginary, self.tolerance = system, imaginary, tolerance
        self._constant = imaginary or all(operator.is_constant for operator in system.pairs.values())

    def factors(self, bases: Sequence[np.ndarray], t0: float, t1: float) -> list[tuple[complex, Interaction]]:
        """The (c, W) of each exp(c W), in the order in which they act."""
        orbitals, step = [np.ascontiguousarray(basis.T) for basis in bases], t1 - t0
        if self._constant:
            interaction = self.system.interaction(orbitals, 0.0 if self.imaginary else t0)
            return [(-step if self.imaginary else -1j * step, interaction)]
        blends: list[Any] = [
            {pair: _Blend(operator, side * _GAUSS * step) for pair, operator in self.system.pairs.items()}
            for side in (-1, 1)
        ]
        return [(-0.5j * step, Interaction(pairs, orbitals, t0 + step / 2)) for pairs in blends]

    def exponential(
        self, operator: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, factor: complex
    ) -> np.ndarray:
        """exp(factor operator) vector; in imaginary time up to a factor, which keeps it within range."""
        if not self.imaginary:
            return expm_apply(operator, vector, factor, self.tolerance)
        mean = np.vdot(vector, operator(vector)).real / np.vdot(vector, vector).real
        return expm_apply(lambda v: operator(v) - mean * v, vector, factor, self.tolerance)
