"""Smooth trial functions on a grid."""

import math
from functools import cache
from itertools import product

import numpy as np

from hamiltonians.grids.grid import Grid


def smooth_noise(grid: Grid, envelopes: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
    """Each row times a few random waves about as long as the row is wide: smooth, local, of no symmetry."""
    rows = envelopes.reshape(-1, *grid.shape)
    for d, axis in enumerate(grid.axes, 1):
        if not axis.continuous:  # no wave is too short for a lattice, and a row may sit on a single site
            factors = rng.standard_normal((3, len(rows), *grid.coordinates[d - 1].shape)) / math.sqrt(3)
            rows = (factors * [np.roll(rows, step, d) for step in (-1, 0, 1)]).sum(axis=0)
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


@cache
def _lowest_wavevectors(ndim: int, count: int) -> np.ndarray:
    """Whole shells of integer vectors, one of each pair k and -k, for at least `count` real plane waves."""
    reach = math.ceil(count ** (1 / ndim))
    vectors = np.array([k for k in product(range(-reach, reach + 1), repeat=ndim) if k > (0,) * ndim])
    lengths = (vectors**2).sum(axis=1)
    return vectors[lengths <= np.sort(lengths)[(count - 1) // 2]]


def modulated(grid: Grid, envelope: np.ndarray, count: int) -> np.ndarray:
    """The envelope times the plane waves that are slowest on the scale of its width."""
    weights, phases = np.abs(envelope) ** 2 / np.vdot(envelope, envelope).real, []
    for axis, coordinate in zip(grid.axes, grid.coordinates, strict=True):
        x = np.broadcast_to(coordinate, grid.shape).ravel()
        width = 8 * max(math.sqrt(weights.dot((x - weights.dot(x)) ** 2)), axis.spacing)
        period = axis.length / max(1, axis.length // width) if axis.periodic else width
        phases.append(2 * np.pi / period * x)
    angles = _lowest_wavevectors(grid.ndim, count).dot(phases)
    return np.vstack([envelope, np.cos(angles) * envelope, np.sin(angles) * envelope])
