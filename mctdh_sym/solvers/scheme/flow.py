"""The flows that a step of the paper's scheme is made of: the one-body split step, and the interaction's."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mctdh_sym.fock.core_space import inner as plain_inner
from mctdh_sym.mean_fields.interaction import Interaction
from mctdh_sym.solvers.krylov import Inner, Map, expm_apply
from mctdh_sym.solvers.system import System

GAUSS = math.sqrt(3) / 6  # how far the two Gauss nodes lie from the middle of a step of length 1
_SPARE_CORES = 9  # for a Krylov basis, since a step holds several other large cores meanwhile
_LARGEST_TABLE = 160  # basis functions; up to here a matrix applies the split step faster than two FFTs


Step = list[tuple[complex, Interaction]]


class Flow:
    """The flows in real or imaginary time, with the Krylov tolerance of the exponentials."""

    def __init__(self, system: System, imaginary: bool, tolerance: float) -> None:
        self.system, self.imaginary, self.tolerance = system, imaginary, tolerance
        self._constant = imaginary or all(operator.is_constant for operator in system.pairs.values())
        self._tables: dict[int, np.ndarray] = {}
        self._tabulated = 0.0

    def tabulate(self, step: float) -> None:
        """Keep the split step of this length as a matrix, where the basis is small and h is constant."""
        self._tabulated, points = step, max(basis.size for basis in self.system.bases)
        for s, part in enumerate(self.system.one_body if points <= _LARGEST_TABLE else ()):
            if self.imaginary or part.is_constant:
                unit = np.eye(self.system.bases[s].size, dtype=float if self.imaginary else complex)
                with np.errstate(over="ignore", invalid="ignore"):  # the first step reports it
                    self._tables[s] = part.split_step(unit, 0.0, step, self.imaginary)

    def split_step(self, s: int, orbitals: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """V/2, T, V/2 on the orbitals of species s."""
        if s in self._tables and abs(t1 - t0 - self._tabulated) <= 4e-16 * (abs(t0) + abs(t1)):
            return orbitals.dot(self._tables[s])
        return self.system.one_body[s].split_step(orbitals, t0, t1, self.imaginary)

    def factors(self, bases: Sequence[np.ndarray], t0: float, t1: float) -> Step:
        """The (c, W) of each exp(c W) in the flow of the interaction, in the order in which they act.

        A constant interaction has one; any other the two of the commutator-free Magnus method of order four.
        """
        orbitals, step = [np.ascontiguousarray(basis.T) for basis in bases], t1 - t0
        factor = -step if self.imaginary else -1j * step
        if self._constant:
            return [(factor, Interaction(self.system.pairs, orbitals, 0.0, factored=True))]
        early, late = (t0 + (0.5 + side * GAUSS) * step for side in (-1, 1))
        means = [
            {first: 0.5 + 2 * GAUSS, second: 0.5 - 2 * GAUSS}
            for first, second in ((early, late), (late, early))
        ]
        return [
            (factor / 2, Interaction(self.system.pairs, orbitals, mean if early < late else t0))
            for mean in means
        ]

    def exponential(
        self,
        operator: Map,
        vector: np.ndarray,
        factor: complex,
        inner: Inner = plain_inner,
        hermitian: bool = False,
    ) -> np.ndarray:
        """exp(factor operator) vector; in imaginary time up to a factor, which keeps it within range."""
        if not self.imaginary:
            return expm_apply(operator, vector, factor, self.tolerance, inner, hermitian, _SPARE_CORES)
        mean = inner(vector, operator(vector)).real / inner(vector, vector).real
        return expm_apply(
            lambda v: operator(v) - mean * v, vector, factor, self.tolerance, inner, hermitian, _SPARE_CORES
        )
