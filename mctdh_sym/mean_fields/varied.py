"""The change of the mean fields, to first order in a move of the orbitals that make them."""

from __future__ import annotations

import numpy as np

from mctdh_sym.mean_fields.general import MeanFields
from mctdh_sym.mean_fields.pointwise import PointwiseFields, unpack_integrals
from mctdh_sym.mean_fields.shared import SharedFields


class _VariedPointwise(PointwiseFields):
    own_densities: np.ndarray

    def integrals(self) -> np.ndarray:
        return unpack_integrals(self.own_densities.dot(self._rows.T), len(self.own), len(self.partner))


class Variation:
    """For complex orbitals: called with a move of the partner's, it gives dW_kl as `MeanFields`."""

    def __init__(self, fields: MeanFields) -> None:
        self._fields, here = fields, fields.here
        self._own = here._pair_densities(here.own) if isinstance(here, PointwiseFields) else None

    def __call__(self, move: np.ndarray) -> MeanFields:
        if isinstance(fields := self._fields, SharedFields):
            return SharedFields(fields, self._here(fields.stretch.cut(move)), fields.stretch)
        return self._here(move)

    def _here(self, move: np.ndarray) -> MeanFields:
        base = self._fields.here
        arguments = base.operator, base.own, base.partner, base._particle, base._t
        half = base.operator.densities(move, base.partner, 1 - base._particle)
        # The Hermitian matrix half + half^H, as real rows.
        packed = half.real + half.imag
        packed += (half.real - half.imag).swapaxes(0, 1)
        rows = base._fields_of(packed)
        if self._own is None:
            varied = MeanFields(*arguments)
            varied.values = (0.5 + 0.5j) * rows + (0.5 - 0.5j) * rows.swapaxes(0, 1)
            return varied
        pointwise = _VariedPointwise(*arguments)
        pointwise.own_densities, pointwise._known_rows = self._own, rows.reshape(-1, rows.shape[2])
        return pointwise
