"""One-body levels of h(0) + v(x): for starting guesses, and as an approximate inverse."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh

from hamiltonians import Grid
from hamiltonians.bases import fourier
from mctdh_sym.solvers.davidson import lowest_eigenpairs

if TYPE_CHECKING:
    from hamiltonians.one_body.operator import OneBody

_LARGEST_DENSE = 600  # grid points; an eigendecomposition of this size takes about as long as it saves


def _dense_levels(part: OneBody, mean_field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All eigenvalues of h(0) + mean_field(x), and the eigenfunctions as rows."""
    matrix = part.apply(np.eye(len(mean_field)), 0.0).T + np.diag(mean_field)
    values, vectors = eigh(matrix, overwrite_a=True, check_finite=False, driver="evd")
    return values, np.ascontiguousarray(vectors.T)


def smooth_noise(grid: Grid, envelopes: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
    """Each row times a few random waves about as long as the row is wide: smooth, local, of no symmetry."""
    rows = envelopes.reshape(-1, *grid.shape)
    weights = (np.abs(rows) ** 2).sum(axis=0)
    weights /= weights.sum()
    waves, phases = 4, rng.uniform(0, 2 * np.pi, (4, len(rows), *[1] * grid.ndim))
    for axis, x in zip(grid.axes, grid.coordinates, strict=True):
        width = np.sqrt((weights * (x - (weights * x).sum()) ** 2).sum()) + axis.spacing
        periods = rng.normal(0, axis.length / (2 * np.pi * width), (waves, len(rows), *[1] * grid.ndim))
        phases = (
            phases
            + 2 * np.pi * np.where(np.abs(periods) < 1, np.sign(periods), periods.round()) * x / axis.length
        )
    return (rows * (np.cos(phases) if real else np.exp(1j * phases)).sum(axis=0) / 2).reshape(envelopes.shape)


class Levels:
    """h(0) + mean_field(x), diagonalised on a small grid and approximated on a large one."""

    def __init__(self, grid: Grid, part: OneBody, mean_field: np.ndarray) -> None:
        self._grid, self._part, self.mean_field = grid, part, mean_field
        self._dense = _dense_levels(part, mean_field) if grid.size <= _LARGEST_DENSE else None
        self.is_exact = self._dense is not None
        self._potential = part.potential(0.0) + mean_field
        self._kinetic = part.kinetic(0.0)
        self._softest = (2 * np.pi / max(axis.length for axis in grid.axes)) ** 2 / (2 * part.mass)

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return self._part.apply(rows, 0.0) + self.mean_field * rows

    def energies(self, rows: np.ndarray) -> np.ndarray:
        """The expectation value in each normalised row."""
        return (rows.conj() * self.apply(rows)).sum(axis=1).real

    def scale(self, rows: np.ndarray) -> float:
        """A typical spacing of the levels, from the kinetic energy of the lowest ones."""
        kinetic = self.energies(rows) - np.abs(rows) ** 2 @ self._potential
        return float(max(4 * kinetic.min() / self._grid.ndim, self._softest))

    def solve(self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """A positive definite stand-in for (h + v - shift)^-1 on each row, for rows outside the orbitals."""
        if self._dense is not None:
            values, vectors = self._dense
            outside = min(len(orbitals), len(values) - 1)
            least = (
                0.2 * (values[min(outside + 2, len(values) - 1)] - values[0]) / (outside + 2)
                + 0.01 * self._softest
            )
            gaps = np.maximum(np.maximum(values, values[outside]) - shifts[:, None], least)
            if vectors.dtype.kind == "f" and rows.dtype.kind == "c":
                parts = (np.vstack([rows.real, rows.imag]) @ vectors.T / np.vstack([gaps, gaps])) @ vectors
                return parts[: len(rows)] + 1j * parts[len(rows) :]
            return ((rows.conj() @ vectors.T).conj() / gaps) @ vectors
        # (T + V + c)^-1 ~ sqrt(c / (V + c)) (T + c)^-1 sqrt(c / (V + c)) + (max T + V + c)^-1. The first term
        # is right where T or V is small, and the second where both are large.
        weights = (np.abs(orbitals) ** 2).mean(axis=0)
        typical = float(weights @ self._potential)
        level = float(self.energies(orbitals).mean())
        scales = (np.maximum(typical - shifts, 0) + 2 * (level - typical) + self._softest)[:, None]
        scales = np.maximum(scales, self._softest)
        heights = scales + np.maximum(self._potential - typical, 0)
        damping = np.sqrt(scales / heights)
        spectrum = fourier.forward(self._grid, damping * rows) / (self._kinetic + scales)
        solved = fourier.backward(self._grid, spectrum)
        solved = solved.real if rows.dtype.kind == "f" else solved
        return damping * solved + rows / (heights + self._kinetic.max())

    def lowest(self, count: int) -> np.ndarray:
        """The lowest eigenfunctions as rows; on a large grid, roughly."""
        if self._dense is not None:
            return self._dense[1][:count].copy()
        real, rng = self._part.is_real(0.0), np.random.default_rng(0)
        height = self._potential - self._potential.min()
        envelope = np.exp(-height / (np.quantile(height, 0.1) + self._softest))
        envelope /= np.linalg.norm(envelope)
        noise = smooth_noise(self._grid, np.tile(envelope, (count + 2, 1)), rng, real)
        guesses = np.vstack([envelope, noise + 1e-6 * envelope * rng.standard_normal(noise.shape)])
        for iterations in (6, 40):  # the first pass finds the scales that the preconditioner needs
            near = guesses[:count] / np.linalg.norm(guesses[:count], axis=1, keepdims=True)
            guesses = lowest_eigenpairs(
                lambda row: self.apply(row[None])[0],
                lambda row, value, near=near: self.solve(row[None], np.array([value]), near[:1])[0],  # type: ignore[misc]
                guesses,
                np.full(count, 0.01 * self.scale(near)),
                iterations,
            ).vectors
        return guesses
