"""Hole vectors one at a time, for cores so large that all M of them together would fill the memory."""

from math import prod

import numpy as np

from mctdh_sym.fock.arrays import prepared
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.space import FockSpace
from mctdh_sym.fock.tables import Table


@kernel
def _add_hole(
    offsets: np.ndarray, weights: np.ndarray, factor: complex, core: np.ndarray, out: np.ndarray
) -> None:
    for outer in range(len(core)):
        for c in range(len(offsets)):
            if weights[c] != 0:
                weight, source, target = factor * weights[c], core[outer, offsets[c]], out[outer, c]
                for inner in range(len(target)):
                    target[inner] += weight * source[inner]


class OneHole:
    """Takes a particle from one axis of the cores of a space, and leaves a core of the space `fewer`."""

    def __init__(self, space: FockSpace, axis: int) -> None:
        self.fewer, self._shape, self._axis = space.without(axis), space.shape, axis
        self._table = Table.of(space._strings[axis], 1)

    def __call__(self, core: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """sum_j factors[j] a_j core. The factors are real if the core is."""
        shape, axis = self._shape, self._axis
        source = prepared(core, shape, "the core").reshape(prod(shape[:axis]), shape[axis], -1)
        out = np.zeros((len(source), self.fewer.shape[axis], source.shape[2]), source.dtype)
        for offsets, weights, factor in zip(*self._table, factors.astype(out.dtype).tolist(), strict=True):
            if factor:
                _add_hole(offsets, weights, factor, source, out)
        return out.reshape(self.fewer.shape)
