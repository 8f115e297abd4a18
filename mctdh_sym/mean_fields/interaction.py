"""The interactions of all species, in one set of orbitals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from hamiltonians.grids.spinors.pairs import SpinChannels
from hamiltonians.interfaces.pairs import PairOperator, PointwisePairs
from hamiltonians.spheres.coulomb import Coulomb
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.mean_fields.axial import AxialFields
from mctdh_sym.mean_fields.general import MeanFields, Time
from mctdh_sym.mean_fields.pointwise import PointwiseFields, ProductFields
from mctdh_sym.mean_fields.shared import shared
from mctdh_sym.mean_fields.spinor import SpinorFields


@cache
def _kind(operator: type[PairOperator]) -> type[MeanFields]:
    if issubclass(operator, SpinChannels):
        return SpinorFields
    if issubclass(operator, PointwisePairs):
        return PointwiseFields
    return AxialFields if issubclass(operator, Coulomb) else MeanFields


class Interaction:
    """W at one time, in given orbitals (all real or all complex).

    Args:
        factored: use the factors of a W(0) that has few; that is quicker where no force is needed.

    Attributes:
        integrals: g[s, u][i, j, k, l] = (ij|kl), for s <= u.
        fields: for each species, the mean fields on it of each species that it interacts with.
    """

    def __init__(
        self,
        pairs: Mapping[tuple[int, int], PairOperator],
        orbitals: Sequence[np.ndarray],
        t: Time,
        factored: bool = False,
    ) -> None:
        self._orbitals = orbitals
        self.fields: list[dict[int, MeanFields]] = [{} for _ in orbitals]
        self.integrals: Pairs = {}
        for (s, u), operator in pairs.items():
            kind = _kind(type(operator))
            if factored and getattr(operator, "factors", None) is not None:
                kind = ProductFields
            if s != u:
                self.fields[u][s] = shared(kind(operator, orbitals[u], orbitals[s], 1, t))
            self.fields[s][u] = fields = shared(kind(operator, orbitals[s], orbitals[u], 0, t))
            self.integrals[s, u] = fields.integrals()

    def forces(self, rho2: Pairs) -> list[np.ndarray]:
        """d<W>/d conj(phi_i), (M, n) for each species."""
        forces = []
        for s, partners in enumerate(self.fields):
            total = None
            for u, fields in partners.items():
                force = fields.force(seen_from(rho2, s, u))
                total = force if total is None else total + force
            forces.append(np.zeros_like(self._orbitals[s]) if total is None else total)
        return forces


def seen_from(tensors: Pairs, s: int, u: int) -> np.ndarray:
    """The tensor of two species, with the indices of s first."""
    return tensors[s, u] if s <= u else np.ascontiguousarray(tensors[u, s].transpose(2, 3, 0, 1))
