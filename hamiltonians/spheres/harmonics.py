"""Spherical harmonics Y_lm = P_lm(cos theta) exp(i m phi) / sqrt(2 pi), and their couplings.

Here P_l,-m = P_lm, without the sign of Condon and Shortley, so that conj(Y_lm) = Y_l,-m.
"""

from __future__ import annotations

import numpy as np


def cosine_elements(l: np.ndarray, m: np.ndarray | int) -> np.ndarray:
    """<Y_lm| cos theta |Y_l-1,m>, which is 0 for l <= |m|."""
    return np.sqrt(np.maximum(l**2 - np.square(m), 0) / np.abs(4 * l**2 - 1))


def polar_functions(lmax: int, m: int, cosines: np.ndarray) -> np.ndarray:
    """out[l, j] = P_lm(cosines[j]), normalised on [-1, 1]; rows with l < |m| are 0."""
    m, values = abs(m), np.zeros((lmax + 2, len(cosines)))  # the spare row stands for l = -1
    if m <= lmax:
        k = np.arange(1, m + 1)
        values[m] = np.sqrt(0.5 * np.prod((2 * k + 1) / (2 * k)) * (1 - cosines**2) ** m)
    couplings = cosine_elements(np.arange(lmax + 1), m)
    for l in range(m + 1, lmax + 1):
        values[l] = (cosines * values[l - 1] - couplings[l - 1] * values[l - 2]) / couplings[l]
    return values[:-1]
