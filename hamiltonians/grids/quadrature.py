"""The energy that a grid gets wrong by knowing a potential or a pair function at its points alone.

The defect of a function f is the array d for which  integral of rho f = sum of rho (f + d)  over the points,
for any density that the grid resolves. It vanishes unless f has a jump, a kink or a narrow feature.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import Node, closure, evaluate
from hamiltonians.formulas.separation import separate
from hamiltonians.grids import fourier
from hamiltonians.grids.axes.line import Line
from hamiltonians.grids.edges import marginal
from hamiltonians.grids.grid import Grid, flat

TOLERATED = 1e-3  # error of the energy, as a share of the kinetic energy
_WINDOW, _REACH = 2.0, 12  # in spacings: the width of the Gaussian on the interpolating sinc, and its end
_BUDGET = 2**15  # evaluations along one axis, of which a spacing gets at least 2
_FINEST, _FINEST_MOVING = 128, 8  # evaluations in a spacing; fewer where they are made anew for each time
_BLOCK = 2**20  # evaluations that are held at once

Variables = Callable[[Sequence[np.ndarray]], dict]  # coordinates that broadcast -> those of a tree


@cache
def _weights(count: int) -> np.ndarray:
    """The interpolating function of one point, at `count` places in each spacing around it."""
    places = np.arange(-_REACH, _REACH)[:, None] + (np.arange(count) + 0.5) / count
    weights = np.sinc(places) * np.exp(-((places / _WINDOW) ** 2) / 2)
    return weights / weights.sum()


class _Defect:
    """The flat defect of a tree at any time; zero for what has no values between the points."""

    def __init__(self, grid: Grid, tree: Node, variables: Variables) -> None:
        self._grid, self._variables = grid, variables
        parts = separate(tree)
        self._static, self._mixed = self._of(parts.static, 0.0, _FINEST), parts.mixed
        self._driven = [(closure(c), self._of(f, 0.0, _FINEST)) for c, f in parts.driven]

    def __call__(self, t: float) -> np.ndarray:
        defect = (
            self._static if self._mixed is None else self._static + self._of(self._mixed, t, _FINEST_MOVING)
        )
        for coefficient, shape in self._driven:
            with np.errstate(all="ignore"):
                defect = defect + np.real(coefficient(t)) * shape
        return defect

    def _of(self, tree: Node | None, t: float, finest: int) -> np.ndarray:
        grid = self._grid
        if tree is None or not tree.variables - {"t"}:
            return np.zeros(grid.size)

        def function(coordinates: Sequence[np.ndarray]) -> np.ndarray:
            values = np.real(evaluate(tree, {**self._variables(coordinates), "t": t}))
            shape = np.broadcast_shapes(*(x.shape for x in coordinates))
            return np.broadcast_to(np.where(np.isfinite(values), values, 0.0), shape)

        count = min(max(_BUDGET // grid.size, 2), finest)
        try:
            with np.errstate(all="ignore"):
                smoothed = sum(_smoothed(grid, function, d, count) for d in grid.continuous)
                return flat(grid, smoothed - len(grid.continuous) * function(grid.coordinates))
        except (InputError, TypeError, ValueError):
            return np.zeros(grid.size)


def _smoothed(grid: Grid, function: Callable, d: int, count: int) -> np.ndarray:
    """The integrals along one axis of a function times the interpolating function of each point."""
    axis, weights, result = grid.axes[d], _weights(count), np.empty(grid.shape)
    length = max(_BLOCK * axis.points // (grid.size * count), _REACH)
    for start in range(0, axis.points, length):
        points = min(length, axis.points - start)
        steps = start - _REACH + (np.arange((points + 2 * _REACH - 1) * count) + 0.5) / count
        line = (axis.coordinates[0] + axis.spacing * steps).reshape(
            [-1 if a == d else 1 for a in range(grid.ndim)]
        )
        values = np.moveaxis(function([*grid.coordinates[:d], line, *grid.coordinates[d + 1 :]]), d, 0)
        lines = np.ascontiguousarray(values).reshape(len(values), -1)
        block = (
            np.lib.stride_tricks.sliding_window_view(lines, weights.size, axis=0)[::count] @ weights.ravel()
        )
        np.moveaxis(result, d, 0)[start : start + points] = block.reshape(points, *values.shape[1:])
    return result


def momentum_variances(grid: Grid, momentum: np.ndarray) -> np.ndarray:
    """Along each axis, from flat probabilities; no less than that of a wave as long as the box."""
    found = []
    for d, axis in enumerate(grid.axes):
        line, k = marginal(grid, momentum, d), axis.wavenumbers
        mean = 0.0 if axis.standing else line.dot(k)
        found.append(line.dot(k * k) - mean**2 + (np.pi / axis.length) ** 2)
    return np.array(found)


def _in_box(grid: Grid, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
    def folded(axis: Line, x: np.ndarray) -> np.ndarray:
        if axis.periodic:
            return axis.min + (x - axis.min) % axis.length
        if axis.standing:  # the density goes on as its mirror image
            return axis.max - np.abs((x - axis.min) % (2 * axis.length) - axis.length)
        return x.clip(*axis.coordinates[[0, -1]])

    return [folded(axis, x) if axis.continuous else x for axis, x in zip(grid.axes, coordinates, strict=True)]


class PotentialError:
    """The error in the energy of one particle, for a tree of the coordinates and t."""

    def __init__(self, grid: Grid, tree: Node) -> None:
        self._defect = _Defect(grid, tree, lambda x: dict(zip(grid.names, _in_box(grid, x), strict=True)))

    def __call__(self, position: np.ndarray, t: float) -> float:
        """For flat probabilities."""
        return abs(float(self._defect(t).dot(position)))


class PairError:
    """The error in the energy of pairs, for a tree of r, x1, x2, ... and t.

    The function is examined with particle 2 in the middle of the box. The particles are taken to be
    independent, but for the hole around a fermion.
    """

    def __init__(self, grid: Grid, tree: Node) -> None:
        self._grid = grid
        self._middle = [axis.coordinates[axis.points // 2] for axis in grid.axes]
        self._defect = _Defect(grid, tree, self._variables)
        self._centred = np.fft.fftshift(np.arange(grid.size).reshape(grid.shape)).ravel()

    def _variables(self, coordinates: Sequence[np.ndarray]) -> dict:
        grid, squares, where = self._grid, 0.0, dict[str, np.ndarray]()
        for name, axis, x, boxed, middle in zip(
            grid.names, grid.axes, coordinates, _in_box(grid, coordinates), self._middle, strict=True
        ):
            distance = np.abs((boxed if axis.periodic else x) - middle)
            farthest = axis.length - (distance if axis.periodic else axis.spacing)
            squares = squares + np.minimum(distance, farthest) ** 2
            where |= {
                f"{name}1": boxed if axis.periodic else x,
                f"{name}2": np.full((1,) * grid.ndim, middle),
            }
        return {**where, "r": np.sqrt(squares)}

    def __call__(
        self,
        first: np.ndarray,
        second: np.ndarray,
        t: float,
        pairs: int,
        excluded: int,
        variances: np.ndarray,
        harmless: float = 0.0,
    ) -> float:
        """For flat probabilities of the two particles.

        Args:
            pairs: how many pairs there are.
            excluded: how many of them are fermions of one spin.
            variances: those of the momentum of such a fermion, which give the size of its hole.
            harmless: an error that does not matter. If no density could cause more, a bound is returned.
        """
        grid, defect = self._grid, self._defect(t)
        if (bound := pairs * float(np.abs(defect).max())) <= harmless:
            return bound
        spectra = fourier.forward(grid, np.array([first, second]))
        correlation = fourier.backward(grid, spectra[0] * spectra[1].conj()).real * grid.size**0.5
        separations = correlation[self._centred].reshape(grid.shape)
        squares = (
            v * (x - m) ** 2 for v, x, m in zip(variances, grid.coordinates, self._middle, strict=True)
        )
        counts = pairs - excluded * np.exp(-sum(squares)) if excluded else pairs
        return abs(float(defect @ (counts * separations).ravel()))


def quadrature_warnings(grid: Grid, key: str, share: float) -> list[str]:
    """What is to be said of the largest error that a function caused, as a share of the kinetic energy."""
    if not share > TOLERATED:
        return []
    spacing = max(axis.spacing for axis in grid.axes if axis.continuous)
    return [
        f"{key}: has a step, a kink or a feature too narrow for the grid's spacing of {spacing:.3g}, so the"
        f" energy may be off by {share:.0e} of the kinetic energy; use more points, or smooth it over a few"
        " spacings"
    ]
