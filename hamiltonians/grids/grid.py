"""Fourier-collocation grids."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamiltonians.errors import InputError, blame, native, real_number, whole_number
from hamiltonians.formulas.expression import Node, evaluate
from hamiltonians.functions import Function, as_tree, checked, fitted

MOST_POINTS = 2**30


def frozen(array: np.ndarray) -> np.ndarray:
    """The array, made read-only because it is cached and shared."""
    array.flags.writeable = False
    return array


@dataclass(frozen=True)
class Axis:
    """`points` evenly spaced points from `min` up to, but without, `max`.

    Derivatives are spectral on every axis. `periodic` says that the system itself is a ring, so that the
    distance between two particles is that to the nearest image.
    """

    points: int
    min: float
    max: float
    periodic: bool = False

    def __post_init__(self) -> None:
        if not isinstance(native(self.periodic), bool):
            raise InputError(f"expected True or False, got {self.periodic!r}", "periodic")
        vars(self).update(
            points=whole_number(self.points, "points", 2),
            min=real_number(self.min, "min"),
            max=real_number(self.max, "max"),
            periodic=bool(self.periodic),
        )
        if self.points > MOST_POINTS:
            raise InputError(f"{self.points} points are more than the limit of {MOST_POINTS}", "points")
        if self.max <= self.min:
            raise InputError(f"must be greater than min = {self.min:g}, got {self.max:g}", "max")
        if not max(1e-100, 1e-12 * abs(self.min)) < self.spacing < 1e100:
            raise InputError(
                f"a spacing of {self.spacing:g} from {self.min:g} is beyond floating point", "max"
            )

    @property
    def length(self) -> float:
        return self.max - self.min

    @property
    def spacing(self) -> float:
        return self.length / self.points

    @cached_property
    def coordinates(self) -> np.ndarray:
        # Counted from the middle, so that a symmetric axis has exactly symmetric points, and 0 itself.
        return frozen((self.min + self.max) / 2 + self.spacing * (np.arange(self.points) - self.points / 2))

    @cached_property
    def wavenumbers(self) -> np.ndarray:
        """In the order of the FFT; an even count has the Nyquist wavenumber once, with a minus sign."""
        modes = (np.arange(self.points) + self.points // 2) % self.points - self.points // 2
        return frozen(2 * np.pi / self.length * modes)


@dataclass(frozen=True)
class Grid:
    """The product of one, two or three axes. Flat arrays on it are in C order: the last axis is fastest."""

    x: Axis
    y: Axis | None = None
    z: Axis | None = None

    def __post_init__(self) -> None:
        for name, axis in zip("xyz", (self.x, self.y, self.z), strict=True):
            if not isinstance(axis, Axis) and (axis is not None or name == "x"):
                raise InputError(f"expected an Axis, got {axis!r}", f"grid.{name}")
        if self.y is None and self.z is not None:
            raise InputError("a grid with z needs y too", "grid.y")
        if self.size > MOST_POINTS:
            raise InputError(f"{self.size} points are more than the limit of {MOST_POINTS}", "grid")

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in (self.x, self.y, self.z) if axis is not None)

    @cached_property
    def ndim(self) -> int:
        return len(self.axes)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return ("x", "y", "z")[: self.ndim]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def cell_volume(self) -> float:
        return math.prod(axis.spacing for axis in self.axes)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """One array for each axis; they broadcast to `shape`."""
        return np.ix_(*(axis.coordinates for axis in self.axes))

    @cached_property
    def wavenumbers(self) -> tuple[np.ndarray, ...]:
        """One array for each axis, in the order of the FFT; they broadcast to `shape`."""
        return np.ix_(*(axis.wavenumbers for axis in self.axes))

    def evaluate(
        self, function: Function, t: float = 0.0, key: str = "", allow_complex: bool = False
    ) -> np.ndarray:
        """The values of a function of the coordinates and t, as a fresh, flat, finite array.

        They are real unless `allow_complex` is set and the function is complex. Errors name `key`.
        """
        with blame(key):
            return sample(self, tree_on(self, function), t, allow_complex)


def tree_on(grid: Grid, function: Function) -> Node:
    """The tree of a function of the grid's coordinates and t."""
    return as_tree(function, (*grid.names, "t"), (grid.names,), grid.shape)


def named_coordinates(grid: Grid) -> dict[str, np.ndarray]:
    return dict(zip(grid.names, grid.coordinates, strict=True))


def flat(grid: Grid, values: np.ndarray | float) -> np.ndarray:
    """A fresh flat array of values that broadcast to the grid."""
    result = np.empty(grid.shape, np.result_type(values, float))
    result[...] = values
    return result.reshape(-1)


def sample(grid: Grid, tree: Node, t: float = 0.0, allow_complex: bool = False) -> np.ndarray:
    """The checked values of a tree on the grid, flat."""
    where = named_coordinates(grid) | ({"t": np.float64(t)} if "t" in tree.variables else {})
    try:
        values = fitted(np.asarray(evaluate(tree, where)), grid.shape)
    except TypeError as error:
        raise InputError("a complex number stands where a real one is needed") from error
    advice = "; soften a singularity, as in 1/sqrt(x^2 + 1), or move it off the grid's points"
    return flat(grid, checked(values, where, allow_complex, advice * bool(np.isinf(values).any())))
