"""One step of the symmetry-preserving integrator: Algorithms 1 and 2 of Ceruti and Lubich (2020).

The step is stated once, here. How a core is stored and how the two small differential equations are
solved is left to a `Substeps`. A tensor may have several groups of exchangeable modes, each with a
basis of its own; the paper has one.
"""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from mctdh_sym.lowrank.qr import thin_qr

Core = TypeVar("Core")
Frame = TypeVar("Frame")


class Substeps(Protocol[Core, Frame]):
    """What the step needs from a problem. Bases have shape (n, r) and orthonormal columns."""

    def factorize(self, core: Core, group: int) -> tuple[np.ndarray, Frame]:
        """Return S_0 and Q_0 of Mat_1(C_0)^T = Q_0 S_0^T for a mode of the group."""

    def k_step(
        self, k: np.ndarray, frame: Frame, bases: Sequence[np.ndarray], group: int, t0: float, t1: float
    ) -> np.ndarray:
        """Integrate K' = Mat_1(F(t, Ten_1(K V_0^T))) conj(V_0), with V_0 given by Q_0 and the bases."""

    def change_basis(self, core: Core, overlaps: Sequence[np.ndarray]) -> Core:
        """Return C x_i overlaps[group of i]."""

    def galerkin_step(self, core: Core, bases: Sequence[np.ndarray], t0: float, t1: float) -> Core:
        """Integrate C' = F(t, C x_i U) x_i U^H."""


def symmetric_step(
    problem: Substeps[Core, Frame], core: Core, bases: Sequence[np.ndarray], t0: float, t1: float
) -> tuple[Core, list[np.ndarray]]:
    """Advance Y = C x_i U from t0 to t1; return the new core and bases."""
    updated = []
    for group, u0 in enumerate(bases):
        s0, q0 = problem.factorize(core, group)
        k1 = problem.k_step(u0.dot(s0), q0, bases, group, t0, t1)
        u1, _ = thin_qr(k1)
        updated.append(u1)
        del q0  # as large as the core, or larger
    core = problem.change_basis(core, [u1.conj().T.dot(u0) for u1, u0 in zip(updated, bases, strict=True)])
    return problem.galerkin_step(core, updated, t0, t1), updated
