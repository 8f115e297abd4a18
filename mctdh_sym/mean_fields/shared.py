"""The mean fields on a large grid, of which each process makes and holds a stretch of the points."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from hamiltonians.interfaces import sharing
from mctdh_sym.mean_fields.general import Map, MeanFields
from mctdh_sym.mean_fields.pointwise import PointwiseFields, ProductFields
from mctdh_sym.processes import working

sharing.follow(working)


class SharedFields(MeanFields):
    """`MeanFields` of any kind on each process's stretch. Integrals are added up, and functions joined."""

    def __init__(self, whole: MeanFields, here: MeanFields, stretch: sharing.Stretch) -> None:
        super().__init__(whole.operator, whole.own, whole.partner, whole._particle, whole._t)
        self._here, self.stretch = here, stretch

    @property
    def here(self) -> MeanFields:
        return self._here

    def _joined(self, local: Map) -> Map:
        return lambda rows: self.stretch.joined(local(self.stretch.cut(rows)))

    @cached_property
    def values(self) -> np.ndarray:
        return self.stretch.joined(self.here.values)

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(self.here, PointwiseFields)
        matrices, factors = self.here.expansion()
        return matrices, self.stretch.joined(factors)

    def elements(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        return self.total(self.here.elements(self.stretch.cut(bras), self.stretch.cut(kets)))

    def integrals(self) -> np.ndarray:
        return self.total(self.here.integrals())

    def coupled(self, weights: np.ndarray) -> Map:
        return self._joined(self.here.coupled(weights))

    def force(self, rho2: np.ndarray) -> np.ndarray:
        return self.stretch.joined(self.here.force(rho2))

    def hartree(self, rho: np.ndarray) -> np.ndarray:
        return self.stretch.joined(self.here.hartree(rho))

    def response(self, push: np.ndarray) -> float:
        return float(self.total(self.here.response(self.stretch.cut(push))))

    def squared_integrals(self) -> np.ndarray:
        squared, here = self.operator.squared(), self.here
        assert squared is not None
        local = type(here)(squared.on(self.stretch), here.own, here.partner, self._particle, self._t)
        return self.total(local.integrals())

    def pair_part(self, rho2: np.ndarray) -> Map:
        return self._joined(self.here.pair_part(rho2))

    def total(self, part: Any) -> Any:
        return self.stretch.team.sum(part)


def shared(whole: MeanFields) -> MeanFields:
    """The same fields, shared out if a team is at work and their operator allows it."""
    if (stretch := whole.operator.stretch()) is None or isinstance(whole, ProductFields):
        return whole
    own = stretch.cut(whole.own)
    partner = own if whole.partner is whole.own else stretch.cut(whole.partner)
    here = type(whole)(whole.operator.on(stretch), own, partner, whole._particle, whole._t)
    return SharedFields(whole, here, stretch)
