"""Real functions on the grid that may depend on time."""

import numpy as np

from hamiltonians.drives.signals import Signal, Watched
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import (
    Constant,
    Node,
    closure,
    evaluate,
    opaque_operation,
    rewrite,
    substitute,
    walk,
)
from hamiltonians.formulas.separation import separate
from hamiltonians.functions import Function, fitted, warnings_of
from hamiltonians.grids.axes.line import frozen
from hamiltonians.grids.grid import Grid, flat, named_coordinates, sample, tree_on

PROBES = 512


class Driven:
    """static(x) + sum_k c_k(t) f_k(x) + mixed(x, t), with all that does not depend on t computed once."""

    def __init__(self, grid: Grid, function: Function, key: str) -> None:
        self.grid, self.key = grid, key
        with blame(key):
            tree = tree_on(grid, function)
            parts = separate(tree)
            self._static = frozen(np.zeros(grid.size) if parts.static is None else sample(grid, parts.static))
            self._driven = [(Signal(c, key), sample(grid, f)) for c, f in parts.driven]
            self._mixed = None
            if parts.mixed is not None:
                sample(grid, parts.mixed)
                self._mixed = substitute(parts.mixed, named_coordinates(grid))
                self._mixed_at, self._unbound = closure(self._mixed), parts.mixed
        self.is_constant = "t" not in tree.variables
        self.warnings = warnings_of(tree, key)

    def __call__(self, t: float) -> np.ndarray:
        """The flat values, which must not be changed."""
        values = self._static
        for coefficient, shape in self._driven:
            values = values + coefficient(t) * shape
        return values if self._mixed is None else values + self._mixed_values(t)

    def integral(self, t0: float, t1: float) -> np.ndarray:
        """The integral over time: exact for the terms c(t) f(x), by the midpoint rule for the rest."""
        values = (t1 - t0) * self._static
        for coefficient, shape in self._driven:
            values += coefficient.integral(t0, t1) * shape
        return values if self._mixed is None else values + (t1 - t0) * self._mixed_values((t0 + t1) / 2)

    def _mixed_values(self, t: float) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._mixed_at(float(t)))
            if values.dtype.kind == "f" and np.isfinite(values).all():
                if values.shape == self.grid.shape:
                    return values.reshape(-1)
                return flat(self.grid, fitted(values, self.grid.shape))
            return sample(self.grid, self._unbound, t)  # says what is wrong, and where
        except InputError as error:
            raise InputError(error.reason, self.key) from error.__cause__

    def watched(self) -> list[Signal | Watched]:
        found: list[Signal | Watched] = [coefficient for coefficient, _ in self._driven]
        return found if self._mixed is None else [*found, self._probed(self._mixed)]

    def _probed(self, tree: Node) -> Watched:
        """The mixed part at all points of a small grid, or else at a sample of them."""
        grid, points = self.grid, np.arange(self.grid.size)
        if grid.size > PROBES:
            points = np.random.default_rng(0).choice(grid.size, PROBES, replace=False)
            # A feature that is narrow in space sits at an extreme of one of the static arrays.
            for node in walk(tree):
                if isinstance(node, Constant) and np.ndim(node.value):
                    values = flat(grid, node.value)
                    points = np.union1d(points, [values.argmin(), values.argmax(), np.abs(values).argmin()])
        index = np.unravel_index(points, grid.shape)

        def at_probes(leaf: Node) -> Node:
            if isinstance(leaf, Constant) and np.ndim(leaf.value):
                return Constant(np.broadcast_to(leaf.value, grid.shape)[index].reshape(-1, 1, 1))
            return leaf

        probed = rewrite(tree, at_probes)
        if opaque_operation(tree) and (grid.size <= PROBES or not self._agrees(probed, points)):
            return Watched(tree, self.key)
        return Watched(probed, self.key, len(points))

    def _agrees(self, probed: Node, points: np.ndarray) -> bool:
        """Whether a callable works point by point; one that holds an array of the grid's shape does not."""
        try:
            values = np.ravel(evaluate(probed, {"t": 0.0}))
        except InputError:
            return False
        return len(values) in (1, len(points)) and np.allclose(values, self._mixed_values(0.0)[points])
