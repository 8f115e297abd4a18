"""Hole vectors one at a time, for cores so large that all M of them together would fill the memory."""

import numpy as np

from mctdh_sym.fock.arrays import prepared
from mctdh_sym.fock.space import FockSpace


class OneHole:
    """Takes a particle from one axis of the cores of a space, and leaves a core of the space `fewer`."""

    def __init__(self, space: FockSpace, axis: int) -> None:
        self.fewer, self._shape = space.without(axis), space.shape
        self._ladder = space.storage_with(self.fewer).ladder(space.storage, axis, self.fewer.storage)

    def __call__(self, core: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """sum_j factors[j] a_j core. The factors are real if the core is."""
        return self._ladder.move(prepared(core, self._shape, "the core"), factors)

    def filled(self, hole: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """sum_j factors[j] a+_j hole."""
        return self._ladder.move(prepared(hole, self.fewer.shape, "the hole"), factors, raising=True)
