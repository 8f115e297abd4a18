"""The substeps of `symmetric_step` on a dense core: the paper's, and two that enlarge the new basis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mctdh_sym.lowrank.algorithm import symmetric_step
from mctdh_sym.lowrank.equation import Equation, Subspace
from mctdh_sym.lowrank.multilinear import multiply, row_frame, unfold
from mctdh_sym.lowrank.symmetry import Symmetry
from mctdh_sym.lowrank.tucker import SymmetricTucker, coordinates, factored, symmetry_of


@dataclass
class PaperSubsteps:
    """Algorithms 1 and 2 as they stand, for a step from `start`."""

    equation: Equation
    start: SymmetricTucker

    @property
    def symmetry(self) -> Symmetry:
        return symmetry_of(self.start)

    def advance(self, t0: float, t1: float) -> SymmetricTucker:
        """Take the step."""
        core, (basis,) = symmetric_step(self, self.start.core, [self.start.basis], t0, t1)
        return factored(core, basis, self.symmetry)

    def factorize(self, core: np.ndarray, group: int) -> tuple[np.ndarray, np.ndarray]:
        frame = row_frame(core, self.start.sign)
        return unfold(core) @ frame.conj(), frame

    def k_step(
        self, k: np.ndarray, frame: np.ndarray, bases: Sequence[np.ndarray], group: int, t0: float, t1: float
    ) -> np.ndarray:
        return self.equation.flow(self._k_space(bases[group], frame), k, t0, t1)

    def change_basis(self, core: np.ndarray, overlaps: Sequence[np.ndarray]) -> np.ndarray:
        return multiply(core, self.symmetry.modes(overlaps[0], core.ndim))

    def galerkin_step(
        self, core: np.ndarray, bases: Sequence[np.ndarray], t0: float, t1: float
    ) -> np.ndarray:
        # Under a mass matrix the start must be projected in the same inner product as the equation.
        if (dual := self.equation.dual(bases[0])) is not bases[0]:
            core = coordinates(self.start, self.symmetry.modes(dual, core.ndim))
        return self.equation.flow(self._core_space(bases[0]), core, t0, t1)

    def _core_space(self, basis: np.ndarray) -> Subspace:
        return Subspace(self.symmetry.modes(basis, self.start.order), symmetry=self.symmetry)

    def _k_space(self, basis: np.ndarray, frame: np.ndarray | None) -> Subspace:
        return Subspace(self.symmetry.others(basis, self.start.order), frame)


class AugmentedSubsteps(PaperSubsteps):
    """The new basis spans U_0 and K(t_1). It holds Y_0 exactly, and has room for the rank to double."""

    def k_step(
        self, k: np.ndarray, frame: np.ndarray, bases: Sequence[np.ndarray], group: int, t0: float, t1: float
    ) -> np.ndarray:
        return np.hstack([bases[group], self.equation.reach(self._k_space(bases[group], frame), k, t0, t1)])


class MidpointSubsteps(PaperSubsteps):
    """The new basis spans U_0, the U of half a step, and K(t_1) for the V of that half step.

    K(t_1) - K(t_0) = h F(t_1/2, Y_1/2) conj(V_1/2) + O(h^3), so the basis holds the tangential part of
    the midpoint rule, and the Galerkin step in it has order 2. Integrating K, in place of evaluating F
    once, keeps this stable for a stiff F and exact for a given A(t) of rank r.
    """

    def k_step(
        self, k: np.ndarray, frame: np.ndarray, bases: Sequence[np.ndarray], group: int, t0: float, t1: float
    ) -> np.ndarray:
        half = PaperSubsteps(self.equation, self.start).advance(t0, (t0 + t1) / 2)
        frame = row_frame(half.core, half.sign)
        duals = self.symmetry.others(self.equation.dual(half.basis), half.order)
        k = unfold(coordinates(self.start, duals)) @ frame.conj()
        reached = self.equation.reach(self._k_space(half.basis, frame), k, t0, t1)
        return np.hstack([bases[group], half.basis, reached])
