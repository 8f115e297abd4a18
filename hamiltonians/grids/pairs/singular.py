"""The stencils of interactions that have no value where two particles meet: 1/r, and that of dipoles."""

import functools
from collections.abc import Sequence

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import ZERO, Constant, Node, Variable, call, evaluate
from hamiltonians.grids.axes.line import Line, frozen
from hamiltonians.grids.axes.plane_waves import Axis
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.pairs.transform import nearest_steps, stencil_of

_SMOOTH = 3.75  # spacings: the transform of erf(r/a)/r with this a is at round-off where the grid's ends
_NEAR = 1e-2  # spacings: up to here r W(r) is taken for a polynomial
_DEGREE = 6
_POLYNOMIAL = 1e-11  # the most that it may then differ by, relative to its size


def _displacements(axes: Sequence[Line]) -> tuple[np.ndarray, ...]:
    """x1 - x2 at the places of a stencil, to the nearest image on a ring; they broadcast."""
    return np.ix_(*(axis.spacing * nearest_steps(axis) for axis in axes))


def without_pole(grid: Grid, tree: Node, t: float = 0.0) -> tuple[float, Node]:
    """c and the rest, for W = c/r + rest with a rest that is finite at r = 0; else 0 and W itself."""
    if len(grid.continuous) < 2 or not tree.variables <= {"r", "t"}:
        return 0.0, tree
    reach = _NEAR * min(grid.axes[d].spacing for d in grid.continuous)
    r = reach * (1 + np.polynomial.chebyshev.chebpts1(2 * _DEGREE)) / 2
    try:
        values = evaluate(tree, {"r": np.append(0.0, r), "t": t}) * np.ones(len(r) + 1)
    except (InputError, TypeError):
        return 0.0, tree
    if np.isfinite(values[0]) or not np.isfinite(values[1:]).all() or np.iscomplexobj(values):
        return 0.0, tree
    products = r * values[1:]
    fit, size = np.polynomial.Chebyshev.fit(r, products, _DEGREE, (0, reach)), np.abs(products).max()
    if np.abs(fit(r) - products).max() > _POLYNOMIAL * size:
        return 0.0, tree
    if np.ptp(products) <= 8 * np.finfo(float).eps * size:  # a fit would only add its round-off
        strength, centre = float(np.median(products)), 0.0
    else:
        strength, centre = float(fit(0.0)), float(fit.deriv()(0.0))
    distance = Variable("r")
    rest = call("-", tree, call("/", Constant(strength), distance))
    return strength, call("where", call("<", ZERO, distance), rest, Constant(centre))


@functools.lru_cache(maxsize=2)
def coulomb_stencil(grid: Grid) -> np.ndarray:
    """1/r, as a smooth erf(r/a)/r at the grid's points and a rest of short range from its transform.

    Particles on different sites of a lattice never meet, so there it is just 1/r.
    """
    from scipy.special import erf, exprel  # describing a system does not need SciPy

    axes = [grid.axes[d] for d in grid.continuous]
    opened = [Axis(axis.points, axis.min, axis.max) if axis.periodic else axis for axis in axes]
    width = _SMOOTH * max(axis.spacing for axis in axes)

    def smooth(r: np.ndarray, a: float) -> np.ndarray:
        return np.where(r > 0, erf(r / a) / r, 2 / (a * np.sqrt(np.pi)))

    def rest(k: Sequence[np.ndarray]) -> np.ndarray:
        squared = sum(line**2 for line in k)
        if len(axes) == 2:
            return 2 * np.pi * smooth(np.sqrt(squared), 2 / width)
        return np.pi * width**2 * exprel(squared * (-(width**2) / 4))

    with np.errstate(all="ignore"):
        r = np.sqrt(sum(x**2 for x in _displacements(grid.axes)))
        stencil, same_site = 1 / r, tuple(slice(None) if a.continuous else a.points - 1 for a in grid.axes)
        nearest = np.ix_(*(nearest_steps(axis) + axis.points - 1 for axis in axes))
        stencil[same_site] = smooth(r[same_site], width) + stencil_of(opened, rest)[0][nearest]
    return frozen(stencil)


@functools.lru_cache(maxsize=2)
def dipolar_stencil(grid: Grid, direction: tuple[float, ...]) -> np.ndarray:
    """(1 - 3 cos^2 theta)/r^3, with no delta function in its mean over a sphere, and 0 on a shared site."""

    def cosine_squared(vector: Sequence[np.ndarray]) -> np.ndarray:
        along = sum(e * x for e, x in zip(direction, vector, strict=False) if e)
        return np.asarray(along**2 / sum(x**2 for x in vector))

    if not grid.continuous:
        x = _displacements(grid.axes)
        with np.errstate(all="ignore"):
            stencil = np.nan_to_num((1 - 3 * cosine_squared(x)) / sum(line**2 for line in x) ** 1.5)
        return frozen((stencil + np.flip(stencil)) / 2)
    if len(grid.continuous) < 3:
        raise InputError(
            "needs three continuous axes, or a lattice alone. In fewer dimensions it depends on the width of"
            " the tight trap: give that interaction as `pair_fourier`"
        )
    return frozen(stencil_of(grid.axes, lambda k: 4 * np.pi * (cosine_squared(k) - 1 / 3))[0])
