"""Unitary transforms of rows (m, n) to the modes of a grid: plane waves along some axes, sines along others.

All return fresh complex arrays.
"""

from collections.abc import Callable

import numpy as np

from hamiltonians.grids import fourier, sines
from hamiltonians.grids.fourier import Axes
from hamiltonians.grids.grid import Grid
from hamiltonians.interfaces.sharing import by_rows


def _with_sines(grid: Grid, rows: np.ndarray, axes: Axes, plane_waves: Callable) -> np.ndarray:
    axes = tuple(range(grid.ndim)) if axes is None else axes
    travelling = tuple(d for d in axes if d not in grid.standing)
    values = (plane_waves(grid, rows, travelling) if travelling else rows).reshape(-1, *grid.shape)
    for d in grid.standing:
        if d in axes:
            values = sines.transform(values, d + 1)
    return values.reshape(rows.shape)


def _transform(grid: Grid, rows: np.ndarray, axes: Axes, plane_waves: Callable) -> np.ndarray:
    return by_rows(lambda own: _with_sines(grid, own, axes, plane_waves), rows)


def forward(grid: Grid, rows: np.ndarray, axes: Axes = None) -> np.ndarray:
    """The amplitudes of the modes, in the order of `grid.wavenumbers`."""
    return (
        _transform(grid, rows, axes, fourier.forward) if grid.standing else fourier.forward(grid, rows, axes)
    )


def backward(grid: Grid, rows: np.ndarray, axes: Axes = None) -> np.ndarray:
    """The inverse of `forward`."""
    return (
        _transform(grid, rows, axes, fourier.backward)
        if grid.standing
        else fourier.backward(grid, rows, axes)
    )


def multiply(
    grid: Grid, rows: np.ndarray, factor: np.ndarray, axes: Axes = None, twist: np.ndarray | None = None
) -> np.ndarray:
    """Each mode times a flat factor. With a flat `twist`, the modes carry that phase."""
    if not grid.standing:
        return fourier.multiply(grid, rows, factor, axes)
    amplitudes = forward(grid, rows if twist is None else twist.conj() * rows, axes)
    amplitudes *= factor
    result = backward(grid, amplitudes, axes)
    return result if twist is None else np.multiply(result, twist, out=result)
