"""A user's pair function of the wavenumbers."""

import functools
from collections.abc import Sequence

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import Constant, Node, evaluate
from hamiltonians.formulas.formula import Formula
from hamiltonians.functions import Function, as_tree
from hamiltonians.grids.axes.line import frozen
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.pairs.transform import stencil_of


def spectrum_tree(grid: Grid, function: Function) -> Node:
    """A wavenumber gives way to a formula's parameter of its name."""
    taken = function.parameters if isinstance(function, Formula) else {}
    names = [name for name in ("k", *(f"k{x}" for x in grid.names)) if name not in taken]
    return as_tree(function, (*names, "t"), (("k",),))


def _variables(grid: Grid, k: Sequence[np.ndarray], modulus: bool = True) -> dict[str, np.ndarray]:
    where = {f"k{name}": line for name, line in zip(grid.names, k, strict=True)}
    return where | {"k": np.sqrt(sum(line**2 for line in k))} if modulus else where


@functools.lru_cache(maxsize=16)  # the square of a sum with spins asks for each of its terms many times
def spectrum_stencil(grid: Grid, tree: Node, t: float) -> tuple[np.ndarray, list[str]]:
    """The stencil of a `spectrum_tree` at the time t, and warnings."""

    def f(k: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(evaluate(tree, {**_variables(grid, k, "k" in tree.variables), "t": t}))

    try:
        stencil, warnings = stencil_of(grid.axes, f)
    except TypeError as error:
        raise InputError("a complex number stands where a real one is needed") from error
    return frozen(stencil), warnings


def spectrum_probes(grid: Grid, count: int) -> dict[str, Constant]:
    """Variables (count, 1, 1) at which to watch a tree in time."""
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1 / max(grid.shape), np.pi, count).reshape(-1, 1, 1)
    k = [sizes * rng.uniform(-1, 1, sizes.shape) / axis.spacing for axis in grid.axes]
    return {name: Constant(values) for name, values in _variables(grid, k).items()}
