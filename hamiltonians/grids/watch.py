"""What a grid did not hold during a stage: the state at its edges, and functions between its points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hamiltonians.grids.edges import Edges
from hamiltonians.grids.grid import Grid, tree_on
from hamiltonians.grids.kinetic import Kinetic
from hamiltonians.grids.pairs.pair_function import pair_tree, without_poles
from hamiltonians.grids.quadrature import (
    TOLERATED,
    PairError,
    PotentialError,
    momentum_variances,
    quadrature_warnings,
)
from hamiltonians.grids.spinors.one_body import by_component
from hamiltonians.interactions import Dipolar, Pair
from hamiltonians.interfaces.basis import Coupling, Occupied, Watch
from hamiltonians.interfaces.one_body import OneBody, orbital_density

_COLLAPSED = 3e-3  # probability at the largest momenta; a cloud that is two spacings wide has far less


class GridWatch(Watch):
    """Keeps the worst that it has seen. The arguments are those of `Basis.watch`."""

    def __init__(
        self, grid: Grid, one_body: Sequence[OneBody], couplings: Sequence[Coupling], start: Occupied | None
    ) -> None:
        self._grid, self._species = grid, [part.species for part in one_body]
        self._parts, self._motions = one_body, [Kinetic(grid, part.mass) for part in one_body]
        self._edges = [
            Edges(
                grid,
                orbital_density(*by_component(*held, grid.size)),
                part.absorb(np.ones(grid.size)) if part.absorbs else None,
            )
            for held, part in zip(start or (), one_body, strict=False)
        ]
        self._potentials = [PotentialError(grid, tree_on(grid, kind.potential)) for kind in self._species]
        self._keys = [f"species.{kind.name}.potential" for kind in self._species]
        self._pairs = []
        for coupling in couplings:
            if isinstance(pair := coupling.interaction, Pair) and not isinstance(pair.function, np.ndarray):
                tree = without_poles(grid, pair_tree(grid, pair.function))
                self._pairs.append((coupling.between, PairError(grid, tree)))
                self._keys.append(coupling.key)
        self._dipolar = [coupling for coupling in couplings if isinstance(coupling.interaction, Dipolar)]
        self._at_edges = np.zeros((len(one_body), 2, grid.ndim))
        self._errors = np.zeros(len(self._keys))

    def memory(self) -> dict[str, np.ndarray]:
        return {"edges": self._at_edges.copy(), "quadrature": self._errors.copy()}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._at_edges = np.array(memory["edges"])
        self._errors = np.array(memory.get("quadrature", self._errors))

    def glance(self, occupied: Occupied, t: float) -> None:
        self._look_at_edges(occupied, t)

    def _look_at_edges(self, occupied: Occupied, t: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Also returns the one-particle probabilities of each species, in position and in momentum."""
        occupied = [by_component(rows, rho, self._grid.size) for rows, rho in occupied]
        positions = [orbital_density(rows, rho) for rows, rho in occupied]
        walls = self._grid.standing  # only their modes depend on the field
        momenta = [
            orbital_density(motion.amplitudes(rows, part.shift(t) if walls else part.offset), rho)
            for motion, part, (rows, rho) in zip(self._motions, self._parts, occupied, strict=True)
        ]
        self._edges = self._edges or [Edges(self._grid, position, None) for position in positions]
        seen = [
            edges.probabilities(x, p) for edges, x, p in zip(self._edges, positions, momenta, strict=True)
        ]
        self._at_edges = np.maximum(self._at_edges, seen)
        return positions, momenta

    def look(self, occupied: Occupied, t: float) -> None:
        grid, species = self._grid, self._species
        positions, momenta = self._look_at_edges(occupied, t)
        variances = [momentum_variances(grid, momentum) for momentum in momenta]
        kinetic = [
            sum(v[d] for d in grid.continuous) / (2 * kind.mass)
            for v, kind in zip(variances, species, strict=True)
        ]
        errors = [error(positions[s], t) / kinetic[s] for s, error in enumerate(self._potentials)]
        for (s, u), error in self._pairs:
            kind = species[s]
            pairs = (
                kind.particles * (kind.particles - 1) // 2
                if s == u
                else kind.particles * species[u].particles
            )
            excluded = sum(n * (n - 1) // 2 for n in kind.counts) if s == u and kind.sign < 0 else 0
            scale = grid.hbar * sum(species[a].particles * kinetic[a] for a in {s, u})
            found = error(positions[s], positions[u], t, pairs, excluded, variances[s], TOLERATED * scale / 2)
            errors.append(found / scale)
        self._errors = np.fmax(self._errors, errors)

    def warnings(self) -> list[str]:
        found = [
            f"{coupling.key}: the density of {self._species[s].name!r} is as narrow as the grid's spacing, as"
            " after a collapse of the dipoles, and the result then depends on the grid alone; if more"
            " points do not cure this, add contact repulsion, use fewer particles, or tighten the trap along"
            " the dipoles"
            for coupling in self._dipolar
            for s in sorted({*coupling.between})
            if self._at_edges[s, 1].max() > _COLLAPSED
        ]
        for s, edges in enumerate(self._edges):
            found += edges.warnings(str(self._species[s].name), self._at_edges[s])
        for key, error in zip(self._keys, self._errors, strict=True):
            found += quadrature_warnings(self._grid, key, error)
        return found
