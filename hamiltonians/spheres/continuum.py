"""Coulomb waves, by Steed's method (Barnett, Comput. Phys. Commun. 27, 147, 1982)."""

from __future__ import annotations

import numpy as np
import scipy

_MOST_TERMS = 100_000  # the second fraction takes about 100 / rho


def coulomb_phases(lmax: int, eta: np.ndarray) -> np.ndarray:
    """sigma[l, k] = arg Gamma(l + 1 + i eta[k])."""
    return scipy.special.loggamma(np.arange(1, lmax + 2)[:, None] + 1j * eta).imag


def _outgoing_slope(eta: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """H'/H of H = G_0 + i F_0, by Lentz's method."""
    value = 2 * (rho - eta + 1j)
    upper, lower = value, np.zeros_like(value)
    for n in range(1, _MOST_TERMS):
        a, b = (1j * eta + n) * (1j * eta + n + 1), 2 * (rho - eta + 1j * (n + 1))
        upper, lower = b + a / upper, 1 / (b + a * lower)
        value = value * upper * lower
        if np.abs(upper * lower - 1).max() < 1e-14:
            break
    return 1j * (1 - eta / rho) - eta * (1j * eta + 1) / (rho * value)


def coulomb_waves(lmax: int, eta: np.ndarray, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The regular functions F_l(eta[k], rho[k]) and their slopes by rho, each as [l, k]."""
    turning = np.abs(rho * (rho - 2 * eta)).max() ** 0.5
    values, slopes = np.zeros((2, lmax + 1, len(rho)))
    value, slope = np.ones_like(rho), np.ones_like(rho)
    # Beyond its turning point F falls with l, so on the way down it outgrows whatever the start has of G.
    for l in range(int(max(lmax, turning) + 10 * turning ** (1 / 3) + 30), 0, -1):
        r, s = np.hypot(1, eta / l), l / rho + eta / l
        lower = (s * value + slope) / r
        value, slope = lower, s * lower - r * value
        size = np.hypot(value, slope)
        value, slope = value / size, slope / size
        if l <= lmax + 1:
            values[l:] /= size
            slopes[l:] /= size
            values[l - 1], slopes[l - 1] = value, slope
    outgoing = _outgoing_slope(eta, rho)
    p, q = outgoing.real, outgoing.imag
    scale = np.sqrt(q / ((slope - p * value) ** 2 + (q * value) ** 2))
    return values * scale, slopes * scale
