"""Momenta beyond the largest of a grid, which wrap round and then look like small ones.

The values on the grid cannot show that, so a function is evaluated between the points too.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import Node, evaluate
from hamiltonians.grids.axes.walls import moved_by
from hamiltonians.grids.edges import NEGLIGIBLE, momentum_grid
from hamiltonians.grids.grid import Grid

_BETWEEN = (3 - 5**0.5) / 2  # of a spacing; irrational, so that no number of wraps brings the same phase

Factor = Callable[[Sequence[np.ndarray]], np.ndarray]  # coordinates that broadcast -> values


def factor_of(grid: Grid, tree: Node, phase: bool = False) -> Factor:
    """A function of the position at t = 0, or with `phase` exp(i function)."""

    def factor(coordinates: Sequence[np.ndarray]) -> np.ndarray:
        values = np.asarray(evaluate(tree, {**dict(zip(grid.names, coordinates, strict=True)), "t": 0.0}))
        return np.exp(1j * values) if phase else values

    return factor


def aliasing_warnings(grid: Grid, rows: np.ndarray | None, factor: Factor, key: str) -> list[str]:
    """Whether the grid holds the rows (m, n) times a factor, or the factor alone. Their norms weigh them."""
    found = []
    for d in grid.continuous:
        name, axis = grid.names[d], grid.axes[d]
        try:
            with np.errstate(all="ignore"):
                share = _wrapped_share(grid, rows, factor, d)
        except (InputError, TypeError, ValueError):  # it has no values between the points
            continue
        if share > NEGLIGIBLE:
            found.append(
                f"{key}: gives momenta along {name} beyond the largest of the {momentum_grid(axis)},"
                f" {np.pi / axis.spacing:.4g}, and they wrap round (probability about {min(share, 1):.0e});"
                " use more points, or smooth a jump"
                + ", and let it vanish at the walls"
                * (axis.standing and rows is None)
            )
    return found


def _wrapped_share(grid: Grid, rows: np.ndarray | None, factor: Factor, d: int) -> float:
    """Compares the interpolated product with the product of the interpolated rows and the true factor."""
    axis, x = grid.axes[d], grid.coordinates[d]

    def at(line: np.ndarray) -> np.ndarray:
        return np.broadcast_to(factor([*grid.coordinates[:d], line, *grid.coordinates[d + 1 :]]), grid.shape)

    def moved(values: np.ndarray) -> np.ndarray:
        cells = moved_by(axis, values.swapaxes(d, -1), _BETWEEN * axis.spacing)
        return cells[..., -axis.points :].swapaxes(d, -1)

    on_grid = at(x)
    if not np.allclose(at(np.roll(x, 1, d)), np.roll(on_grid, 1, d)):
        return 0.0  # an array, or a callable that holds one
    inside = x < x.max()  # a table may end with the grid
    between = at(x + inside * _BETWEEN * axis.spacing)
    missed = whole = 0.0
    for row in [1.0] if rows is None else rows.reshape(-1, *grid.shape):
        product = between if rows is None else between * moved(np.asarray(row))
        missed += np.sum(inside * np.abs(moved(on_grid * row) - product) ** 2)
        whole += np.sum(np.abs(on_grid * row) ** 2)
    return float(missed / whole / abs(1 - np.exp(2j * np.pi * _BETWEEN)) ** 2)
