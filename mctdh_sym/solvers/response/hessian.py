"""The equations of motion near a stationary state: i x' = K x, with K the Hessian of the energy.

A tangent vector x is flat: for each species the move of its orbitals, as the rows L^H dphi with L L^H = rho,
and then the change of the core. Its norm is that of the change of psi, however empty an orbital is.
K is symmetric, and linear over the reals only. It is the exact derivative of `System.evaluate` and of
H times the core, by the product rule: both are linear in the densities, the mean fields and the orbitals.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.mean_fields.interaction import seen_from
from mctdh_sym.mean_fields.varied import Variation
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.span import orthonormal_rows
from mctdh_sym.solvers.system import System, matrix_elements, project_out
from mctdh_sym.solvers.tangent import inverse_root
from mctdh_sym.state import State

_LEAST_GAP = 0.3  # of the range of the lowest diagonal entries of H; keeps the preconditioner bounded
_LOWEST_ENTRIES = 8


class Hessian:
    """K at a normalised state in natural orbitals, none of them empty unless the basis is complete.

    Attributes:
        is_real: whether K maps real vectors to real ones, and imaginary to imaginary.
        moving: the species whose orbitals have anywhere to go.
        gradient: P (H - E) psi, as a tangent vector.
    """

    def __init__(self, system: System, state: State) -> None:
        self.system, self.is_real = system, state.is_real and system.is_real(0.0)
        self.state = state = state.cast(complex)
        self._at = at = system.evaluate(state, 0.0)
        self._operator = at.core_operator(state)
        self.moving = [s for s, rows in enumerate(state.orbitals) if len(rows) < system.basis.size]
        self._roots = {s: inverse_root(at.rho1[s]) for s in self.moving}
        self._own = state.changed(
            orbitals=[rows.real.copy() for rows in state.orbitals], amplitudes=state.amplitudes.real.copy()
        ) if self.is_real else state  # fmt: skip
        self._ends = list(accumulate((state.orbitals[s].size for s in self.moving), initial=0))
        self.size = self._ends[-1] + state.space.size
        self.dimension = self.size - 1 - sum(len(state.orbitals[s]) ** 2 for s in self.moving)
        self._multipliers = {}
        for s in self.moving:
            inside = at.gradients[s] @ state.orbitals[s].conj().T
            # Hermitian. The row of the emptier orbital is the accurate one.
            self._multipliers[s] = np.where(np.tri(len(inside), dtype=bool), inside, inside.conj().T)
        partners = [(s, u, w) for s, found in enumerate(at.interaction.fields) for u, w in found.items()]
        self._coupled = {
            (s, u): w.coupled(seen_from(at.rho2, s, u)) for s, u, w in partners if s in self.moving
        }
        self._variations = {(s, u): Variation(w) for s, u, w in partners if u in self.moving}
        self.gradient = self._tangent(at.gradients, self._excess(state.amplitudes))

    def split(self, x: np.ndarray) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """Views of the rows of each moving species, and of the core."""
        ends, size = self._ends, self.system.basis.size
        rows = {s: x[ends[k] : ends[k + 1]].reshape(-1, size) for k, s in enumerate(self.moving)}
        return rows, x[ends[-1] :].reshape(self.state.space.shape)

    def _joined(self, rows: Sequence[np.ndarray], core: np.ndarray) -> np.ndarray:
        """The tangent vector of rows for the moving species and a core, less what lies along the state."""
        state = self._own if core.dtype.kind == "f" else self.state
        outside = [project_out(part, state.orbitals[s]) for s, part in zip(self.moving, rows, strict=True)]
        core = core - state.space.inner(state.amplitudes, core) * state.amplitudes
        return np.concatenate([part.ravel() for part in (*outside, core)])

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The nearest tangent vector, real if x and K are."""
        rows, core = self.split(x)
        return self._joined(list(rows.values()), core)

    def _tangent(
        self, gradients: Sequence[np.ndarray] | dict[int, np.ndarray], core: np.ndarray
    ) -> np.ndarray:
        """The tangent vector of derivatives by the conjugate orbitals and core."""
        return self._joined([self._roots[s] @ gradients[s] for s in self.moving], core)

    def _excess(self, core: np.ndarray) -> np.ndarray:
        return self._operator(core) - self._energy * core

    @cached_property
    def _energy(self) -> float:
        core = self.state.amplitudes
        return float(self.state.space.inner(core, self._operator(core)).real)

    def changes(self, x: np.ndarray) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """dphi of each moving species, and the change of the core."""
        rows, core = self.split(np.asarray(x, complex))
        return {s: self._roots[s].conj().T @ part for s, part in rows.items()}, core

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
            return self._joined([], self._excess(core))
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
            return self._tangent(gradients, core)
        rho1, rho2 = self.density_changes(core, list(system.pairs))
        forces = at.interaction.forces(rho2)
        for s in moves:
            gradients[s] += rho1[s] @ at.one_body[s] + forces[s]
        return self._tangent(gradients, self._excess(core) + state.space.operator(h, g)(state.amplitudes))

    def drive(self, operator: Callable[[np.ndarray, float], np.ndarray]) -> np.ndarray:
        """P sum_i operator(i) psi: a one-body operator changes by 2 Re <drive|x>."""
        state = self.state
        images = [operator(rows, 0.0) for rows in state.orbitals]
        h = [matrix_elements(*both) for both in zip(state.orbitals, images, strict=True)]
        gradients = [rho @ rows for rho, rows in zip(self._at.rho1, images, strict=True)]
        return self._tangent(gradients, state.space.operator(h, {})(state.amplitudes))

    def moved(self, x: np.ndarray) -> State:
        """The state after a small step."""
        (moves, core), state = self.changes(x), self.state
        orbitals = [
            orthonormal_rows(rows + moves[s]) if s in moves else rows for s, rows in enumerate(state.orbitals)
        ]
        core = state.amplitudes + core
        if self.is_real:
            orbitals, core = [rows.real for rows in orbitals], core.real
        return state.changed(orbitals=orbitals, amplitudes=core).working().normalized()

    def precondition(self, x: np.ndarray, frequency: float) -> np.ndarray:
        """A positive definite stand-in for (K - frequency)^-1 x."""
        rows, core = self.split(x if self.is_real else np.asarray(x, complex))
        solved = []
        for s, (levels, energies, mixing, orbitals) in self._levels.items():
            solved.append(mixing @ levels.solve(mixing.conj().T @ rows[s], energies + frequency, orbitals))
        diagonal, least = self._diagonal
        return self._joined(solved, core / np.maximum(diagonal - frequency, least))

    @cached_property
    def _diagonal(self) -> tuple[np.ndarray, float]:
        diagonal = self._operator.diagonal().real - self._energy
        lowest = np.unique(diagonal.round(12))[: _LOWEST_ENTRIES + 1]
        return diagonal, _LEAST_GAP * float(np.ptp(lowest)) or 1.0

    @cached_property
    def _levels(self) -> dict[int, tuple[Levels, np.ndarray, np.ndarray, np.ndarray]]:
        """The levels in the Hartree potential, and the energies that the rows lose as a particle leaves."""
        system, at, found = self.system, self._at, {}
        for s, root in self._roots.items():
            n, rows = system.species[s].particles, self.state.orbitals[s]
            parts = [(1 - (u == s) / n) * w.hartree(at.rho1[u]) for u, w in at.interaction.fields[s].items()]
            levels = Levels(system.basis, system.one_body[s], np.sum(parts, axis=0) if parts else None)
            lost = root @ self._multipliers[s] @ root.conj().T
            found[s] = (
                levels,
                *np.linalg.eigh(lost.real if self.is_real else lost),
                rows.real if self.is_real else rows,
            )
        return found
