"""Warnings for what the basis does not hold. The basis judges; this hands it the states and functions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hamiltonians import Hamiltonian, Pair
from hamiltonians.bases import fourier
from hamiltonians.bases.aliasing import Factor, aliasing_warnings, factor_of
from hamiltonians.bases.edges import Edges
from hamiltonians.bases.grid import tree_on
from hamiltonians.bases.quadrature import PairError, PotentialError, momentum_variances, quadrature_warnings
from hamiltonians.pairs.pair_function import pair_tree
from mctdh_sym.solvers.system import System, Wave
from mctdh_sym.state import State


class ResolutionWatch:
    """Keeps the worst that a stage has seen: at the edges, and from functions that the basis samples badly.

    Args:
        origin: the state at the start of a propagation; None in a relaxation, where no absorber acts.
    """

    def __init__(self, system: System, origin: Wave | None) -> None:
        self._system, grid, hamiltonian = system, system.grid, system.hamiltonian
        self._edges = [
            Edges(grid, orbital_density(rows, rho), part.absorber)
            for rows, rho, part in (
                zip(origin.orbitals, origin.rho1, system.one_body, strict=True) if origin else ()
            )
        ]
        self.driven = not all(h.kinetic_is_constant and h.potential_is_constant for h in system.one_body)
        self._potentials = [
            PotentialError(grid, tree_on(grid, kind.potential)) for kind in hamiltonian.species
        ]
        self._keys = [part.trap.key for part in system.one_body]
        self._pairs = []
        for number, (pair, between) in enumerate(
            zip(hamiltonian.interactions, hamiltonian._between, strict=True)
        ):
            if isinstance(pair, Pair) and not isinstance(pair.function, np.ndarray):
                self._pairs.append((between, PairError(grid, pair_tree(grid, pair.function))))
                self._keys.append(f"interaction[{number + 1}].pair")
        self._at_edges = np.zeros((len(system.species), 2, grid.ndim))
        self._errors = np.zeros(len(self._keys))

    def memory(self) -> dict[str, np.ndarray]:
        return {"edges": self._at_edges.copy(), "quadrature": self._errors.copy()}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._at_edges = np.array(memory["edges"])
        self._errors = np.array(memory.get("quadrature", self._errors))

    def glance(self, wave: Wave) -> None:
        """Look at the edges after a step, if a pulse could carry the state across them between two looks."""
        if self.driven:
            self._look_at_edges(wave)

    def _look_at_edges(self, wave: Wave) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Also returns the one-particle probabilities of each species, in position and in momentum."""
        grid, positions, momenta = self._system.grid, [], []
        for rows, rho, kind in zip(wave.orbitals, wave.rho1, self._system.species, strict=True):
            rho = rho / (wave.norm * kind.particles)
            positions.append(orbital_density(rows, rho))
            momenta.append(orbital_density(fourier.forward(grid, rows), rho))
        self._edges = self._edges or [Edges(grid, position, None) for position in positions]
        seen = [
            edges.probabilities(x, p) for edges, x, p in zip(self._edges, positions, momenta, strict=True)
        ]
        self._at_edges = np.maximum(self._at_edges, seen)
        return positions, momenta

    def look(self, wave: Wave, t: float) -> None:
        """Take note of the wave at the real time t."""
        grid, species = self._system.grid, self._system.species
        positions, momenta = self._look_at_edges(wave)
        variances = [momentum_variances(grid, momentum) for momentum in momenta]
        kinetic = [v.sum() / (2 * kind.mass) for v, kind in zip(variances, species, strict=True)]
        errors = [error(positions[s], t) / kinetic[s] for s, error in enumerate(self._potentials)]
        for (s, u), error in self._pairs:
            kind = species[s]
            pairs = (
                kind.particles * (kind.particles - 1) // 2
                if s == u
                else kind.particles * species[u].particles
            )
            excluded = sum(n * (n - 1) // 2 for n in kind.counts) if s == u and kind.sign < 0 else 0
            scale = sum(species[a].particles * kinetic[a] for a in {s, u})
            errors.append(error(positions[s], positions[u], t, pairs, excluded, variances[s]) / scale)
        self._errors = np.fmax(self._errors, errors)

    def warnings(self) -> list[str]:
        found = []
        for s, edges in enumerate(self._edges):
            found += edges.warnings(self._system.species[s].name, self._at_edges[s])
        for key, error in zip(self._keys, self._errors, strict=True):
            found += quadrature_warnings(self._system.grid, key, error)
        return found


def orbital_density(orbitals: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The diagonal of the one-body density matrix, in the basis of the orbitals' columns."""
    return (orbitals.conj() * rho.dot(orbitals)).real.sum(axis=0)


def _product_warnings(state: State, factors: Mapping[int, Factor], key: str) -> list[str]:
    found = []
    for s, factor in factors.items():
        name = state.species[s].name
        rows = state.natural_orbitals(name).reshape(-1, state.grid.size)
        found += aliasing_warnings(state.grid, np.sqrt(state.occupations(name))[:, None] * rows, factor, key)
    return list(dict.fromkeys(found))


def operation_warnings(state: State, function: Any, species: str | None, key: str) -> list[str]:
    """Whether the basis holds a state after a kick (`key` is "phase") or an "operator"."""
    factor = factor_of(state.grid, tree_on(state.grid, function), phase=key == "phase")
    chosen = range(len(state.species)) if species is None else [state.index(species)]
    return _product_warnings(state, dict.fromkeys(chosen, factor), key)


def gauge_warnings(before: State, after: State) -> list[str]:
    """Whether the basis holds a state after a change of its gauge."""
    if before.gauge is None or after.gauge is None or before.orbitals is after.orbitals:
        return []
    changes = (after.gauge.shifts - before.gauge.shifts) * [not axis.periodic for axis in before.grid.axes]
    return _product_warnings(before, dict(enumerate(map(_plane_wave, changes))), "the change of gauge")


def _plane_wave(momentum: np.ndarray) -> Factor:
    return lambda coordinates: np.exp(1j * sum(k * x for k, x in zip(momentum, coordinates, strict=True)))


def orbital_warnings(hamiltonian: Hamiltonian, orbitals: Mapping[str, Any] | None) -> list[str]:
    """Whether the basis holds the functions that are given as the initial orbitals of each species."""
    grid = hamiltonian.grid
    return [
        warning
        for name, functions in (orbitals or {}).items()
        for i, function in enumerate(() if functions is None else functions)
        for warning in aliasing_warnings(
            grid,
            np.ones((1, grid.size)),
            factor_of(grid, tree_on(grid, function)),
            f"initial orbital {i + 1} of {name!r}",
        )
    ]
