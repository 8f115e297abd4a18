"""How many particles are in a region."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hamiltonians import Axis, Grid, Sphere, Table
from hamiltonians.errors import InputError, blame
from hamiltonians.functions import Function
from hamiltonians.grids.axes.walls import moved_by
from hamiltonians.grids.grid import tree_on
from hamiltonians.spheres.functions import axial_tree
from mctdh_sym.analysis.amplitudes import grid_of
from mctdh_sym.analysis.components import Components, projected
from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.window_transform import TooWideError
from mctdh_sym.state import State

_SUBDIVISIONS = {1: 256, 2: 8, 3: 4}  # of each axis of a cell, by the grid's dimension
_NEGLIGIBLE = 1e-20  # the most weight that skipped configurations hold together
_AMPLIFIED = 1e-3  # by how much a probability may exceed 1 under complex scaling
_BLOCK = 2**18
_WIDENING = 100  # of a cut core, up to which the complete one is the quicker way
_MOST_CONFIGURATIONS = 2 * 10**7  # they take a few gigabytes on the way
_TAIL = 10  # standard deviations, beyond which a sum of independent events has no probability to speak of


def region_probabilities(state: State, region: Function, species: str | None = None) -> np.ndarray:
    """P[n], the probability that exactly n particles are in a region, for n = 0 to N.

    They add up to the state's norm: the rest is the probability that an absorber has taken a particle.
    Where absorbed particles are counted they add up to 1, and those particles are outside every region.
    Round-off is about 1e-15 N in each.

    Args:
        state: such as `result[name].state`.
        region: a condition such as "abs(x) > 10", or any function with values from 0 to 1, the efficiency of
            a detector. It is integrated against the Fourier interpolant on a finer grid, so its border may
            lie on or between grid points. An array or table counts whole grid points, and a lattice whole
            sites. On a sphere any region counts whole points.
        species: whose particles count; by default all.
    """
    parts = Components.of(state).along_axes()
    chosen, mask = parts.selected(species, every=True)
    matrices = {
        s: _region_matrix(state, projected(state.orbitals[s], mask), region)
        for s in {parts.owners[c] for c in chosen}
    }

    # In the orbitals that diagonalise the region, configurations do not interfere, and each particle of
    # orbital k is inside with the probability p_k, on its own.
    space, core, chances = parts.space, parts.core, []
    for c in chosen:
        values, vectors = np.linalg.eigh(matrices[parts.owners[c]])
        space, core = _turned(space, core, c, vectors.conj().T)
        chances.extend(np.clip(values, 0, 1))
    weights = np.sum(abs(core) ** 2, axis=tuple(set(range(core.ndim)) - set(chosen)))
    kept = np.nonzero(weights > _NEGLIGIBLE / weights.size)
    numbers = np.hstack([space.listed(c)[indices] for c, indices in zip(chosen, kept, strict=True)])
    return state.weight * _distribution(numbers, weights[kept], np.array(chances))


def _turned(space: FockSpace, core: np.ndarray, c: int, matrix: np.ndarray) -> tuple[FockSpace, np.ndarray]:
    target = space.replace(c, depletion=None)
    if target.shape[c] <= _WIDENING * space.shape[c]:
        return target, space.transform(core, c, matrix, target)
    try:
        return space.turned(core, c, matrix, _MOST_CONFIGURATIONS)
    except TooWideError:
        raise InputError(
            f"telling it from the rest would take over {_MOST_CONFIGURATIONS:.0e} configurations;"
            " `expectation` and `variance` give the first two moments",
            "region",
        ) from None


def _distribution(numbers: np.ndarray, weights: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The generating function sum_n P[n] z^n is the mean of prod_k (1 - p_k + p_k z)^(n_k).

    It is needed at only as many z as there are n that can occur.
    """
    count, means = int(numbers[0].sum()), numbers @ p
    reach = _TAIL * (np.sqrt((numbers @ (p * (1 - p))).max()) + 3)
    first, last = max(int(means.min() - reach), 0), min(int(means.max() + reach), count)
    z = np.exp(-2j * np.pi * np.fft.rfftfreq(last + 1 - first))
    factors = 1 - p[:, None] + p[:, None] * z
    logarithms = np.log(np.where(factors == 0, np.finfo(float).tiny, factors))
    generating, step = np.zeros_like(z), max(_BLOCK // len(z), 1)
    for start in range(0, len(numbers), step):
        generating += weights[start : start + step] @ np.exp(numbers[start : start + step] @ logarithms)
    wrapped = np.maximum(np.fft.irfft(generating, last + 1 - first), 0)
    return np.pad(np.roll(wrapped, -first), (first, count - last))


def _region_matrix(state: State, orbitals: np.ndarray, region: Function) -> np.ndarray:
    if not isinstance(state.grid, Sphere):
        matrix = _share_inside(grid_of(state), orbitals.reshape(-1, state.basis.size), region)
        return matrix.reshape(2 * (len(orbitals), len(matrix) // len(orbitals))).trace(0, 1, 3)
    if "t" in axial_tree(region, "region").variables:
        raise InputError("must not depend on t", "region")
    matrix = orbitals.conj().dot(state.basis.operator(region, "region")(orbitals, 0.0).T)
    if np.abs(np.linalg.eigvalsh(matrix) - 0.5).max() > 0.5 + _AMPLIFIED:
        raise InputError('expected a condition such as "r < 20", or values from 0 to 1', "region")
    return matrix


def _share_inside(grid: Grid, orbitals: np.ndarray, region: Function) -> np.ndarray:
    """<i| region |j>."""
    with blame("region"):
        variables = tree_on(grid, region).variables
    if "t" in variables:
        raise InputError("must not depend on time", "region")
    if not variables or isinstance(region, Table):
        return (orbitals.conj() * _efficiency(grid, region)) @ orbitals.T

    # The mean over copies of the grid, moved by fractions of a cell, is the midpoint rule on a finer grid.
    finer = [d for d in grid.continuous if grid.names[d] in variables]
    matrices = [
        (rows.conj() * _efficiency(moved, region)) @ rows.T for moved, rows in _copies(grid, orbitals, finer)
    ]
    return np.mean(matrices, axis=0)


def _copies(grid: Grid, orbitals: np.ndarray, along: list[int]) -> Iterator[tuple[Grid, np.ndarray]]:
    """The grid moved by each fraction of a cell along some axes, with the orbitals on it."""
    if not along:
        yield grid, orbitals
        return
    d, parts = along[0], _SUBDIVISIONS[grid.ndim]
    axis, values = grid.axes[d], orbitals.reshape(-1, *grid.shape).swapaxes(d + 1, -1)
    for distance in (np.arange(parts) + 0.5) / parts * axis.spacing:
        moved = moved_by(axis, values, distance)
        axes = list(grid.axes)
        axes[d] = Axis(moved.shape[-1], axis.min + distance, axis.max + distance)
        rows = moved.swapaxes(d + 1, -1).reshape(len(orbitals), -1)
        yield from _copies(Grid(*axes), rows, along[1:])


def _efficiency(grid: Grid, region: Function) -> np.ndarray:
    values = grid.evaluate(region, key="region")
    if values.min() < 0 or values.max() > 1:
        raise InputError("expected a condition such as 'x > 0', or values from 0 to 1", "region")
    return values
