"""Levels of a spherical potential: the orbitals that a search starts from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from hamiltonians.interfaces.shells import Label
from hamiltonians.spheres.contour import Contour

_MOST_POINTS = 400  # bound states live within so many; the dense eigenvectors of more would take long
_SCREENED = 0.3  # of a nuclear charge: what a model potential may hide between the first two points
_VALENCE, _UNEVEN = 3.0, 0.1  # in atomic units: a field up to 0.03, which leaves the shells recognisable
_CORRELATION_REACH = 2.0  # where an orbital that correlates a shell fades, in mean radii of that shell


def radial_levels(bands: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest eigenvalues of a band matrix, and the eigenvectors as rows that rise from r = 0."""
    size = min(bands.shape[1], max(_MOST_POINTS, count))
    values, vectors = scipy.linalg.eig_banded(
        bands[:, :size], lower=True, select="i", select_range=(0, min(count, size) - 1)
    )
    first = (np.abs(vectors) > 1e-3 * np.abs(vectors).max(axis=0)).argmax(axis=0)
    signs = np.sign(vectors[first, np.arange(len(values))])
    return values, np.pad((vectors * signs).T, ((0, 0), (0, bands.shape[1] - size)))


def _nuclear_charge(contour: Contour) -> float:
    """The Z of a potential that starts as -Z/r, from 1/2 on; else 0."""
    charges = -(contour.elements.r * contour.spherical)[:2]
    return float(charges[0]) if charges[0] > 0.5 and np.ptp(charges) < _SCREENED * charges[0] else 0.0


def is_atom(contour: Contour) -> bool:
    """Whether the potential has a nucleus, and is all but spherical where the valence electrons are."""
    uneven = np.abs(contour.rest(0.0, 0.0) * (contour.elements.r < _VALENCE / contour.mass)).max()
    return bool(_nuclear_charge(contour) and uneven < _UNEVEN * contour.mass)


def screening(contour: Contour, particles: int) -> np.ndarray:
    """Roughly the potential of the other electrons of an atom, in the form of Green, Sellin and Zachor."""
    r, charge = contour.elements.r, _nuclear_charge(contour)
    if not charge:
        return np.zeros_like(r)
    others, reach = min(particles - 1, charge - 0.5), 0.6 / contour.mass
    rise = 0.6 * charge**0.4 * np.expm1(np.minimum(r / reach, 100))
    return others * rise / (1 + rise) / r


def _row(contour: Contour, l: int, m: int, radial: np.ndarray) -> np.ndarray:
    waves = contour.waves
    return np.outer((waves.l == l) & (waves.m == m), radial).ravel()


def lowest_levels(contour: Contour, mean_field: np.ndarray, count: int) -> np.ndarray:
    """Rows of the lowest levels in the spherical part of the potential plus a function of r."""
    bands, found = contour.bands(mean_field), []
    for l in range(min(count, len(bands))):
        values, radials = radial_levels(bands[l], count - l)
        ms = [m for m in contour.waves.ms if abs(m) <= l]
        found += [(value, l, m, radial) for value, radial in zip(values, radials, strict=True) for m in ms]
    # Of levels that are degenerate about a bare nucleus, screening will favour the lowest l.
    found.sort(key=lambda level: level[0] + 1e-6 * abs(level[0]) * level[1])
    return np.array([_row(contour, *level[1:]) for level in found[:count]])


def shell_orbitals(contour: Contour, labels: Sequence[Label], particles: int, filled: int) -> np.ndarray:
    """Rows for these labels. Shells beyond the first `filled` orbitals are drawn in, to correlate those."""
    r, mean_field = contour.elements.r, screening(contour, particles)
    radials: dict[tuple[int, int], np.ndarray] = {}
    bands = contour.bands(mean_field)
    for k, (n, l, _) in enumerate(labels):
        if k == filled:
            reach = _CORRELATION_REACH * max((radial**2).dot(r) for radial in radials.values())
            wall = 10 * np.minimum(r / reach, 4) ** 4 / (contour.mass * reach**2)
            bands = contour.bands(mean_field + wall)
        if (n, l) not in radials:
            radials[n, l] = radial_levels(bands[l], n - l)[1][-1]
    return np.array([_row(contour, l, m, radials[n, l]) for n, l, m in labels])
