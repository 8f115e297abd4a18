"""One- and two-body operators on a packed core."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from mctdh_sym.fock.arrays import COMPLEX, REAL, prepared
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.layout import Layout
from mctdh_sym.fock.terms import AnyTerm


@kernel
def _pair_matrix(h: np.ndarray, share: float, g: np.ndarray, sign: int, out: np.ndarray) -> None:
    """The matrix between pair holes (i, k) and (j, l) of g + share (h x 1 + 1 x h).

    `sign` is that of two particles on one axis, or 0 for one on each of two axes.
    """
    orbitals, row = len(h), 0
    for i in range(orbitals):
        for k in range(i + (sign < 0) if sign else 0, orbitals):
            column = 0
            for j in range(orbitals):
                for l in range(j + (sign < 0) if sign else 0, orbitals):
                    value = g[i, j, k, l] + sign * g[i, l, k, j]
                    if k == l:
                        value += share * h[i, j]
                    if i == j:
                        value += share * h[k, l]
                    if k == j:
                        value += sign * share * h[i, l]
                    if i == l:
                        value += sign * share * h[k, j]
                    if sign:
                        value *= (0.5 if i == k else 1.0) * (0.5 if j == l else 1.0)
                    out[row, column] = value
                    column += 1
            row += 1


class Operator:
    """sum_s h[s] + 1/2 sum_s g[s, s] + sum_{s < t} g[s, t], projected on a space.

    h[s][i, j] multiplies a+_i a_j, and g[s, t][i, j, k, l] multiplies a+_i a+_k a_l a_j with i, j of
    species s. Neither need be Hermitian, but g[s, s][i, j, k, l] = g[s, s][k, l, i, j] is assumed.
    """

    def __init__(
        self, space: Layout, h: Sequence[np.ndarray | None], g: Mapping[tuple[int, int], np.ndarray]
    ) -> None:
        sectors = space.sectors
        if len(h) != len(sectors):
            raise ValueError(f"h must hold a matrix or None for each of {len(sectors)} species, got {len(h)}")
        self.space = space
        self.dtype: np.dtype = REAL
        one_body = {}
        for s, values in enumerate(h):
            if values is not None:
                one_body[s] = self._take(values, (sectors[s].orbitals,) * 2, "h")
        two_body = []
        for (s, t), values in g.items():
            terms = space.terms(s, t)
            m, n = sectors[s].orbitals, sectors[t].orbitals
            two_body.append((s, t, terms, self._take(values, (m, m, n, n), "g")))

        dtype = self.dtype
        self._parts: list[tuple[AnyTerm, np.ndarray]] = []
        for s, t, terms, integrals in two_body:
            if s != t:
                for term in terms:
                    matrix = np.array(integrals.transpose(0, 2, 1, 3), dtype, order="C")
                    self._parts.append((term, matrix.reshape(term.rows, term.rows)))
            elif terms:
                # On N particles h equals the pair operator (h x 1 + 1 x h) / (N - 1), which comes free.
                sector = sectors[s]
                single = one_body.pop(s) if s in one_body else np.zeros(integrals.shape[:2], dtype)
                single, integrals = np.asarray(single, dtype), np.asarray(integrals, dtype)
                for term in terms:
                    matrix = np.empty((term.rows, term.rows), dtype)
                    sign = sector.sign if term.axes[0] == term.axes[1] else 0
                    _pair_matrix(single, 1 / (sector.particles - 1), integrals, sign, matrix)
                    self._parts.append((term, matrix))
        for s, single in one_body.items():
            self._parts += [(term, single.astype(dtype)) for term in space.terms(s)]

    def _take(self, values: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
        array = prepared(values, shape, name)
        if array.dtype == COMPLEX:
            self.dtype = COMPLEX
        return array

    def __call__(self, core: np.ndarray) -> np.ndarray:
        core = prepared(core, self.space.shape, "the core")
        if self.dtype == COMPLEX:
            core = np.asarray(core, COMPLEX)
        out = self._start(core)
        source, target = core.ravel().view(REAL), out.ravel().view(REAL)
        for term, matrix in self._parts:
            term.apply(np.asarray(matrix, core.dtype).view(REAL), source, target)
        return out

    def _start(self, core: np.ndarray) -> np.ndarray:
        """A fresh array, with what a subclass contributes to the image of the core."""
        return np.zeros(core.shape, core.dtype)

    def diagonal(self) -> np.ndarray:
        """The diagonal, in the shape of the core."""
        out = np.zeros(prod(self.space.shape), self.dtype)
        for term, matrix in self._parts:
            term.add_diagonal(matrix, out)
        return out.reshape(self.space.shape)

    def matrix(self) -> np.ndarray:
        """The dense matrix that acts on the flattened core."""
        out = np.zeros((self.space.size, self.space.size), self.dtype)
        for term, matrix in self._parts:
            term.add_matrix(matrix, out)
        return out
