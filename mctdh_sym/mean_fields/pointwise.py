"""The mean fields of a pair operator that is diagonal in the basis, by compiled kernels.

A Hermitian matrix of grid functions, such as Z_ij(x) = conj(phi_i) phi_j, is held as real rows, which
halves the convolutions and quarters the products. Real orbitals use the triangle i >= j. Complex ones use
the M^2 rows Re Z_ij + Im Z_ij, from which Z_ij = (1 + i)/2 row_ij + (1 - i)/2 row_ji.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from hamiltonians.interfaces.pairs import PointwisePairs
from mctdh_sym.fock.jit import kernel
from mctdh_sym.mean_fields.general import Indices, Map, MeanFields, Time


@kernel
def pair_rows(orbitals: np.ndarray) -> np.ndarray:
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
def unpack_integrals(packed: np.ndarray, m: int, p: int) -> np.ndarray:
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
def pack_weights(rho2: np.ndarray) -> np.ndarray:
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
def act_packed(rows: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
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


@kernel
def _amplitudes(
    orbitals: np.ndarray, fields: np.ndarray, pairs: Indices, sign: int, start: int, stop: int
) -> np.ndarray:
    """u[(j l, k), x] for x from start to stop, with the exchanged pair folded in."""
    count, points = len(fields), stop - start
    u = np.empty((len(pairs[0]) * count, points), orbitals.dtype)
    for a in range(len(pairs[0])):
        j, l = pairs[0][a], pairs[1][a]
        for k in range(count):
            target, phi, field = u[a * count + k], orbitals[j, start:stop], fields[k, l, start:stop]
            for x in range(points):
                target[x] = phi[x] * field[x]
            if sign != 0 and j != l:
                phi, field = orbitals[l, start:stop], fields[k, j, start:stop]
                for x in range(points):
                    target[x] += sign * phi[x] * field[x]
    return u


class PointwiseFields(MeanFields):
    """`MeanFields` whose `values` are functions W_kl(x)."""

    operator: PointwisePairs
    _known_rows: np.ndarray | None = None

    def _pair_densities(self, orbitals: np.ndarray) -> np.ndarray:
        if not self._real:
            return pair_rows(orbitals)
        i, j, _ = _triangle(len(orbitals))
        return orbitals[i] * orbitals[j]

    @property
    def _rows(self) -> np.ndarray:
        if self._known_rows is None:
            self._known_rows = self._convolve(self._pair_densities(self.partner))
        return self._known_rows

    def integrals(self) -> np.ndarray:
        densities = self._pair_densities(self.partner)
        self._known_rows = self._convolve(densities)
        if self.own is not self.partner:
            densities = self._pair_densities(self.own)
        packed, m, p = densities.dot(self._known_rows.T), len(self.own), len(self.partner)
        if self._real:
            return packed.take(_triangle(m)[2], 0).take(_triangle(p)[2], 1).reshape(m, m, p, p)
        return unpack_integrals(packed, m, p)

    @cached_property
    def values(self) -> np.ndarray:
        m = len(self.partner)
        return self._rows[_triangle(m)[2]].reshape(m, m, -1) if self._real else _unpack_fields(self._rows, m)

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        """matrices[r, k l] and factors[r, x], whose product summed over r is `values`."""
        return np.eye(len(self.partner) ** 2, dtype=self.own.dtype), self.values.reshape(
            -1, self.own.shape[1]
        )

    def hartree(self, rho: np.ndarray) -> np.ndarray:
        if self._real:
            i, j, _ = _triangle(len(rho))
            return (rho[i, j] * (2 - (i == j))) @ self._rows
        return (rho.real - rho.imag).ravel() @ self._rows

    def force(self, rho2: np.ndarray) -> np.ndarray:
        if not self._real:
            return act_packed(pack_weights(rho2).dot(self._rows), self.own)
        (i, j, place), (k, l, _), m = _triangle(len(rho2)), _triangle(rho2.shape[2]), len(rho2)
        weights = rho2[i, j]
        packed = (weights[:, k, l] + weights[:, l, k]) * (1 - 0.5 * (k == l))
        return self.operator.act(packed.dot(self._rows)[place].reshape(m, m, -1), self.own, 0)

    def scattered(self, pairs: Indices, sign: int, start: int, stop: int) -> np.ndarray:
        return _amplitudes(self.own, self.values, pairs, sign, start, stop)

    def pair_part(self, rho2: np.ndarray) -> Map:
        products = self.operator.densities(self.partner, self.partner, 1).reshape(len(self.partner) ** 2, -1)
        # [y, i, j]: the density of the partner at y, with the own orbitals i and j
        density = products.T.dot(rho2.reshape(-1, len(products)).T).reshape(-1, *rho2.shape[:2])

        def apply(trials: np.ndarray) -> np.ndarray:
            there = self._fields_of(trials[:, None] * self.own.conj(), onto_partner=True)
            mixed = np.ascontiguousarray(there.transpose(2, 0, 1)) @ density
            return self._act(self._fields_of(mixed.transpose(1, 2, 0)), self.own)

        return apply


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


class ProductFields(PointwiseFields):
    """`PointwiseFields` at t = 0 for an operator with `factors`, where the integrals need no field."""

    def __init__(
        self, operator: PointwisePairs, own: np.ndarray, partner: np.ndarray, particle: int, t: Time
    ) -> None:
        super().__init__(operator, own, partner, particle, t)
        assert operator.factors is not None
        self._factors = operator.factors.astype(own.dtype, copy=False)
        self._matrices, self._half = _factor_matrices(partner, self._factors), len(self._factors) // 2

    def integrals(self) -> np.ndarray:
        own = self._matrices if self.own is self.partner else _factor_matrices(self.own, self._factors)
        half, m, p = self._half, len(self.own), len(self.partner)
        return own[:half].T.dot(self._matrices[half:]).reshape(m, m, p, p)

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        matrices, factors, half = self._matrices, self._factors, self._half
        return (matrices[:half], factors[half:]) if self._particle else (matrices[half:], factors[:half])
