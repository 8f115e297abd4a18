"""Orbitals on another grid, by Fourier interpolation. A lattice keeps the amplitude on each site."""

import math
from dataclasses import astuple

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.grids.axes.line import Line
from hamiltonians.grids.axes.walls import unfolded
from hamiltonians.grids.grid import Grid

_AT_THE_EDGE = 1e-8  # the probability on the last point of a box that is about to be opened


def _resampled(values: np.ndarray, old: Line, new: Line) -> np.ndarray:
    """The series along the last axis, at the new points; zero outside a box that is not periodic."""
    if not old.continuous:
        result = np.zeros((*values.shape[:-1], new.points), values.dtype)
        result[..., : old.points] = values[..., : new.points]
        return result
    from scipy.signal import zoom_fft  # slow to import, and rarely needed

    ring, values = unfolded(old, values)
    top = ring.points // 2
    coefficients = np.fft.fft(values)[..., np.arange(top, -top - 1, -1)] / ring.points
    if ring.points % 2 == 0:
        coefficients[..., [0, -1]] /= 2  # the Nyquist mode is a cosine, so that real stays real
    where = (new.coordinates - old.min) / ring.length
    span = [where[0], where[0] + new.points * new.spacing / ring.length]
    result = zoom_fft(coefficients, span, new.points, fs=1) * np.exp(2j * np.pi * top * where)
    if not old.periodic:
        result *= (where > -1e-12) & (where < old.length / ring.length - 1e-12)
    return result * math.sqrt(new.spacing / old.spacing)


def moved(rows: np.ndarray, old: Grid, new: Grid) -> np.ndarray:
    values = rows.reshape(-1, *old.shape)
    for d, (before, after) in enumerate(zip(old.axes, new.axes, strict=True), 1):
        if before != after:
            values = _resampled(values.swapaxes(d, -1), before, after).swapaxes(d, -1)
    return (values.real if rows.dtype.kind == "f" else values).reshape(len(rows), -1)


def require_compatible(old: Grid, new: Grid) -> None:
    if old.units != new.units:
        had, has = (", ".join(astuple(grid.units)) if grid.units else "none" for grid in (old, new))
        raise InputError(f"its units ({had}) are not those of the new grid ({has})", "state")
    if old.ndim != new.ndim:
        raise InputError(f"has {old.ndim} dimension(s), the new grid {new.ndim}", "state")
    for name, before, after in zip(old.names, old.axes, new.axes, strict=True):
        if before.continuous != after.continuous:
            raise InputError(f"{name} is a lattice on only one of the two grids", "state")
        if not before.continuous and before.points == after.points:
            continue  # the same sites, whatever joins them
        if before.periodic != after.periodic:
            raise InputError(f"{name} is periodic on only one of the two grids", "state")
        if before.periodic and not math.isclose(before.length, after.length, rel_tol=1e-12):
            raise InputError(
                f"the period of {name} is {before.length:g}, and {after.length:g} on the new grid", "state"
            )


def edge_warnings(density: np.ndarray, name: str, old: Grid, new: Grid) -> list[str]:
    """Of a flat density that a larger box would cut off."""
    density, found = density.reshape(old.shape), []
    for d, (before, after) in enumerate(zip(old.axes, new.axes, strict=True)):
        opened = [0] * (after.min < before.min) + [-1] * (after.max > before.max)
        edge = density.take(opened, d).sum() / density.sum() if opened and before.is_cut_off else 0.0
        if edge > _AT_THE_EDGE:
            found.append(
                f"the density of {name!r} reaches the edge of its old box along {new.names[d]} (probability"
                f" {edge:.1e}), so it has a jump in the larger one"
            )
    return found
