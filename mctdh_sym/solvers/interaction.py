"""The interaction as a set of orbitals sees it: pair integrals and mean fields.

A Hermitian matrix of grid functions, such as Z_ij(x) = conj(phi_i) phi_j, is held as real rows, which
halves the convolutions and quarters the products. Real orbitals use the triangle i >= j. Complex ones use
the M^2 rows Re Z_ij + Im Z_ij, from which Z_ij = (1 + i)/2 row_ij + (1 - i)/2 row_ji.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from mctdh_sym.fock.jit import kernel

if TYPE_CHECKING:
    from hamiltonians.pairs.operator import PairOperator

Pairs = dict[tuple[int, int], np.ndarray]


@kernel
def _pair_rows(orbitals: np.ndarray) -> np.ndarray:
    m, n = orbitals.shape
    rows = np.empty((m * m, n))
    for i in range(m):
        for j in range(i + 1):
            left, right, lower, upper = orbitals[i], orbitals[j], rows[i * m + j], rows[j * m + i]
            for x in range(n):
                real = left[x].real * right[x].real + left[x].imag * right[x].imag
                imag = left[x].real * right[x].imag - left[x].imag * right[x].real
                lower[x] = real + imag
                upper[x] = real - imag
    return rows


@kernel
def _unpack_integrals(packed: np.ndarray, m: int, p: int) -> np.ndarray:
    g = np.empty((m, m, p, p), np.complex128)
    for i in range(m):
        for j in range(m):
            ij, ji = packed[i * m + j], packed[j * m + i]
            for k in range(p):
                for l in range(p):
                    kl, lk = k * p + l, l * p + k
                    g[i, j, k, l] = complex(0.5 * (ij[lk] + ji[kl]), 0.5 * (ij[kl] - ji[lk]))
    return g


@kernel
def _unpack_fields(rows: np.ndarray, m: int) -> np.ndarray:
    fields = np.empty((m, m, rows.shape[1]), np.complex128)
    for i in range(m):
        for j in range(m):
            ij, ji, target = rows[i * m + j], rows[j * m + i], fields[i, j]
            for x in range(len(target)):
                target[x] = complex(0.5 * (ij[x] + ji[x]), 0.5 * (ij[x] - ji[x]))
    return fields


@kernel
def _pack_weights(rho2: np.ndarray) -> np.ndarray:
    """The real matrix that takes the rows of W_kl to the rows of sum_kl rho2[i, j, k, l] W_kl."""
    m, p = rho2.shape[0], rho2.shape[2]
    packed = np.empty((m * m, p * p))
    for i in range(m):
        for j in range(m):
            for k in range(p):
                for l in range(p):
                    packed[i * m + j, k * p + l] = rho2[i, j, k, l].real + rho2[i, j, l, k].imag
    return packed


@kernel
def _act(rows: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
    """sum_j V_ij(x) phi_j(x), from the rows of V."""
    m, n = orbitals.shape
    out = np.zeros((m, n), np.complex128)
    for i in range(m):
        for j in range(m):
            ij, ji, phi, target = rows[i * m + j], rows[j * m + i], orbitals[j], out[i]
            for x in range(n):
                target[x] += complex(0.5 * (ij[x] + ji[x]), 0.5 * (ij[x] - ji[x])) * phi[x]
    return out


@cache
def _triangle(m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows and columns of the lower triangle, and the place in it of each flat (i, j)."""
    i, j = np.tril_indices(m)
    place = np.empty((m, m), np.intp)
    place[i, j] = place[j, i] = np.arange(len(i))
    return i, j, place.ravel()


class Interaction:
    """W at one time, in given orbitals (all real or all complex).

    Attributes:
        integrals: g[s, t][i, j, k, l] = (ij|kl), for s <= t.
    """

    def __init__(
        self, pairs: Mapping[tuple[int, int], PairOperator], orbitals: Sequence[np.ndarray], t: float
    ) -> None:
        self._orbitals = orbitals
        self._real = orbitals[0].dtype.kind == "f"
        self._rows: Pairs = {}  # [s, u]: what the pairs of orbitals of species u do to species s
        self.integrals: Pairs = {}
        if not pairs:
            return
        densities = [self._pair_densities(rows) for rows in orbitals]
        for (s, u), operator in pairs.items():
            fields = self._rows[s, u] = operator.fields(densities[u], t)
            if s != u:
                self._rows[u, s] = operator.fields(densities[s], t, transpose=True)
            packed, m, p = densities[s].dot(fields.T), len(orbitals[s]), len(orbitals[u])
            if self._real:
                g = packed.take(_triangle(m)[2], 0).take(_triangle(p)[2], 1).reshape(m, m, p, p)
            else:
                g = _unpack_integrals(packed, m, p)
            self.integrals[s, u] = g

    def _pair_densities(self, orbitals: np.ndarray) -> np.ndarray:
        if not self._real:
            return _pair_rows(orbitals)
        i, j, _ = _triangle(len(orbitals))
        return orbitals[i] * orbitals[j]

    @property
    def partners(self) -> list[tuple[int, int]]:
        """Every ordered pair of species (s, u) that interact."""
        return list(self._rows)

    def fields(self, s: int, u: int) -> np.ndarray:
        """W_kl(x) = sum_y W(x, y) conj(phi_k(y)) phi_l(y), x of species s and y of u; shape (M_u, M_u, n)."""
        rows, m = self._rows[s, u], len(self._orbitals[u])
        if self._real:
            return rows[_triangle(m)[2]].reshape(m, m, -1)
        return _unpack_fields(rows, m)

    def potential(self, s: int, u: int, rho: np.ndarray) -> np.ndarray:
        """The Hartree potential sum_kl rho[k, l] W_kl(x) on species s of a Hermitian rho of species u."""
        if self._real:
            i, j, _ = _triangle(len(rho))
            return (rho[i, j] * (2 - (i == j))) @ self._rows[s, u]
        return (rho.real - rho.imag).ravel() @ self._rows[s, u]

    def forces(self, rho2: Pairs) -> list[np.ndarray]:
        """d<W>/d conj(phi_i) = sum_jkl rho2[i, j, k, l] W_kl(x) phi_j(x); (M, n) for each species."""
        mean_fields: dict[int, np.ndarray] = {}
        for (s, u), rows in self._rows.items():
            weights = rho2[s, u] if s <= u else np.ascontiguousarray(rho2[u, s].transpose(2, 3, 0, 1))
            if self._real:
                i, j, _ = _triangle(len(weights))
                k, l, _ = _triangle(weights.shape[2])
                weights = weights[i, j]
                packed = (weights[:, k, l] + weights[:, l, k]) * (1 - 0.5 * (k == l))
            else:
                packed = _pack_weights(weights)
            field = packed.dot(rows)
            mean_fields[s] = mean_fields[s] + field if s in mean_fields else field
        return [self._apply(mean_fields.get(s), rows) for s, rows in enumerate(self._orbitals)]

    def _apply(self, mean_field: np.ndarray | None, orbitals: np.ndarray) -> np.ndarray:
        if mean_field is None:
            return np.zeros_like(orbitals)
        if not self._real:
            return _act(mean_field, orbitals)
        m = len(orbitals)
        return np.einsum("ijx,jx->ix", mean_field[_triangle(m)[2]].reshape(m, m, -1), orbitals)
