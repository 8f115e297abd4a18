"""The mean fields of multipoles, for orbitals that each have one magnetic number m.

The azimuth then drops out. The product of two orbitals has multipoles of the one |M| = |m_k - m_l|, and an
integral (ij|kl) is zero unless m_i + m_k = m_j + m_l. Hermitian matrices are real rows, as in `pointwise`.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from hamiltonians.spheres.coulomb import Coulomb
from mctdh_sym.fock.jit import kernel
from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.mean_fields.pointwise import pack_weights, unpack_integrals

_ROUNDING = 1e-12  # of a two-body density: what rounding may put where m is not conserved


@kernel
def _moments(values: np.ndarray, ms: np.ndarray, places: np.ndarray, multipoles: np.ndarray) -> np.ndarray:
    """From orbitals [i, node, r] to the multipoles [places[i, j], L, r] of their products.

    One pair at a time, so that its values on the angles never leave the processor's cache.
    """
    count, nodes, points = values.shape
    moments = np.empty((count * count, multipoles.shape[1], points))
    lower, upper = np.empty((nodes, points)), np.empty((nodes, points))
    for i in range(count):
        for j in range(i + 1):
            left, right, ij, ji = values[i].ravel(), values[j].ravel(), lower.ravel(), upper.ravel()
            for x in range(len(left)):
                real = left[x].real * right[x].real + left[x].imag * right[x].imag
                imag = left[x].real * right[x].imag - left[x].imag * right[x].real
                ij[x], ji[x] = real + imag, real - imag
            ij = np.dot(multipoles[abs(ms[i] - ms[j])], lower).ravel()
            ji = np.dot(multipoles[abs(ms[i] - ms[j])], upper).ravel() if j < i else ij
            first, second = moments[places[i, j]].ravel(), moments[places[j, i]].ravel()
            for x in range(len(ij)):
                first[x], second[x] = ij[x], ji[x]
    return moments


@kernel
def _act(
    potentials: np.ndarray, values: np.ndarray, ms: np.ndarray, places: np.ndarray, harmonics: np.ndarray
) -> np.ndarray:
    """sum_j V_ij phi_j on the angles, from the multipoles of V and harmonics[|M|, node, L]."""
    count, images = len(values), np.zeros_like(values)
    for i in range(count):
        for j in range(i + 1):
            ij = np.dot(harmonics[abs(ms[i] - ms[j])], potentials[places[i, j]]).ravel()
            ji = np.dot(harmonics[abs(ms[i] - ms[j])], potentials[places[j, i]]).ravel() if j < i else ij
            target, phi = images[i].ravel(), values[j].ravel()
            for x in range(len(phi)):
                target[x] += complex(0.5 * (ij[x] + ji[x]), 0.5 * (ij[x] - ji[x])) * phi[x]
            target, phi = images[j].ravel(), values[i].ravel()
            for x in range(len(phi) if j < i else 0):
                target[x] += complex(0.5 * (ij[x] + ji[x]), 0.5 * (ji[x] - ij[x])) * phi[x]
    return images


class _Order:
    """The pairs of orbitals of the magnetic numbers `ms`, sorted by |M|, since only equal ones interact.

    Attributes:
        pairs, places: the flat index i j at each place, and the place of each [i, j].
        blocks: the places of each |M|, up to `widest`.
    """

    def __init__(self, ms: tuple[int, ...], widest: int) -> None:
        self.ms = np.array(ms)
        self.steps = self.ms - self.ms[:, None]
        self.pairs = np.argsort(abs(self.steps).ravel(), kind="stable")
        self.places = np.argsort(self.pairs).reshape(self.steps.shape)
        starts = np.searchsorted(abs(self.steps).ravel()[self.pairs], np.arange(widest + 2)).tolist()
        self.blocks = [slice(*ends) for ends in pairwise(starts)]


_order = lru_cache(maxsize=32)(_Order)


@lru_cache(maxsize=8)
def _allowed(own: _Order, partner: _Order) -> np.ndarray:
    """Which integrals conserve m."""
    return np.add.outer(own.steps, partner.steps) == 0


class _Pairs:
    """Orbitals of the magnetic numbers `ms` on the angles, and the multipoles of their products."""

    def __init__(self, operator: Coulomb, rows: np.ndarray, ms: np.ndarray) -> None:
        self._operator, self._packing = operator, operator.waves.packing(len(rows), ms)
        self.order = _order(tuple(ms.tolist()), 2 * operator.waves.mmax)
        blocks = self._packing.pack(rows).astype(complex, copy=False)
        self._values = operator.angles.values(blocks[:, 0], ms)
        self.moments = _moments(self._values, ms, self.order.places, operator.multipoles)

    def act(self, potentials: np.ndarray) -> np.ndarray:
        """sum_j V_ij phi_j, from the multipoles of V."""
        harmonics, ms = np.ascontiguousarray(self._operator.multipoles.swapaxes(1, 2)), self.order.ms
        images = _act(potentials.reshape(self.moments.shape), self._values, ms, self.order.places, harmonics)
        return self._packing.unpack(self._operator.angles.blocks(images, ms)[:, None])


class AxialFields(MeanFields):
    """`MeanFields` with quick integrals and forces where m is conserved, and the general ones elsewhere."""

    operator: Coulomb

    def _pairs(self, rows: np.ndarray) -> _Pairs | None:
        ms = self.operator.waves.magnetic_numbers(rows)
        return None if ms is None else _Pairs(self.operator, rows, ms)

    @cached_property
    def _axial(self) -> tuple[_Pairs, _Order, np.ndarray] | None:
        """The own pairs, the order of the partner's, and their fields."""
        own = self._pairs(self.own)
        partner = own if self.own is self.partner else self._pairs(self.partner)
        if own is None or partner is None:
            return None
        return own, partner.order, self.operator.poisson(partner.moments).reshape(len(partner.moments), -1)

    def integrals(self) -> np.ndarray:
        if self._axial is None:
            return super().integrals()
        own, partner, fields = self._axial
        moments, packed = own.moments.reshape(len(own.moments), -1), np.zeros((len(own.moments), len(fields)))
        for rows, columns in zip(own.order.blocks, partner.blocks, strict=True):
            packed[rows, columns] = moments[rows].dot(fields[columns].T)
        packed = packed.take(own.order.places.ravel(), 0).take(partner.places.ravel(), 1)
        integrals = unpack_integrals(packed, len(self.own), len(self.partner))
        return self._typed(integrals * _allowed(own.order, partner))

    def force(self, rho2: np.ndarray) -> np.ndarray:
        if self._axial is None:
            return super().force(rho2)
        own, partner, fields = self._axial
        kept = (rho2 * _allowed(own.order, partner)).astype(complex, copy=False)
        if np.abs(rho2 - kept).max() > _ROUNDING * np.abs(rho2).max():
            return super().force(rho2)
        weights = pack_weights(kept).take(own.order.pairs, 0).take(partner.pairs, 1)
        potentials = np.empty((len(weights), fields.shape[1]))
        for rows, columns in zip(own.order.blocks, partner.blocks, strict=True):
            np.dot(weights[rows, columns], fields[columns], out=potentials[rows])
        return self._typed(own.act(potentials))

    def hartree(self, rho: np.ndarray) -> np.ndarray:
        if self._axial is None:
            return super().hartree(rho)
        _, partner, fields = self._axial
        weights = ((rho.real - rho.imag) * (partner.steps == 0)).ravel()[partner.pairs]
        return self.operator.potential(weights.dot(fields), self._particle)
