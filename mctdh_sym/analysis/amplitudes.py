"""Orbitals as functions of position or momentum, on the whole grid or on a cut through it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from hamiltonians import Grid
from hamiltonians.errors import InputError, whole_number
from hamiltonians.grids import sines
from hamiltonians.grids.axes.line import Line
from hamiltonians.grids.axes.walls import unfolded
from mctdh_sym.state import State, diagonalize_density

SPACES = ("position", "momentum")
_BLOCK = 2**20  # entries of the transform between walls that are held at once
Point = float | Sequence[float]


def grid_of(state: State) -> Grid:
    """For what is sampled on the points of a grid."""
    if not isinstance(state.grid, Grid):
        raise InputError(
            f"this is sampled on the points of a grid, and a {state.basis.kind} has none; energies,"
            " occupations, expectation values, overlaps, density matrices and spectra need none",
            "state",
        )
    return state.grid


def axis_names(grid: Grid, space: str) -> tuple[str, ...]:
    """x, y, z in position space and px, py, pz in momentum space."""
    if space not in SPACES:
        raise InputError(f"expected 'position' or 'momentum', got {space!r}", "space")
    return tuple(name if space == "position" else "p" + name for name in grid.names)


def middle(grid: Grid, space: str) -> list[float]:
    """Where a cut goes by default: the origin, but the centre of an axis that does not hold it."""
    centres = [(a.min + a.max) / 2 if a.continuous else float(a.points // 2) for a in grid.axes]
    return [
        0.0 if space == "momentum" or a.min < 0 < a.max else x
        for a, x in zip(grid.axes, centres, strict=True)
    ]


def named_point(grid: Grid, space: str, point: Point, key: str) -> dict[str, float]:
    """The coordinates of a point by axis name, checked to lie within the grid."""
    names = axis_names(grid, space)
    try:
        values = np.atleast_1d(np.asarray(point, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (grid.ndim,):
        raise InputError(f"expected one number for each of {', '.join(names)}, got {point!r}", key)
    for name, axis, value in zip(names, grid.axes, values, strict=True):
        edge = grid.hbar * np.pi / axis.spacing
        low, high = (axis.min, axis.max) if space == "position" else (-edge, edge)
        if space == "position" and not axis.continuous and value not in axis.coordinates:
            raise InputError(f"{name} = {value:g} is none of the sites 0 to {axis.points - 1}", key)
        if not low <= value <= high:
            raise InputError(f"{name} = {value:g} is outside the grid, {low:g} to {high:g}", key)
    return dict(zip(names, map(float, values), strict=True))


def amplitudes(
    grid: Grid, orbitals: np.ndarray, space: str, fixed: Mapping[str, float] | None = None, refine: int = 1
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Values of (M, n) orbitals, normalised so that the integral of their square is 1.

    In momentum space, phi(p) = (2 pi hbar)^(-d/2) integral phi(x) exp(-i p.x / hbar) dx.

    Args:
        fixed: coordinates at which some axes are held; they need not be grid points.
        refine: how many times more densely than the grid the other axes are sampled. A lattice has
            nothing between its sites, and a ring nothing between its momenta.

    Returns:
        The coordinates of the free axes by name, and an array (M, *their lengths). A spinor
        takes one row for each of its entries.
    """
    refine = whole_number(refine, "refine", 1)
    fixed, unit = fixed or {}, grid.hbar if space == "momentum" else 1.0
    axes = dict(zip(axis_names(grid, space), grid.axes, strict=True))
    values = orbitals.reshape(-1, *grid.shape)
    for dimension, (name, axis) in reversed(list(enumerate(axes.items(), start=1))):
        if name in fixed:
            values = np.tensordot(values, _point_weights(axis, space, fixed[name] / unit), (dimension, 0))
    free = {}
    along = _positions if space == "position" else _momenta
    for dimension, name in enumerate((name for name in axes if name not in fixed), start=1):
        free[name], values = along(axes[name], np.moveaxis(values, dimension, -1), refine)
        values = np.moveaxis(values, -1, dimension)
    return {name: unit * points for name, points in free.items()}, values / unit ** (grid.ndim / 2)


