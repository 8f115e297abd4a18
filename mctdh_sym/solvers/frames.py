"""The part of the one-body Hamiltonian that time steps treat exactly.

A frame is a basis in which that part is diagonal. It always holds the kinetic energy, with the vector
potential, so that the grid spacing does not limit the step.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hamiltonians import Grid, fourier
from mctdh_sym.solvers.levels import dense_levels

if TYPE_CHECKING:
    from hamiltonians.one_body import OneBody


class FourierFrame:
    """Plane waves: the kinetic energy is exact. Amplitudes have the shape (M, n)."""

    def __init__(self, grid: Grid, part: OneBody, t: float) -> None:
        self._grid, self._part = grid, part
        self.levels = part.kinetic(t)[None, :]

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return fourier.forward(self._grid, rows)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return fourier.backward(self._grid, amplitudes)

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        """A view of the amplitudes with one row an orbital."""
        return amplitudes

    def phases(self, t0: float, t1: float) -> np.ndarray:
        """The exact propagator, as a factor for amplitudes."""
        return np.exp(-1j * self._part.kinetic_integral(t0, t1))[None, :]

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        """The rest of h(t), applied to orbitals."""
        rest = self._part.potential(t) * rows
        return rest + self._part.apply_rotation(rows, t) if self._part.rotation else rest


class EigenFrame:
    """Eigenfunctions of h at one time: the trap is exact too. Amplitudes have the shape (n, M)."""

    def __init__(self, grid: Grid, part: OneBody, t: float) -> None:
        self._part, self._potential = part, part.potential(t)
        values, vectors = dense_levels(part, grid.size, t)
        self.levels, self._rates = values[:, None], -1j * values[:, None]
        self._forward, self._backward = vectors.conj(), np.ascontiguousarray(vectors.T)

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return self._forward.dot(rows.T.copy().view(self._forward.dtype)).view(complex)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._backward.dot(amplitudes.view(self._backward.dtype)).view(complex).T.copy()

    def rows(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes.T

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(self._rates * (t1 - t0))

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        return None if self._part.potential_is_constant else (self._part.potential(t) - self._potential) * rows


Frame = FourierFrame | EigenFrame


def choose_frame(grid: Grid, part: OneBody, t: float) -> Frame:
    """Dense transforms where they cost about as much as an FFT, or where a high wall would limit the step."""
    if part.kinetic_is_constant:
        steep = np.ptp(part.potential(t)) > 0.1 * np.ptp(part.kinetic(t))
        if grid.size <= 256 or (steep and grid.ndim == 1 and grid.size <= 2048):
            return EigenFrame(grid, part, t)
    return FourierFrame(grid, part, t)
