"""A growing orthonormal basis, with the projection of a sparse matrix on it."""

import numpy as np

from mctdh_sym.lowrank.multilinear import norm
from mctdh_sym.lowrank.pencil import Pencil

# A Gram matrix resolves singular values down to this fraction of the largest.
_GRAM_RANGE = 1e-6


def principal_columns(block: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading left singular vectors of a tall block, roughly, and their singular values."""
    squares, vectors = np.linalg.eigh(block.conj().T @ block)
    values = np.sqrt(np.maximum(squares, 0))
    keep = values > max(threshold, _GRAM_RANGE * values.max(initial=0))
    return block @ (vectors[:, keep] / values[keep]), values[keep]


class KrylovSpace:
    """An orthonormal basis W that grows, and the projection H of the pencil's E^-1 A on it."""

    def __init__(self, pencil: Pencil, dtype: np.dtype) -> None:
        self._pencil = pencil
        self._columns = np.empty((pencil.size, 64), dtype, order="F")
        self.width = 0
        self._blocks = [np.empty((0, 0), dtype) for _ in pencil.forms]

    @property
    def basis(self) -> np.ndarray:
        return self._columns[:, : self.width]

    @property
    def projected(self) -> np.ndarray:
        stiffness, *mass = self._blocks
        return np.linalg.solve(mass[0], stiffness) if mass else stiffness

    def coordinates(self, block: np.ndarray) -> np.ndarray:
        """Return W^H block."""
        return (block.conj().T @ self.basis).conj().T

    def residual(self, small: np.ndarray) -> np.ndarray:
        """Return (E^-1 A W - W H) small."""
        both = self.expand(np.hstack([small, self.projected @ small]))
        return self._pencil.apply(both[:, : small.shape[1]]) - both[:, small.shape[1] :]

    def expand(self, small: np.ndarray) -> np.ndarray:
        """Return W small, in column order like W, which is the faster product."""
        return (small.T @ self.basis.T).T

    def outside(self, block: np.ndarray) -> np.ndarray:
        """Return (I - W W^H) block."""
        return block - self.expand(self.coordinates(block))

    def extend(self, block: np.ndarray, threshold: float) -> int:
        """Add the directions in which `block` leaves the space by more than `threshold`; count them."""
        before = self.width
        threshold = max(threshold, 1e-15 * norm(block))
        while self.width < len(block):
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
        return self.width - before

    def _append(self, new: np.ndarray) -> None:
        old, total = self.width, self.width + new.shape[1]
        if total > self._columns.shape[1]:
            grown = np.empty((len(new), total + total // 2), self._columns.dtype, order="F")
            grown[:, :old] = self.basis
            self._columns = grown
        self._columns[:, old:total] = new
        for i, form in enumerate(self._pencil.forms):
            image = form.apply(new)
            right = self.coordinates(image)
            below = (right if form.adjoint is None else self.coordinates(form.adjoint(new))).conj().T
            self._blocks[i] = np.block([[self._blocks[i], right], [below, new.conj().T @ image]])
        self.width = total
