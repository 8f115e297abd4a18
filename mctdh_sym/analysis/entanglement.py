"""Entropies of a state, and the overlap of two."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import entr

from hamiltonians import Grid
from hamiltonians.errors import InputError
from mctdh_sym.analysis.amplitudes import SPACES, amplitudes, diagonal, grid_of
from mctdh_sym.analysis.components import Components
from mctdh_sym.state import Particles, State, diagonalize_density, in_gauge

# By dimension. A state that fills its box has zeros in momentum, where p ln p needs more points than p.
_REFINE_STANDING = {1: 8, 2: 2, 3: 1}
_LOST = 1e-10  # a probability that changes no entropy by more than 1e-8


def entropies(state: State, species: str | None = None) -> dict[str, float]:
    """Entropies of a species, with the natural logarithm. With p_k = occupation_k / N:

    - ``von_neumann``: -sum p_k ln p_k; 0 for a condensate, ln N for a determinant of spinless fermions.
    - ``renyi``: -ln sum p_k^2.
    - ``position``, ``momentum``: -integral p ln p, for p = density / N. Along a periodic axis the momenta
      count as cells of width 2 pi / length. These two need a grid.
    - ``entanglement``: of these particles with all the others, if there are any.

    Where absorbed particles are counted, N is the number that remains; `entanglement` includes the others.

    Args:
        state: such as `result[name].state`.
        species: its name, or "NAME:up" or "NAME:down" for one spin. A mixture needs it.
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
        matrix = parts.space.bipartition(parts.core, chosen)
        found["entanglement"] = entr(np.linalg.svd(matrix, compute_uv=False) ** 2).sum()
    return {name: float(value) for name, value in found.items()}


def many_body_entropies(state: State, species: str | None = None) -> dict[str, float]:
    """Entropies beyond one particle. With p_n = |core_n|^2 in the natural orbitals of each species:

    - ``core``: -sum p_n ln p_n; 0 for one configuration.
    - ``participation_ratio``: 1 / sum p_n^2, the number of configurations that matter.
    - ``two_body``: the von Neumann entropy of a pair; 0 for a condensate, ln(N (N - 1) / 2) for a
      determinant. It needs two particles.

    The first two depend on the choice among natural orbitals of equal occupation.

    Args:
        state: any state; absorbed particles that are counted are included.
        species: that of both particles of the pair; by default any two particles.
    """
    parts = Components.of(state)
    chosen, space, core = parts.some(species), parts.space, parts.core
    for c, s in enumerate(parts.owners):
        rotation = diagonalize_density(parts.rho1(parts.of_species(s)))[1].conj()
        turned = space.transform(core, c, rotation, space)
        if 1 - np.vdot(turned, turned).real > _LOST:  # the natural orbitals lead out of a cut core
            space, turned = space.turned(core, c, rotation)
        core = turned
    weights = abs(core) ** 2
    found = {"core": entr(weights).sum(), "participation_ratio": 1 / np.vdot(weights, weights)}
    if (count := parts.count(*chosen)) > 1:
        found["two_body"] = 0.0
        for a, b in combinations_with_replacement(chosen, 2):
            matrix = parts.rho2((a,), (b,)).transpose(0, 2, 1, 3)
            pairs = np.linalg.eigvalsh(matrix.reshape(len(matrix) * matrix.shape[1], -1)).clip(0)
            found["two_body"] += entr(pairs * (1 + (a != b)) / (count * (count - 1))).sum()
    return {name: float(value) for name, value in found.items()}


def overlap(bra: State, ket: State) -> complex:
    """<bra|ket> of the normalised states, whose orbitals may differ in shape, number and gauge.

    Args:
        bra: a state, which is conjugated.
        ket: a state of the same particles in the same basis.
    """
    left, right = Components.of(bra), Components.of(ket)
    if bra.has_left and ket.has_left:
        raise InputError(
            "both states count absorbed particles, and the overlap of what has left is not known", "ket"
        )
    if bra.grid != ket.grid:
        raise InputError(f"the states are on different grids: {bra.grid} and {ket.grid}", "ket")
    names = [[kind.name for kind in state.species] for state in (bra, ket)]
    content = [[(kind.sign, kind.counts, kind.spin) for kind in state.species] for state in (bra, ket)]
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
    spin = f" of spin {kind.spin:g}" * bool(kind.spin)
    return f"{kind.name} ({' + '.join(map(str, kind.counts))} {statistics}{spin})"
