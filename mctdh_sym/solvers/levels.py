"""One-body levels of h(0) + v(x): for starting guesses, and as an approximate inverse."""

from __future__ import annotations

import numpy as np

from hamiltonians.interfaces.basis import Basis
from hamiltonians.interfaces.one_body import OneBody, apply_potential
from mctdh_sym.solvers.davidson import Eigenpairs, lowest_eigenpairs

_LARGEST_DENSE = 600  # basis functions; an eigendecomposition of this size takes about as long as it saves
_SMALLEST_GAP = 0.2  # of the spacing of the levels; keeps the preconditioner positive and bounded
_ROUGH = 0.01  # of that spacing: the residual of a level that only serves as a start


class Levels:
    """h(0) + mean_field, diagonalised in a small basis and approximated in a large one.

    `mean_field` is a `PairOperator.potential`; by default there is none.
    """

    def __init__(self, basis: Basis, part: OneBody, mean_field: np.ndarray | None = None) -> None:
        self._ndim, self._part = max(len(basis.names), 1), part
        self.mean_field = np.zeros(basis.size) if mean_field is None else mean_field
        self._dense, self.is_exact = None, basis.size <= _LARGEST_DENSE
        if self.is_exact:
            matrix = self.apply(np.eye(basis.size)).T
            values, vectors = np.linalg.eigh(matrix)
            self._dense = values, np.ascontiguousarray(vectors.T)

    def apply(self, rows: np.ndarray) -> np.ndarray:
        return self._part.apply(rows, 0.0) + apply_potential(self.mean_field, rows)

    def energies(self, rows: np.ndarray) -> np.ndarray:
        """The expectation value in each normalised row."""
        return (rows.conj() * self.apply(rows)).sum(axis=1).real

    def scale(self, rows: np.ndarray) -> float:
        """A typical spacing of the levels, from the kinetic energy of the lowest ones."""
        return float(max(4 * self._part.kinetic_energies(rows, 0.0).min() / self._ndim, self._part.softest))

    def solve(self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """A positive definite stand-in for (h + v - shift)^-1 on each row, for rows outside the orbitals."""
        if self._dense is None:
            return self._part.precondition(rows, shifts, orbitals, self.mean_field)
        values, vectors = self._dense
        outside = min(len(orbitals), len(values) - 1)
        spacing = (values[min(outside + 2, len(values) - 1)] - values[0]) / (outside + 2)
        least = _SMALLEST_GAP * spacing + 0.01 * self._part.softest
        gaps = np.maximum(np.maximum(values, values[outside]) - shifts[:, None], least)
        if vectors.dtype.kind == "f" and rows.dtype.kind == "c":
            parts = (np.vstack([rows.real, rows.imag]) @ vectors.T / np.vstack([gaps, gaps])) @ vectors
            return parts[: len(rows)] + 1j * parts[len(rows) :]
        return ((rows.conj() @ vectors.T).conj() / gaps) @ vectors

    def refined(self, guesses: np.ndarray, count: int, residual: float, iterations: int) -> Eigenpairs:
        """The lowest levels, from guesses of which the first is the best."""
        near = guesses[:1] / np.linalg.norm(guesses[0])
        return lowest_eigenpairs(
            lambda row: self.apply(row[None])[0],
            lambda row, value: self.solve(row[None], np.array([value]), near)[0],
            guesses,
            np.full(count, residual),
            iterations,
        )

    def lowest(self, count: int) -> np.ndarray:
        """The lowest eigenfunctions as rows; in a large basis, roughly."""
        if self._dense is not None:
            return self._dense[1][:count].copy()
        guesses = self._part.rough_levels(count, self.mean_field)
        for iterations in (6, 40):  # the first pass finds the scales that the preconditioner needs
            near = guesses[:count] / np.linalg.norm(guesses[:count], axis=1, keepdims=True)
            guesses = self.refined(guesses, count, _ROUGH * self.scale(near), iterations).vectors
        return guesses
