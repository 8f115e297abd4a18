"""Products of axes."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Node, evaluate
from hamiltonians.functions import Function, as_tree, checked, fitted
from hamiltonians.grids.axes.line import MOST_POINTS, Line
from hamiltonians.units import Units


@dataclass(frozen=True)
class Grid:
    """The product of one, two or three axes. Flat arrays on it are in C order: the last axis is fastest.

    Args:
        x, y, z: each an `Axis`, `Walls` or a `Lattice`, in any mixture.
        units: those of the axes, of every Hamiltonian on the grid, and of its results. Without, hbar = 1.
    """

    x: Line
    y: Line | None = None
    z: Line | None = None
    units: Units | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, axis in zip("xyz", (self.x, self.y, self.z), strict=True):
            if not isinstance(axis, Line) and (axis is not None or name == "x"):
                raise InputError(f"expected an Axis, Walls or a Lattice, got {axis!r}", f"grid.{name}")
        if not isinstance(self.units, Units | None):
            raise InputError(f"expected Units(length, time, mass), got {self.units!r}", "units")
        if self.y is None and self.z is not None:
            raise InputError("a grid with z needs y too", "grid.y")
        if self.size > MOST_POINTS:
            raise InputError(f"{self.size} points are more than the limit of {MOST_POINTS}", "grid")

    def __repr__(self) -> str:
        return f"Grid(x={self.x!r}, y={self.y!r}, z={self.z!r}{f', units={self.units!r}' * bool(self.units)})"

    @cached_property
    def hbar(self) -> float:
        """In the grid's units. The solvers work with H/hbar, and with wavenumbers for momenta."""
        return self.units.hbar if self.units else 1.0

    @cached_property
    def axes(self) -> tuple[Line, ...]:
        return tuple(axis for axis in (self.x, self.y, self.z) if axis is not None)

    @cached_property
    def standing(self) -> tuple[int, ...]:
        """The numbers of the axes with which the system ends: those between walls, and chains."""
        return tuple(d for d, axis in enumerate(self.axes) if axis.standing)

    @cached_property
    def continuous(self) -> tuple[int, ...]:
        """The numbers of the axes that are no lattices."""
        return tuple(d for d, axis in enumerate(self.axes) if axis.continuous)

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
        """Those of the modes, as one array for each axis; they broadcast to `shape`."""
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
