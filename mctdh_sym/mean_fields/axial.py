"""The mean fields of multipoles, for orbitals that each have one magnetic number m.

The azimuth then drops out. The product of two orbitals has multipoles of the one |M| = |m_k - m_l|, and an
integral (ij|kl) is zero unless m_i + m_k = m_j + m_l. Hermitian matrices are real rows, as in `pointwise`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hamiltonians.spheres.coulomb import Coulomb
from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.mean_fields.pointwise import act_packed, pack_weights, pair_rows, unpack_integrals

_ROUNDING = 1e-12  # of a two-body density: what rounding may put where m is not conserved


class _Pairs:
    """Orbitals of the magnetic numbers `ms` on the angles, and the multipoles of their products."""

    def __init__(self, operator: Coulomb, rows: np.ndarray, ms: np.ndarray) -> None:
        self._operator, self._packing = operator, operator.waves.packing(len(rows), ms)
        blocks = self._packing.pack(rows).astype(complex, copy=False)
        self._values = operator.angles.values(blocks, self._packing.ms).reshape(len(rows), -1)
        self.steps = ms - ms[:, None]
        self._multipoles = operator.multipoles[np.abs(self.steps).ravel()]
        self.moments = self._multipoles @ pair_rows(self._values).reshape(
            self.steps.size, -1, blocks.shape[-1]
        )

    def act(self, potentials: np.ndarray) -> np.ndarray:
        """sum_j V_ij phi_j, from the multipoles of V."""
        on_angles = self._multipoles.swapaxes(1, 2) @ potentials.reshape(self.moments.shape)
        images = act_packed(on_angles.reshape(len(on_angles), -1), self._values)
        images = images.reshape(len(images), 1, *on_angles.shape[1:])
        return self._packing.unpack(self._operator.angles.blocks(images, self._packing.ms))


class AxialFields(MeanFields):
    """`MeanFields` with quick integrals and forces where m is conserved, and the general ones elsewhere."""

    operator: Coulomb

    def _pairs(self, rows: np.ndarray) -> _Pairs | None:
        ms = self.operator.waves.magnetic_numbers(rows)
        return None if ms is None else _Pairs(self.operator, rows, ms)

    @cached_property
    def _axial(self) -> tuple[_Pairs, np.ndarray, np.ndarray] | None:
        """The own pairs, the fields of the partner's, and which integrals conserve m."""
        own = self._pairs(self.own)
        partner = own if self.own is self.partner else self._pairs(self.partner)
        if own is None or partner is None:
            return None
        fields = self.operator.poisson(partner.moments).reshape(len(partner.moments), -1)
        return own, fields, np.add.outer(own.steps, partner.steps) == 0

    def integrals(self) -> np.ndarray:
        if self._axial is None:
            return super().integrals()
        own, fields, allowed = self._axial
        packed = own.moments.reshape(len(own.moments), -1).dot(fields.T)
        return self._typed(unpack_integrals(packed, len(self.own), len(self.partner)) * allowed)

    def force(self, rho2: np.ndarray) -> np.ndarray:
        if self._axial is None or np.abs(rho2 * ~self._axial[2]).max() > _ROUNDING * np.abs(rho2).max():
            return super().force(rho2)
        own, fields, allowed = self._axial
        return self._typed(own.act(pack_weights(rho2 * (allowed + 0j)).dot(fields)))

    def hartree(self, rho: np.ndarray) -> np.ndarray:
        if self._axial is None:
            return super().hartree(rho)
        _, fields, allowed = self._axial
        weights = ((rho.real - rho.imag) * allowed[0, 0]).ravel()
        return self.operator.potential(weights.dot(fields), self._particle)
