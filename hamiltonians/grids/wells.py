"""The wells of a potential on a grid, and wave packets in them."""

import math
from collections.abc import Sequence

import numpy as np

from hamiltonians.grids.grid import Grid

_NARROWING = 1.25  # between the widths tried; the energy of the best is then within a few percent
_ONE_SITE = 0.3  # the width of a packet that has all but 1e-4 of its probability on one site of a lattice


def bottoms(grid: Grid, potential: np.ndarray, flat: float) -> list[int]:
    """A point at the bottom of each well. The edge of an open box, as under a slope, makes no well."""
    heights = np.round(potential / flat).reshape(grid.shape)
    low = heights == _least_around(grid, heights)
    inner = np.zeros(grid.shape, bool)
    inner[tuple(slice(1, -1) if axis.is_cut_off else slice(None) for axis in grid.axes)] = True
    if low.all():
        return []
    if np.count_nonzero(low & inner) < 2:
        return np.flatnonzero(low & inner).tolist()
    from scipy import ndimage

    # A level stretch is a terrace, not a well, if any of it has a way down.
    draining = _least_around(grid, np.where(low, np.inf, heights)) == heights
    labels = ndimage.label(low, np.ones((3,) * grid.ndim))[0]
    labels[np.isin(labels, labels[draining | ~inner])] = 0
    found = []
    for indices in ndimage.value_indices(labels, ignore_value=0).values():
        central = np.argmin(sum((index - index.mean()) ** 2 for index in indices))
        found.append(int(np.ravel_multi_index([index[central] for index in indices], grid.shape)))
    return found


def _least_around(grid: Grid, values: np.ndarray) -> np.ndarray:
    for d, axis in enumerate(grid.axes):
        index, mode = np.arange(axis.points), "clip" if axis.standing else "wrap"
        before, after = (values.take(index + step, d, mode=mode) for step in (-1, 1))  # type: ignore[call-overload]
        values = np.minimum(values, np.minimum(before, after))
    return values


def _distances(grid: Grid, site: int) -> np.ndarray:
    squares = np.zeros(grid.shape)
    for axis, x, index in zip(grid.axes, grid.coordinates, np.unravel_index(site, grid.shape), strict=True):
        apart = np.abs(x - axis.coordinates[index])
        squares += (np.minimum(apart, axis.length - apart) if axis.periodic else apart) ** 2
    return np.sqrt(squares).reshape(-1)


def gaussians(grid: Grid, site: int, sites: Sequence[int]) -> np.ndarray:
    """Normalised rows at a site: from the widest that keeps clear of the other sites, down to the spacing."""
    distances, finest = (
        _distances(grid, site),
        min(axis.spacing if axis.continuous else _ONE_SITE for axis in grid.axes),
    )
    widest = max(min(distances[other] for other in sites if other != site) / 4, finest)
    widths = widest / _NARROWING ** np.arange(1 + int(math.log(widest / finest, _NARROWING)))
    rows = np.exp(-((distances / widths[:, None]) ** 2) / 2)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
