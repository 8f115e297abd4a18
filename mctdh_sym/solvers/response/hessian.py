"""The equations of motion near a stationary state: i x' = K x, with K the Hessian of the energy.

K is symmetric, and linear over the reals only. It is the exact derivative of `System.evaluate` and of
H times the core, by the product rule: both are linear in the densities, the mean fields and the orbitals.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.mean_fields.interaction import seen_from
from mctdh_sym.mean_fields.varied import Variation
from mctdh_sym.solvers.closed import fock_matrices
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.response.coordinates import TangentSpace
from mctdh_sym.solvers.system import System, matrix_elements
from mctdh_sym.state import State

_LEAST_GAP = 0.3  # of the range of the lowest diagonal entries of H; keeps the preconditioner bounded
_LOWEST_ENTRIES, _SAME = 8, 1e-9


def level_spacing(system: System, state: State) -> float:
    """A typical one-body energy: the kinetic one of a particle."""
    return min(
        max(4 * float(part.kinetic_energies(rows, 0.0) @ rho.diagonal().real), part.softest)
        for part, (rows, rho) in zip(system.one_body, state.occupied, strict=True)
    )


class Hessian(TangentSpace):
    """K on a tangent space. If that `is_real`, K keeps real vectors real and imaginary ones imaginary.

    Attributes:
        gradient: P (H - E) psi, as a tangent vector.
    """

    def __init__(self, system: System, state: State) -> None:
        super().__init__(system, state)
        state, moving = self.state, {*self.roots, *self.rotations}
        self._at = at = system.evaluate(state, 0.0)
        self._operator = at.core_operator(state)
        self._multipliers = {}
        for s in moving:
            inside = at.gradients[s] @ state.orbitals[s].conj().T
            # Hermitian. The row of the emptier orbital is the accurate one.
            self._multipliers[s] = np.where(np.tri(len(inside), dtype=bool), inside, inside.conj().T)
        partners = [(s, u, w) for s, found in enumerate(at.interaction.fields) for u, w in found.items()]
        self._coupled = {(s, u): w.coupled(seen_from(at.rho2, s, u)) for s, u, w in partners if s in moving}
        self._variations = {(s, u): Variation(w) for s, u, w in partners if u in moving}
        self.gradient = self.covector(at.gradients, self._excess(state.amplitudes))

    def _excess(self, core: np.ndarray) -> np.ndarray:
        return self._operator(core) - self._energy * core

    @cached_property
    def _energy(self) -> float:
        core = self.state.amplitudes
        return float(self.state.space.inner(core, self._operator(core)).real)

    def density_changes(
        self, core: np.ndarray, pairs: Sequence[tuple[int, int]]
    ) -> tuple[list[np.ndarray], Pairs]:
        """Of rho1 and rho2. They are quadratic in the core, so a central difference is exact."""
        space, here = self.state.space, self.state.amplitudes
        size = space.norm(core) or 1.0
        (up1, up2), (down1, down2) = (space.densities(here + core / h, pairs) for h in (size, -size))
        rho1 = [size / 2 * (up - down) for up, down in zip(up1, down1, strict=True)]
        return rho1, {pair: size / 2 * (up2[pair] - down2[pair]) for pair in pairs}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """K x."""
        system, state, at = self.system, self.state, self._at
        moves, core = self.changes(x)
        if not moves:
            return self.joined({}, {}, self._excess(core))
        gradients: dict[int, np.ndarray] = {}
        h: list[np.ndarray | None] = [None] * len(state.orbitals)
        g: Pairs = {}
        for s, move in moves.items():
            half = matrix_elements(move, at.one_body[s])
            h[s] = half + half.conj().T
            gradients[s] = at.rho1[s] @ system.one_body[s].apply(move, 0.0) - self._multipliers[s] @ move
        for (s, _), coupled in self._coupled.items():
            gradients[s] += coupled(moves[s])
        for (s, u), variation in self._variations.items():
            fields = variation(moves[u])
            if s in moves:
                gradients[s] += fields.force(seen_from(at.rho2, s, u))
            if core.size > 1:
                integrals = fields.integrals()
                for pair, part in (((s, u), integrals), ((u, s), integrals.transpose(2, 3, 0, 1))):
                    if pair in system.pairs:
                        g[pair] = g.get(pair, 0) + part
        if core.size == 1:
            return self.covector(gradients, core)
        rho1, rho2 = self.density_changes(core, list(system.pairs))
        forces = at.interaction.forces(rho2)
        for s in moves:
            gradients[s] += rho1[s] @ at.one_body[s] + forces[s]
        return self.covector(gradients, self._excess(core) + state.space.operator(h, g)(state.amplitudes))

    def precondition(self, x: np.ndarray, frequency: float) -> np.ndarray:
        """A positive definite stand-in for (K - frequency)^-1 x."""
        rows, turns, core = self.split(x if self.is_real else np.asarray(x, complex))
        for s, (levels, energies, mixing) in self._levels.items():
            orbitals = self.given.orbitals[s]
            rows[s] = mixing @ levels.solve(mixing.conj().T @ rows[s], energies + frequency, orbitals)
        for s, one in self.rotations.items():
            gap = _LEAST_GAP * level_spacing(self.system, self.given)
            part = one.precondition(
                turns[s].conj().T, self.hole_roots[s], self._fock[s], self._multipliers[s], gap
            )
            turns[s] = part.real.T if core.dtype.kind == "f" else part.conj().T
        diagonal, least = self._diagonal
        return self.joined(rows, turns, core / np.maximum(diagonal - frequency, least))

    @cached_property
    def _fock(self) -> list[np.ndarray]:
        h = list(map(matrix_elements, self.state.orbitals, self._at.one_body))
        return fock_matrices(self.state, h, self._at.interaction.integrals, self._at.rho1)

    @cached_property
    def _diagonal(self) -> tuple[np.ndarray, float]:
        diagonal = self._operator.diagonal().real - self._energy
        above = np.sort(diagonal, None) - diagonal.min()
        above = above[above > _SAME * above[-1]][:_LOWEST_ENTRIES]
        return diagonal, _LEAST_GAP * (
            float(above[-1]) if len(above) else level_spacing(self.system, self.given)
        )

    @cached_property
    def _levels(self) -> dict[int, tuple[Levels, np.ndarray, np.ndarray]]:
        """The levels in the Hartree potential, and the energies that the rows lose as a particle leaves."""
        system, at, found = self.system, self._at, {}
        for s, root in self.roots.items():
            n = system.species[s].particles
            parts = [(1 - (u == s) / n) * w.hartree(at.rho1[u]) for u, w in at.interaction.fields[s].items()]
            levels = Levels(system.bases[s], system.one_body[s], np.sum(parts, axis=0) if parts else None)
            lost = root @ self._multipliers[s] @ root.conj().T
            found[s] = (
                levels,
                *np.linalg.eigh(lost.real if self.is_real else lost),
            )
        return found
