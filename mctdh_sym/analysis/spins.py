"""Spin densities and their correlations, of spinors and of species with counts (up, down)."""

from __future__ import annotations

from itertools import product

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.grids.spinors.algebra import spin_matrices
from mctdh_sym.analysis.amplitudes import Point, amplitudes, grid_of, spinors
from mctdh_sym.analysis.components import Components
from mctdh_sym.analysis.correlations import Cut, pair_density
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.state import State

DIRECTIONS = ("x", "y", "z")


def magnetization(
    state: State, species: str | None = None, *, space: str = "position", refine: int = 1
) -> Profile:
    """The spin density <psi+(x) S psi(x)>, over the grid and the components 0 to 2 for Sx, Sy and Sz.

    Args:
        state: a state on a grid.
        species: one with `spin`, or with counts (up, down).
        space: "position" or "momentum".
        refine: samples this many times more densely than the grid, by Fourier interpolation.
    """
    parts = Components.of(state)
    chosen = _with_spin(parts, species)
    orbitals = parts.orbitals(chosen[0])
    axes, values = amplitudes(grid_of(state), orbitals, space, refine=refine)
    kets, found = spinors(values, len(orbitals)), np.zeros((*values.shape[1:], 3))
    for d, direction in enumerate(DIRECTIONS):
        for c, images in _spin_times(parts, chosen, direction, kets).items():
            found[..., d] += (kets.conj() * np.tensordot(parts.rho1((c,)), images, 1)).real.sum(axis=(0, 1))
    return Profile("magnetization", {**axes, "component": np.arange(3)}, found)


def spin_correlation(
    state: State,
    species: str | None = None,
    other: str | None = None,
    *,
    direction: str | None = None,
    space: str = "position",
    along: str | None = None,
    through: Point | None = None,
    limits: tuple[float, float] | None = None,
    reference: Point | None = None,
    normalized: bool = True,
    refine: int = 1,
) -> Profile:
    """<S(x) . S(x')> / (density(x) density(x')), of two different particles as in `g2`.

    Args:
        state, species, other, space, along, through, limits, reference, refine: as in `g2`.
        direction: "x", "y" or "z", for that one term of the scalar product.
        normalized: False gives the numerator, whose integral is <(sum S)^2> less the N terms <S_i^2>.
    """
    parts = Components.of(state)
    left, right = _with_spin(parts, species), _with_spin(parts, other or species)
    orbitals = parts.orbitals(left[0]), parts.orbitals(right[0])
    cut = Cut.of(grid_of(state), space, along, through, limits, reference, refine)
    axes, first, second = cut.sample(*orbitals)
    values = np.zeros([len(points) for points in axes.values()])
    for each in chosen_directions(direction):
        sides = _spin_times(parts, left, each, first), _spin_times(parts, right, each, second)
        for (a, here), (b, there) in product(sides[0].items(), sides[1].items()):
            values += pair_density(parts.rho2((a,), (b,)), (first, here), (second, there))
        if each != "z" and left == right and len(left) == 2:  # two spins flip, which exchanges the fermions
            rho2 = parts.rho2(left[:1], left[1:])
            flips = -(rho2.transpose(0, 3, 2, 1) + rho2.transpose(2, 1, 0, 3)) / 4
            values += pair_density(flips, (first, first), (second, second))
    if normalized:
        here = cut.divisor(parts.rho1(left), orbitals[0], first)
        values /= np.multiply.outer(here, cut.divisor(parts.rho1(right), orbitals[1], second))
    return Profile("spin_correlation", axes, values)


def chosen_directions(direction: str | None) -> tuple[str, ...]:
    if direction not in (None, *DIRECTIONS):
        raise InputError(f"expected 'x', 'y' or 'z', got {direction!r}", "direction")
    return (direction,) if direction else DIRECTIONS


def _with_spin(parts: Components, species: str | None) -> tuple[int, ...]:
    s = parts.state.index(species)
    if not (kind := parts.state.species[s]).spin and len(kind.counts) == 1:
        raise InputError(f"{kind.name!r} has no spin", "species")
    return parts.of_species(s)


def _spin_times(
    parts: Components, chosen: tuple[int, ...], direction: str, kets: np.ndarray
) -> dict[int, np.ndarray]:
    """S times the `spinors` of each component, but for what turns an up into a down."""
    if len(chosen) == 2:
        return {chosen[0]: kets / 2, chosen[1]: -kets / 2} if direction == "z" else {}
    matrix = spin_matrices(parts.state.species[parts.owners[chosen[0]]].spin)["S" + direction]
    return {chosen[0]: np.einsum("ab,ib...->ia...", matrix, kets)}
