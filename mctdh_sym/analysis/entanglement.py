"""Entropies of a state, and the overlap of two."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from hamiltonians import Grid
from hamiltonians.errors import InputError
from mctdh_sym.analysis.amplitudes import SPACES, amplitudes, diagonal, grid_of
from mctdh_sym.analysis.components import Components
from mctdh_sym.state import Particles, State, in_gauge

# By dimension. A state that fills its box has zeros in momentum, where p ln p needs more points than p.
_REFINE_STANDING = {1: 8, 2: 2, 3: 1}


def entropies(state: State, species: str | None = None) -> dict[str, float]:
    """Entropies of a species, with the natural logarithm. With p_k = occupation_k / N:

    - ``von_neumann``: -sum p_k ln p_k; 0 for a condensate, ln N for a determinant of spinless fermions.
    - ``renyi``: -ln sum p_k^2.
    - ``position``, ``momentum``: -integral p ln p, for p = density / N. Along a periodic axis the momenta
      count as cells of width 2 pi / length. These two need a grid.
    - ``entanglement``: of these particles with all the others, if there are any.

    Where absorbed particles are counted, N is the number that remains; `entanglement` includes the others.
    """
    parts = Components.of(state)
    chosen = parts.one(species)
    occupations = parts.natural(chosen)[0]
    rho1, weights = parts.rho1(chosen) / occupations.sum(), occupations / occupations.sum()
    found = {"von_neumann": entr(weights).sum(), "renyi": -np.log(weights @ weights)}
    for space in SPACES if isinstance(state.grid, Grid) else ():
        grid = grid_of(state)
        refine = _REFINE_STANDING[grid.ndim] if grid.standing else 1
        density = diagonal(rho1, amplitudes(grid, parts.orbitals(chosen[0]), space, refine=refine)[1])
        found[space] = entr(density).sum() / density.sum()  # the density sums to 1 / cell
    if parts.count(*chosen) < parts.count(*parts.some(None)):
        split = np.moveaxis(parts.core, chosen, range(len(chosen)))
        matrix = split.reshape(np.prod(split.shape[: len(chosen)]), -1)
        found["entanglement"] = entr(np.linalg.svd(matrix, compute_uv=False) ** 2).sum()
    return {name: float(value) for name, value in found.items()}


def overlap(bra: State, ket: State) -> complex:
    """<bra|ket> of the normalised states, whose orbitals may differ in shape, number and gauge."""
    left, right = Components.of(bra), Components.of(ket)
    if bra.has_left and ket.has_left:
        raise InputError(
            "both states count absorbed particles, and the overlap of what has left is not known", "ket"
        )
    if bra.grid != ket.grid:
        raise InputError(f"the states are on different grids: {bra.grid} and {ket.grid}", "ket")
    names = [[kind.name for kind in state.species] for state in (bra, ket)]
    content = [[(kind.sign, kind.counts) for kind in state.species] for state in (bra, ket)]
    reordered = any(name in names[1] and name != twin for name, twin in zip(*names, strict=False))
    if content[0] != content[1] or reordered:
        held = [", ".join(map(_describe, state.species)) for state in (bra, ket)]
        raise InputError(f"the states must hold the same particles in order: {held[0]}; {held[1]}", "ket")
    if bra.gauge and ket.gauge and (bra.gauge.shifts != ket.gauge.shifts).any():
        right = Components.of(in_gauge(ket, bra.gauge))

    # Each component moves to the smaller of its two bases, so that no core grows.
    sides = [(left.space, left.core), (right.space, right.core)]
    for c in range(len(left.owners)):
        bases = left.orbitals(c), right.orbitals(c)
        larger = int(len(bases[1]) >= len(bases[0]))
        (space, core), smaller = sides[larger], sides[1 - larger][0].sectors[c]
        matrix = bases[1 - larger].conj() @ bases[larger].T
        target = space.like(c, smaller)
        sides[larger] = target, space.transform(core, c, matrix, target)
    return complex(np.vdot(sides[0][1], sides[1][1]))


def _describe(kind: Particles) -> str:
    statistics = "bosons" if kind.sign > 0 else "fermions"
    return f"{kind.name} ({' + '.join(map(str, kind.counts))} {statistics})"
