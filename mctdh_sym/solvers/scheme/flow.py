"""The flows that a step of the paper's scheme is made of: the one-body split step, and the interaction's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hamiltonians.pairs.kernels import LowRank
from mctdh_sym.fock.jit import kernel
from mctdh_sym.solvers.interaction import Interaction, Pairs
from mctdh_sym.solvers.scheme.krylov import expm_apply
from mctdh_sym.solvers.system import System

if TYPE_CHECKING:
    from hamiltonians.pairs.operator import PairOperator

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


@kernel
def _factor_matrices(orbitals: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """<phi_i| factors[r] |phi_j> as a matrix (r, i j)."""
    count, points = orbitals.shape
    products = np.empty((count * (count + 1) // 2, points), orbitals.dtype)
    for i in range(count):
        for j in range(i + 1):
            row, left, right = products[i * (i + 1) // 2 + j], orbitals[i], orbitals[j]
            for x in range(points):
                row[x] = left[x].conjugate() * right[x]
    lower, matrices = np.dot(factors, products.T), np.empty((len(factors), count * count), orbitals.dtype)
    for r in range(len(factors)):
        for i in range(count):
            for j in range(i + 1):
                matrices[r, i * count + j] = value = lower[r, i * (i + 1) // 2 + j]
                matrices[r, j * count + i] = value.conjugate()
    return matrices


class ProductInteraction:
    """An `Interaction` for W = sum_r f_r(x) g_r(y), from the matrices of the factors alone.

    `profiles[s, u]`, s <= u, holds the rows f_r and then the rows g_r, with the dtype of the orbitals.
    """

    def __init__(self, profiles: Pairs, orbitals: Sequence[np.ndarray]) -> None:
        self._fields: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, int]] = {}
        self.integrals: Pairs = {}
        for (s, u), both in profiles.items():
            m, p, half = len(orbitals[s]), len(orbitals[u]), len(both) // 2
            first = _factor_matrices(orbitals[s], both)
            second = (first if s == u else _factor_matrices(orbitals[u], both))[half:]
            self.integrals[s, u] = first[:half].T.dot(second).reshape(m, m, p, p)
            if s != u:
                self._fields[u, s] = first[:half], both[half:], m
            self._fields[s, u] = second, both[:half], p

    @property
    def partners(self) -> list[tuple[int, int]]:
        return list(self._fields)

    def factored_fields(self, s: int, u: int) -> tuple[np.ndarray, np.ndarray]:
        """matrices[r, k l] and factors[r, x], whose product summed over r is `fields`."""
        return self._fields[s, u][:2]

    def fields(self, s: int, u: int) -> np.ndarray:
        matrices, factors, count = self._fields[s, u]
        return matrices.T.dot(factors).reshape(count, count, -1)


Step = list[tuple[complex, Interaction | ProductInteraction]]


def _profiles(system: System) -> Pairs | None:
    """The factors of each interaction at t = 0, if all are short sums of products."""
    profiles = {}
    for (s, u), operator in system.pairs.items():
        kernels: list[Any] = [term.at(0.0) for term in operator.terms]
        if not kernels or not all(isinstance(k, LowRank) and len(k.left) <= _MOST_PRODUCTS for k in kernels):
            return None
        sides = [
            (term.weight(0.0) * k.left, k.right) for term, k in zip(operator.terms, kernels, strict=True)
        ]
        profiles[s, u] = np.concatenate(sides, axis=1).reshape(-1, system.grid.size)
    return profiles


class Flow:
    """The flows in real or imaginary time, with the Krylov tolerance of the exponentials."""

    def __init__(self, system: System, imaginary: bool, tolerance: float) -> None:
        self.system, self.imaginary, self.tolerance = system, imaginary, tolerance
        self._constant = imaginary or all(operator.is_constant for operator in system.pairs.values())
        self._profiles = _profiles(system) if self._constant else None
        self._profile_type = "d"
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
            if self._profile_type != orbitals[0].dtype.char:
                self._profile_type = char = orbitals[0].dtype.char
                self._profiles = {pair: both.real.astype(char) for pair, both in self._profiles.items()}
            return [(factor, ProductInteraction(self._profiles, orbitals))]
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
