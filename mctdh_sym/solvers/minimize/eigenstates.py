"""The lowest eigenvectors of H in one space of cores."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, zpbtrf, zpbtrs

from mctdh_sym.fock import FockSpace, Operator, cuts
from mctdh_sym.fock.band import bandwidth, lower_band
from mctdh_sym.solvers.davidson import Eigenpairs, lowest_eigenpairs

_LARGEST_DENSE = 48  # configurations
# Of the band that is factored. Its cost for each configuration is about that of fifty products with H.
_WIDEST_BAND, _BAND_ENTRIES = 256, 2**24
_MOST_DIMENSIONS = 3  # independent occupation numbers; with more, no band is narrow
_MOST_ITERATIONS = 300  # the descent asks again if these do not suffice
_QUICK = 8  # iterations with the diagonal, which suffice where few bosons leave their orbitals
_NEAR = 1e-13  # of the largest energy: how close to an eigenvalue rounding lets a shift come

Preconditioner = Callable[[np.ndarray, float], np.ndarray]


def lowest_cores(
    space: FockSpace, operator: Operator, guesses: np.ndarray, accuracy: float
) -> tuple[Eigenpairs, float]:
    """As many as there are guesses, to a residual of `accuracy`; and about the range of the spectrum."""
    count = len(guesses)
    if space.size <= _LARGEST_DENSE:
        values, vectors = np.linalg.eigh(operator.matrix())
        return Eigenpairs(values[:count], vectors[:, :count].T, np.zeros(count)), np.ptp(values)

    def solve(precondition: Preconditioner, start: np.ndarray, iterations: int) -> Eigenpairs:
        def apply(vector: np.ndarray) -> np.ndarray:
            return operator(vector.reshape(space.shape)).ravel()

        return lowest_eigenpairs(
            apply, precondition, start, np.full(count, accuracy), iterations, space.inner, space.size
        )

    diagonal, start = operator.diagonal().real.ravel(), guesses.reshape(count, -1)
    outline = space.storage.outline(diagonal, 9)
    least = 0.3 * np.ptp(np.partition(outline, 8)[:9]) or 1.0  # keeps the preconditioner positive and bounded

    def by_diagonal(residual: np.ndarray, value: float) -> np.ndarray:
        return residual / np.maximum(diagonal - value, least)

    reach = np.ptp(outline)
    dimensions = sum(sector.orbitals - 1 for sector in space.sectors)
    if not _may_be_narrow(space, dimensions):
        return solve(by_diagonal, start, _MOST_ITERATIONS), reach
    pairs = solve(by_diagonal, start, _QUICK if dimensions > 1 else 1)
    if pairs.residuals.max() > accuracy:
        is_narrow = bandwidth(operator) <= min(_WIDEST_BAND, _BAND_ENTRIES // space.size)
        pairs = solve(
            _by_band(operator, pairs) if is_narrow else by_diagonal, pairs.vectors, _MOST_ITERATIONS
        )
    return pairs, max(reach, outline.max() - pairs.values[0])


def _may_be_narrow(space: FockSpace, dimensions: int) -> bool:
    """A pair of bosons moves across two slices of a window, which has about equal sides at the worst."""
    many = any(cuts.may_cut(space, s) for s in range(len(space.sectors)))
    many &= not space.is_spread
    return many and dimensions <= _MOST_DIMENSIONS and space.size ** (1 - 1 / dimensions) <= _WIDEST_BAND


def _by_band(operator: Operator, guess: Eigenpairs) -> Preconditioner:
    """The exact inverse of H less a shift just below its spectrum.

    The levels of a fragmented or squeezed state lie far closer than the elements off the diagonal, so the
    diagonal alone takes about as many iterations as the state is wide.
    """
    band = lower_band(operator)
    factorize, substitute = (zpbtrf, zpbtrs) if band.dtype == complex else (dpbtrf, dpbtrs)
    gap, diagonal = max(guess.residuals[0], _NEAR * abs(band).max()), band[0].copy()
    while True:
        band[0] = diagonal - (guess.values[0] - gap)
        factor, failure = factorize(band, lower=1)
        if not failure:
            return lambda residual, _: substitute(factor, residual, lower=1)[0]
        gap *= 4
