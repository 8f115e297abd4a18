"""The values of a pair function between points of a grid, without ever holding all of them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import ONE, ZERO, Constant, Node, call, evaluate, total
from hamiltonians.formulas.separation import factors, separate
from hamiltonians.functions import Function, as_tree, checked
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.pairs.cross import blocks
from hamiltonians.grids.pairs.singular import coulomb_stencil, without_pole

SAME = 1e-12  # values that differ by less, relative to the largest, differ by round-off
_LATER = 0.618  # a time at which a term that is switched on shows itself
_SOFTEN = (
    ". Of singular functions a grid takes only a bare 1/r, written with r, along two or three continuous"
    " axes. Otherwise soften it, as in 1/sqrt(r^2 + a^2), with a no smaller than the grid's spacing"
)
_LEAVE_OUT = ". Two particles can share a site: give their energy there, as in where(r > 0, 1/r, 0)"


def pair_tree(grid: Grid, function: Function) -> Node:
    coordinates = [name + particle for particle in "12" for name in grid.names]
    positional = (("r",), ("x1", "x2")) if grid.ndim == 1 else (("r",),)
    return as_tree(function, ("r", *coordinates, "t"), positional)


def separations(grid: Grid, axis: int, steps: np.ndarray) -> np.ndarray:
    """The distances along an axis for these differences of indices; to the nearest image on a ring."""
    steps, line = np.abs(steps), grid.axes[axis]
    return line.spacing * (np.minimum(steps, line.points - steps) if line.periodic else steps)


def pair_variables(
    grid: Grid, names: frozenset[str], first: Sequence[np.ndarray], second: Sequence[np.ndarray]
) -> dict:
    """The variables in `names` for two particles at these indices, one array for each axis."""
    where = {}
    if "r" in names:
        where["r"] = np.sqrt(sum(separations(grid, a, first[a] - second[a]) ** 2 for a in range(grid.ndim)))
    for particle, indices in (("1", first), ("2", second)):
        for name, axis, index in zip(grid.names, grid.axes, indices, strict=True):
            if name + particle in names:
                where[name + particle] = axis.coordinates[index]
    return where


@dataclass(frozen=True)
class PairFunction:
    """W(x, y) at one time. With `swapped`, the tree's particle 1 is at y."""

    grid: Grid
    tree: Node
    swapped: bool
    t: float

    def _values(self, first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
        if self.swapped:
            first, second = second, first
        where = pair_variables(self.grid, self.tree.variables, first, second)
        if "t" in self.tree.variables:
            where["t"] = self.t
        try:
            values = np.asarray(evaluate(self.tree, where))
        except TypeError as error:
            raise InputError("a complex number stands where a real one is needed") from error
        if values.ndim and not self.tree.variables - {"t"}:
            raise InputError(f"expected a number for each time, got an array of shape {values.shape}")
        advice = _SOFTEN if self.grid.continuous else _LEAVE_OUT
        values = checked(values, where, advice=advice if np.isinf(values).any() else "")
        return np.broadcast_to(values, np.broadcast_shapes(*(index.shape for index in (*first, *second))))

    def entries(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """W between the points with these flat indices."""
        return self._values(unravel(i, self.grid.shape), unravel(j, self.grid.shape))

    def stencil(self) -> np.ndarray | None:
        """W for each difference of indices (see `Kernel`), or None if it depends on more than that."""
        grid = self.grid
        steps = np.ix_(*(np.arange(1 - n, n) for n in grid.shape))
        if self.tree.variables <= {"r", "t"}:
            octant = np.ix_(*map(np.arange, grid.shape))
            strength, rest = without_pole(grid, self.tree, self.t)
            values = replace(self, tree=rest)._values(octant, [np.zeros(1, int)] * grid.ndim)
            values = values[tuple(map(np.abs, steps))]
            return values + strength * coulomb_stencil(grid) if strength else values
        for i, j in blocks(grid.size):
            first, second = unravel(i, grid.shape), unravel(j, grid.shape)
            values = self._values(first, second)
            moved = self._at_steps([a - b for a, b in zip(first, second, strict=True)])
            if np.abs(values - moved).max() > SAME * max(np.abs(values).max(), np.abs(moved).max()):
                return None
        return np.array(self._at_steps(steps))

    def _at_steps(self, steps: Sequence[np.ndarray]) -> np.ndarray:
        return self._values([np.maximum(d, 0) for d in steps], [np.maximum(-d, 0) for d in steps])


def has_pole(function: PairFunction) -> bool:
    """Whether a factor in it goes like 1/r."""
    parts = (term["difference"] for term in factors(function.tree) if "difference" in term)
    return any(without_pole(function.grid, part, function.t)[0] for part in parts)


def without_poles(grid: Grid, tree: Node) -> Node:
    """What is left for the grid's points to resolve: the tree less its terms in 1/r, which are exact."""
    if not has_pole(PairFunction(grid, tree, False, _LATER)):
        return tree
    parts, kept = separate(tree), []
    for coefficient, shape in [(ONE, parts.static or ZERO), *parts.driven]:
        for term in factors(shape):
            regular = (without_pole(grid, factor)[1] for factor in term.values())
            kept.append(functools.reduce(functools.partial(call, "*"), regular, coefficient))
    return total(kept)


def unravel(index: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    if len(shape) == 1:
        return (index,)
    rest, last = np.divmod(index, shape[-1])
    return (*unravel(rest, shape[:-1]), last)


def probed(grid: Grid, tree: Node, count: int) -> dict[str, Constant]:
    """Variables (probes, 1, 1) at which to watch a tree in time: near pairs, far pairs and random ones."""
    i, j = np.random.default_rng(0).integers(grid.size, size=(2, count))
    near = np.unique(np.geomspace(1, grid.shape[-1], count // 4).astype(int)) - 1
    i, j = np.concatenate([i, i[: count // 4], 0 * near]), np.concatenate([j, i[: count // 4], near])
    if has_pole(PairFunction(grid, tree, False, _LATER)):
        i, j = i[i != j], j[i != j]
    where = pair_variables(grid, tree.variables, unravel(i, grid.shape), unravel(j, grid.shape))
    if not where:
        return {}
    distinct = np.unique(np.array(list(where.values())), axis=1)
    return {name: Constant(values.reshape(-1, 1, 1)) for name, values in zip(where, distinct, strict=True)}
