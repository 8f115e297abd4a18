"""The lowest eigenpairs of a Hermitian operator by Davidson's method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mctdh_sym.fock.core_space import inner as plain_inner

# From this length on memory counts, and so does the work on the subspace. A small one converges as fast if
# a restart also keeps the vectors of the iteration before, as conjugate gradients do.
_LONG_VECTOR = 2**17
_CHUNK = 2**14  # entries of each vector that a restart recombines at once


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
    dimension: int | None = None,
) -> Eigenpairs:
    """Refine one eigenpair for each of `tolerances`, from at least as many independent `guesses`.

    `precondition(residual, value)` approximates (operator - value)^-1 residual. The pairs are returned as
    they are when the iterations run out or rounding stops them: the caller reads the residuals.
    `dimension` is that of the whole space, where this process holds a part of each vector.
    """

    def norm(vector: np.ndarray) -> float:
        return float(inner(vector, vector).real) ** 0.5

    roots, size = len(tolerances), dimension or guesses.shape[1]
    long = size >= _LONG_VECTOR
    room = min(size, max(len(guesses), 3 * roots) + roots + (0 if long else 16))
    earlier = np.zeros((0, roots))  # the coefficients of the vectors of the iteration before
    basis, images = np.empty((2, room, guesses.shape[1]), guesses.dtype)
    projected = np.zeros((room, room), guesses.dtype)
    used, shift, pending = 0, 0.0, list(guesses)
    for iteration in range(max_iterations):
        before = used
        while pending and used < room:
            vector = pending.pop(0)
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
        wanted, lengths, pending = mixing[:, :roots], np.empty(roots), []
        for k in range(roots):
            residual = wanted[:, k].dot(images[:used])
            residual -= (values[k] * wanted[:, k]).dot(basis[:used])
            lengths[k] = norm(residual)
            if lengths[k] > tolerances[k]:
                pending.append(precondition(residual, values[k] + shift))
        if not pending:
            break
        if used + len(pending) > room and room < size:
            kept = mixing[:, : 2 * roots + 1]
            if long:
                kept = np.linalg.qr(np.hstack([wanted, np.pad(earlier, ((0, used - len(earlier)), (0, 0)))]))[
                    0
                ]
            _recombine(basis, kept)
            _recombine(images, kept)
            overlaps, used = kept.conj().T @ mixing, kept.shape[1]
            projected[:used, :used], wanted = (overlaps * values) @ overlaps.conj().T, overlaps[:, :roots]
        earlier = wanted
    return Eigenpairs(values[:roots] + shift, wanted.T.dot(basis[: len(wanted)]), lengths)


def _recombine(rows: np.ndarray, coefficients: np.ndarray) -> None:
    """Replace the first rows by combinations of them, one for each column of the coefficients."""
    old, new = coefficients.shape
    for start in range(0, rows.shape[1], _CHUNK):
        rows[:new, start : start + _CHUNK] = coefficients.T @ rows[:old, start : start + _CHUNK]
