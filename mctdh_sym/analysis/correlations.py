"""Glauber's correlation functions, on cuts whose size does not grow as the square of the grid's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.analysis.amplitudes import (
    Point,
    amplitudes,
    axis_names,
    diagonal,
    grid_of,
    middle,
    named_point,
    spinors,
)
from mctdh_sym.analysis.components import Components
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.state import State

if TYPE_CHECKING:
    from hamiltonians import Grid

_LINE_POINTS = 1024  # a longer line is thinned, since the result has the square of its size
_EMPTY = 1e-10  # below this share of the peak density, round-off shows in the quotient


def g1(
    state: State,
    species: str | None = None,
    *,
    space: str = "position",
    along: str | None = None,
    through: Point | None = None,
    limits: tuple[float, float] | None = None,
    reference: Point | None = None,
    normalized: bool = True,
    refine: int = 1,
) -> Profile:
    """g1(x, x') = <psi+(x) psi(x')> / sqrt(density(x) density(x')).

    Both points run along a line, or x runs over the whole grid while x' stays at `reference`.
    The result is NaN where a density is below 1e-10 of its peak. The m of a spinor are summed over.

    Args:
        state: such as `result[name].state`.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
        space: "position" or "momentum".
        along: the direction of the line, "x" (the default), "y" or "z".
        through: a point of the line; by default the origin, or the grid's centre if that is outside.
        limits: the part of the line to take. Of more than 1024 points, every k-th is taken.
        reference: the fixed point x', in place of a line.
        normalized: False gives the numerator, the one-body reduced density matrix.
        refine: samples this many times more densely than the grid, by Fourier interpolation.
    """
    parts = Components.of(state)
    chosen, orbitals = parts.seen(species)
    rho1 = parts.rho1(chosen)
    cut = Cut.of(grid_of(state), space, along, through, limits, reference, refine)
    axes, first, second = cut.sample(orbitals, orbitals)
    values = np.tensordot(first.conj(), np.tensordot(rho1, second, 1), ((0, 1), (0, 1)))
    if normalized:
        densities = cut.divisor(rho1, orbitals, first), cut.divisor(rho1, orbitals, second)
        values = values * np.multiply.outer(*densities) ** -0.5
    return Profile("g1" if normalized else "rho1", axes, values.astype(complex, copy=False))


def g2(
    state: State,
    species: str | None = None,
    other: str | None = None,
    *,
    space: str = "position",
    along: str | None = None,
    through: Point | None = None,
    limits: tuple[float, float] | None = None,
    reference: Point | None = None,
    normalized: bool = True,
    refine: int = 1,
) -> Profile:
    """g2(x, x') = <psi+(x) psi+(x') psi(x') psi(x)> / (density(x) density(x')).

    With `normalized=False` this is the pair density, which integrates to N(N - 1), or N N' between species.

    Args:
        state: such as `result[name].state`.
        species: that of x.
        other: the species of x'; by default the same.
        space, along, through, limits, reference, normalized, refine: as in `g1`.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> trap = hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -8, 8)), hm.Bosons(4, potential="x^2/2"))
        >>> state = ms.relax(trap, orbitals=1).state
        >>> round(float(g2(state, reference=0.0).values[30]), 6)  # 1 - 1/N in a condensate
        0.75
    """
    parts = Components.of(state)
    (left, right), orbitals = zip(*map(parts.seen, (species, other or species)), strict=True)
    cut = Cut.of(grid_of(state), space, along, through, limits, reference, refine)
    axes, first, second = cut.sample(*orbitals)
    values = np.maximum(pair_density(parts.rho2(left, right), (first, first), (second, second)), 0)
    if normalized:
        here = cut.divisor(parts.rho1(left), orbitals[0], first)
        values = values / np.multiply.outer(here, cut.divisor(parts.rho1(right), orbitals[1], second))
    return Profile("g2" if normalized else "rho2", axes, values)


def pair_density(rho2: np.ndarray, here: Sequence[np.ndarray], there: Sequence[np.ndarray]) -> np.ndarray:
    """sum rho2[i, j, k, l] (bra_i+ ket_j)(x) (bra_k+ ket_l)(x'), from the (bras, kets) at x and at x'."""
    # For each x', the one-body matrix of the other particles given that one is there.
    conditional = np.tensordot(rho2, np.einsum("km...,lm...->kl...", there[0].conj(), there[1]), 2)
    terms = (
        np.tensordot(np.einsum("m...,jm...->j...", bra.conj(), here[1]), row, (0, 0)).real
        for bra, row in zip(here[0], conditional, strict=True)
    )
    return sum(terms, np.zeros(()))


@dataclass(frozen=True)
class Cut:
    """Where x and x' lie: x' at `fixed` if that names every axis, else both on the line that it leaves."""

    grid: Grid
    space: str
    fixed: dict[str, float]
    limits: tuple[float, float]
    refine: int

    @classmethod
    def of(
        cls,
        grid: Grid,
        space: str,
        along: str | None,
        through: Point | None,
        limits: tuple[float, float] | None,
        reference: Point | None,
        refine: int,
    ) -> Cut:
        names = axis_names(grid, space)
        if reference is not None:
            if not (along is None and through is None and limits is None):
                raise InputError("give either this or a line (along, through, limits)", "reference")
            return cls(
                grid, space, named_point(grid, space, reference, "reference"), (-np.inf, np.inf), refine
            )
        directions = dict(zip((*grid.names, *names), 2 * names, strict=True))
        if along is not None and along not in directions:
            raise InputError(f"expected one of {', '.join(grid.names)}, got {along!r}", "along")
        fixed = named_point(grid, space, middle(grid, space) if through is None else through, "through")
        del fixed[directions[along] if along else names[0]]
        if limits is not None and (np.shape(limits) != (2,) or np.asarray(limits).dtype.kind not in "iuf"):
            raise InputError(f"expected two numbers, got {limits!r}", "limits")
        return cls(grid, space, fixed, (-np.inf, np.inf) if limits is None else limits, refine)

    def sample(self, *orbitals: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """The axes of the result, the first set of orbitals at x, and the second at x', as `spinors`."""
        whole = len(self.fixed) == self.grid.ndim
        axes, first = amplitudes(self.grid, orbitals[0], self.space, {} if whole else self.fixed, self.refine)
        second = amplitudes(self.grid, orbitals[1], self.space, self.fixed, self.refine)[1]
        first, second = spinors(first, len(orbitals[0])), spinors(second, len(orbitals[1]))
        if whole:
            return axes, first, second
        ((name, line),) = axes.items()
        kept = np.flatnonzero((line >= self.limits[0]) & (line <= self.limits[1]))
        if not kept.size:
            raise InputError(f"they hold no point of the line, {line[0]:g} to {line[-1]:g}", "limits")
        kept = kept[:: -(-kept.size // _LINE_POINTS)]
        return {name: line[kept], name + "'": line[kept]}, first[..., kept], second[..., kept]

    def divisor(self, rho1: np.ndarray, orbitals: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The density at the points of `values`; NaN where it is negligible beside its peak on the grid."""
        peak = diagonal(rho1, amplitudes(self.grid, orbitals, self.space)[1]).max()
        density = diagonal(rho1, values.reshape(-1, *values.shape[2:]))
        return np.where(density > _EMPTY * peak, density, np.nan)
