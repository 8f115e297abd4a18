"""The flows that a step of the paper's scheme is made of: the one-body split step, and the interaction's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hamiltonians.kernels import LowRank
from mctdh_sym.solvers.interaction import Interaction, Pairs
from mctdh_sym.solvers.krylov import expm_apply
from mctdh_sym.solvers.system import System

if TYPE_CHECKING:
    from hamiltonians.pairs import PairOperator

_GAUSS = math.sqrt(3) / 6
_MOST_PRODUCTS = 16
_LARGEST_TABLE = 160  # grid points; up to here a matrix applies the split step faster than two FFTs


@dataclass(frozen=True)
class _Blend:
    """A weighted mean of an interaction at the two Gauss points of a step."""

    operator: PairOperator
    offset: float

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        more, less = (self.operator.fields(densities, t + d, transpose) for d in (self.offset, -self.offset))
        return (0.5 + 2 * _GAUSS) * more + (0.5 - 2 * _GAUSS) * less


class _ProductInteraction:
    """An `Interaction` for W = sum_r f_r(x) g_r(y), from the matrices of the factors alone.

    `profiles[s, u]` holds the factors on the side of species s, then those on the side of u.
    """

    def __init__(self, profiles: Pairs, orbitals: Sequence[np.ndarray]) -> None:
        self._profiles, self.partners = profiles, list(profiles)
        self._counts = [len(rows) for rows in orbitals]
        products = [(rows.conj()[:, None] * rows).reshape(len(rows) ** 2, -1) for rows in orbitals]
        self._matrices: Pairs = {}  # [s, u]: the factors on the side of u, as (k l, r)
        self.integrals: Pairs = {}
        for (s, u), (own, other) in profiles.items():
            self._matrices[s, u] = matrices = products[u].dot(other.T)
            if s <= u:
                m, p = self._counts[s], self._counts[u]
                self.integrals[s, u] = products[s].dot(own.T).dot(matrices.T).reshape(m, m, p, p)

    def fields(self, s: int, u: int) -> np.ndarray:
        return self._matrices[s, u].dot(self._profiles[s, u][0]).reshape(self._counts[u], self._counts[u], -1)


Step = list[tuple[complex, Interaction | _ProductInteraction]]


def _profiles(system: System) -> Pairs | None:
    """The factors of each interaction at t = 0, if all are short sums of products."""
    profiles = {}
    for (s, u), operator in system.pairs.items():
        kernels: list[Any] = [term.at(0.0) for term in operator.terms]
        if not all(isinstance(kernel, LowRank) and len(kernel.left) <= _MOST_PRODUCTS for kernel in kernels):
            return None
        sides = [
            (term.weight(0.0) * k.left, k.right) for term, k in zip(operator.terms, kernels, strict=True)
        ]
        profiles[s, u] = np.concatenate(sides, axis=1)
        profiles.setdefault((u, s), profiles[s, u][::-1])
    return profiles


class Flow:
    """The flows in real or imaginary time, with the Krylov tolerance of the exponentials."""

    def __init__(self, system: System, imaginary: bool, tolerance: float) -> None:
        self.system, self.imaginary, self.tolerance = system, imaginary, tolerance
        self._constant = imaginary or all(operator.is_constant for operator in system.pairs.values())
        self._profiles = _profiles(system) if self._constant else None
        self._tables: dict[int, np.ndarray] = {}
        self._tabulated = 0.0

    def tabulate(self, step: float) -> None:
        """Keep the split step of this length as a matrix, where the grid is small and h is constant."""
        self._tabulated, points = step, self.system.grid.size
        for s, part in enumerate(self.system.one_body if points <= _LARGEST_TABLE else ()):
            if self.imaginary or (part.kinetic_is_constant and part.potential_is_constant):
                unit = np.eye(points, dtype=float if self.imaginary else complex)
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
        if self._profiles is not None:
            return [(factor, _ProductInteraction(self._profiles, orbitals))]
        if self._constant:
            return [(factor, self.system.interaction(orbitals, 0.0))]
        blends: list[Any] = [
            {pair: _Blend(operator, side * _GAUSS * step) for pair, operator in self.system.pairs.items()}
            for side in (-1, 1)
        ]
        return [(factor / 2, Interaction(pairs, orbitals, t0 + step / 2)) for pairs in blends]

    def exponential(
        self, operator: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, factor: complex
    ) -> np.ndarray:
        """exp(factor operator) vector; in imaginary time up to a factor, which keeps it within range."""
        if not self.imaginary:
            return expm_apply(operator, vector, factor, self.tolerance)
        mean = np.vdot(vector, operator(vector)).real / np.vdot(vector, vector).real
        return expm_apply(lambda v: operator(v) - mean * v, vector, factor, self.tolerance)