def _point_weights(axis: Line, space: str, value: float) -> np.ndarray:
    if space == "momentum":
        if axis.standing and axis.continuous:
            return sines.transform(_sines_at(axis, np.array([value]))[:, 0], 0)
        if axis.periodic:  # a ring has no momenta between those of the grid
            value = axis.wavenumbers[np.argmin(abs(axis.wavenumbers - value))]
        return np.sqrt(axis.spacing / (2 * np.pi)) * np.exp(-1j * value * axis.coordinates)
    if not axis.continuous:
        return 1.0 * (axis.coordinates == value)
    if axis.standing:
        return sines.transform(
            np.sqrt(2 / axis.length) * np.sin(axis.wavenumbers * (value - axis.min)), 0
        ).real
    # Trigonometric interpolation; the real part shares the highest wavenumber between its two signs.
    waves = np.exp(1j * axis.wavenumbers * (value - axis.min))
    return np.fft.fft(waves).real / np.sqrt(axis.length * axis.points)


def _positions(axis: Line, values: np.ndarray, refine: int) -> tuple[np.ndarray, np.ndarray]:
    if refine == 1 or not axis.continuous:
        return axis.coordinates.copy(), values / np.sqrt(axis.spacing)
    from scipy.signal import resample  # slow to import, and seldom needed

    ring, values = unfolded(axis, values)
    kept = np.arange(1, (axis.points + 1) * refine) if axis.standing else np.arange(axis.points * refine)
    values = resample(values, ring.points * refine, axis=-1)[..., kept]
    return axis.min + kept * (axis.spacing / refine), values / np.sqrt(axis.spacing)


def _sines_at(axis: Line, momenta: np.ndarray) -> np.ndarray:
    """The Fourier transform of each normalised sine between walls, of shape (sines, momenta)."""

    def integral(k: np.ndarray) -> np.ndarray:  # of exp(ikx) from 0 to the length
        return axis.length * np.exp(0.5j * k * axis.length) * np.sinc(k * axis.length / (2 * np.pi))

    k = axis.wavenumbers[:, None]
    factor = np.exp(-1j * momenta * axis.min) / (2j * np.sqrt(np.pi * axis.length))
    return factor * (integral(k - momenta) - integral(-k - momenta))


def _momenta(axis: Line, values: np.ndarray, refine: int) -> tuple[np.ndarray, np.ndarray]:
    if axis.standing and axis.continuous:
        reach = (axis.points + 1) * refine
        momenta = np.pi / (axis.length * refine) * np.arange(-reach, reach + 1)
        series = sines.transform(values, values.ndim - 1)
        blocks = np.array_split(momenta, 1 + len(momenta) * axis.points // _BLOCK)
        return momenta, np.concatenate([series @ _sines_at(axis, block) for block in blocks], axis=-1)
    points = axis.points * (1 if axis.periodic else refine)
    momenta = np.fft.fftshift(np.fft.fftfreq(points, axis.spacing / (2 * np.pi)))
    factor = np.sqrt(axis.spacing / (2 * np.pi)) * np.exp(-1j * momenta * axis.min)
    return momenta, np.fft.fftshift(np.fft.fft(values, points), axes=-1) * factor


def diagonal(rho1: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The density sum_ij conj(phi_i) rho1[i, j] phi_j from `amplitudes`, never negative."""
    occupations, rotation = diagonalize_density(rho1)
    natural = np.tensordot(rotation, spinors(values, len(rho1)), 1)
    return np.tensordot(occupations, abs(natural) ** 2, 1).sum(axis=0)


def spinors(values: np.ndarray, orbitals: int) -> np.ndarray:
    """`amplitudes` of so many orbitals as (orbital, m, ...); without spin there is one m."""
    return values.reshape(orbitals, -1, *values.shape[1:])
