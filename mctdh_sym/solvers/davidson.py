"""The lowest eigenpairs of a Hermitian operator by Davidson's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mctdh_sym.fock.core_space import inner as plain_inner


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Ascending values, orthonormal rows, and the norm of each residual."""

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray


def lowest_eigenpairs(
    apply: Callable[[np.ndarray], np.ndarray],
    precondition: Callable[[np.ndarray, float], np.ndarray],
    guesses: np.ndarray,
    tolerances: np.ndarray,
    max_iterations: int = 300,
    inner: Callable[[np.ndarray, np.ndarray], Any] = plain_inner,
) -> Eigenpairs:
    """Refine one eigenpair for each of `tolerances`, from at least as many independent `guesses`.

    `precondition(residual, value)` approximates (operator - value)^-1 residual. The pairs are returned as
    they are when the iterations run out or rounding stops them: the caller reads the residuals.
    """

    def norm(vector: np.ndarray) -> float:
        return float(inner(vector, vector).real) ** 0.5

    roots, size = len(tolerances), guesses.shape[1]
    room = min(size, max(len(guesses), 3 * roots) + roots + (16 if size < 200_000 else 6))
    basis, images = np.empty((2, room, size), guesses.dtype)
    projected = np.zeros((room, room), guesses.dtype)
    used, shift, pending = 0, 0.0, list(guesses)
    for iteration in range(max_iterations):
        before = used
        for vector in pending:
            if used == room:
                break
            length = first = norm(vector)
            while used and length > 1e-9 * first:
                vector = vector - inner(basis[:used], vector).dot(basis[:used])
                previous, length = length, norm(vector)
                if length > 0.3 * previous:
                    break
            if not length > 1e-9 * first:
                continue
            vector = np.multiply(vector, 1 / length, out=basis[used])
            image = apply(vector)
            if iteration == used == 0:
                shift = float(inner(vector, image).real)  # keeps a large energy out of the rounding
            image = np.subtract(image, shift * vector, out=images[used])
            used += 1
            projected[used - 1, :used] = inner(basis[:used], image).conj()
        if used == before and iteration:
            break
        if not np.isfinite(projected[used - 1, :used].sum()):
            raise FloatingPointError("the Hamiltonian gave values that are not finite")
        values, mixing = np.linalg.eigh(projected[:used, :used])
        vectors = mixing[:, :roots].T.dot(basis[:used])
        residuals = mixing[:, :roots].T.dot(images[:used]) - values[:roots, None] * vectors
        lengths = np.array([norm(row) for row in residuals])
        pending = [
            precondition(residuals[k], values[k] + shift) for k in range(roots) if lengths[k] > tolerances[k]
        ]
        if not pending:
            break
        if used + len(pending) > room and room < size:
            keep = min(used, 2 * roots + 1)
            basis[:keep], images[:keep] = (
                mixing[:, :keep].T @ basis[:used],
                mixing[:, :keep].T @ images[:used],
            )
            projected[:keep, :keep], used = np.diag(values[:keep]), keep
    return Eigenpairs(values[:roots] + shift, vectors, lengths)
