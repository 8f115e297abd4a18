"""A growing orthonormal basis with the projection of a sparse matrix on it, and that matrix's resolvents."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mctdh_sym.lowrank.multilinear import norm

# Poles are rounded to powers of this, so that all steps share a few factorizations.
POLE_RATIO = 4.0
_MOST_FACTORIZATIONS = 24
# A Gram matrix resolves singular values down to this fraction of the largest.
_GRAM_RANGE = 1e-6


def pole_index(rate: np.ndarray | float) -> np.ndarray:
    """Return the exponent of the pole that is nearest to `rate`."""
    return np.rint(np.log(rate) / np.log(POLE_RATIO)).astype(int)


class Resolvents:
    """Solves (s I - A) X = B, keeping the sparse LU factors of the poles s that were used last."""

    def __init__(self, a: Any) -> None:
        self._a = a
        self._solvers: dict[int, Callable[[np.ndarray], np.ndarray]] = {}

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        # SuperLU's factors cannot be pickled, and a problem may be sent to another process.
        return Resolvents, (self._a,)

    def solve(self, index: int, block: np.ndarray) -> np.ndarray:
        solver = self._solvers.pop(index, None) or self._factorize(POLE_RATIO**index)
        self._solvers[index] = solver
        if len(self._solvers) > _MOST_FACTORIZATIONS:
            del self._solvers[next(iter(self._solvers))]
        if np.iscomplexobj(block) and self._a.dtype.kind != "c":
            return solver(block.real) + 1j * solver(block.imag)
        return solver(block.astype(self._a.dtype, copy=False))

    def _factorize(self, pole: float) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        # The odd factor keeps the pole off the round eigenvalues that an unstable model may have.
        shifted = (1.0137035999 * pole * eye_array(self._a.shape[0]) - self._a).tocsc()
        pattern = abs(shifted).sign()
        ordering = "COLAMD" if (pattern - pattern.T).count_nonzero() else "MMD_AT_PLUS_A"
        try:
            return splu(shifted, permc_spec=ordering, diag_pivot_thresh=0.1).solve
        except RuntimeError as error:
            raise FloatingPointError(
                f"s I - A is singular for s = {pole:g}: the step is too long for this A"
            ) from error


def principal_columns(block: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading left singular vectors of a tall block, roughly, and their singular values."""
    squares, vectors = np.linalg.eigh(block.conj().T @ block)
    values = np.sqrt(np.maximum(squares, 0))
    keep = values > max(threshold, _GRAM_RANGE * values.max(initial=0))
    return block @ (vectors[:, keep] / values[keep]), values[keep]


class KrylovSpace:
    """An orthonormal basis W that grows, and H = W^H A W."""

    def __init__(self, a: Any, dtype: np.dtype) -> None:
        self._a, self._adjoint = a, a.conj().T
        self._is_hermitian = (a != self._adjoint).nnz == 0
        self._columns = np.empty((a.shape[0], 64), dtype, order="F")
        self.projected = np.empty((0, 0), dtype)

    @property
    def basis(self) -> np.ndarray:
        return self._columns[:, : len(self.projected)]

    def coordinates(self, block: np.ndarray) -> np.ndarray:
        """Return W^H block."""
        return (block.conj().T @ self.basis).conj().T

    def residual(self, small: np.ndarray) -> np.ndarray:
        """Return (I - W W^H) A W small."""
        both = self.expand(np.hstack([small, self.projected @ small]))
        return self._a @ both[:, : small.shape[1]] - both[:, small.shape[1] :]

    def expand(self, small: np.ndarray) -> np.ndarray:
        """Return W small, in column order like W, which is the faster product."""
        return (small.T @ self.basis.T).T

    def outside(self, block: np.ndarray) -> np.ndarray:
        """Return (I - W W^H) block."""
        return block - self.expand(self.coordinates(block))

    def extend(self, block: np.ndarray, threshold: float) -> int:
        """Add the directions in which `block` leaves the space by more than `threshold`; count them."""
        before = len(self.projected)
        threshold = max(threshold, 1e-15 * norm(block))
        while len(self.projected) < len(block):
            block = self.outside(block)
            new, values = principal_columns(block, threshold)
            if not len(values):
                break
            # A second pass restores orthogonality, and drops what was only round-off inside the space.
            new, _ = principal_columns(self.outside(new), 0.5)
            if new.shape[1]:
                self._append(new)
            if not new.shape[1] or _GRAM_RANGE * values.max() <= threshold:
                break
        return len(self.projected) - before

    def _append(self, new: np.ndarray) -> None:
        old, total = len(self.projected), len(self.projected) + new.shape[1]
        if total > self._columns.shape[1]:
            grown = np.empty((len(new), total + total // 2), self._columns.dtype, order="F")
            grown[:, :old] = self.basis
            self._columns = grown
        self._columns[:, old:total] = new
        image = self._a @ new
        right = self.coordinates(image)
        below = (right if self._is_hermitian else self.coordinates(self._adjoint @ new)).conj().T
        self.projected = np.block([[self.projected, right], [below, new.conj().T @ image]])
