"""The energy as a function of the orbitals alone, with the core an eigenvector in them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from hamiltonians.interfaces.one_body import apply_potential
from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.operator import Operator
from mctdh_sym.mean_fields.interaction import Interaction
from mctdh_sym.solvers import depletion, span
from mctdh_sym.solvers.davidson import Eigenpairs, lowest_eigenpairs
from mctdh_sym.solvers.labels import core_labels, purified
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.system import Evaluation, System, matrix_elements
from mctdh_sym.solvers.tangent import inverse_root
from mctdh_sym.state import State

_LARGEST_DENSE = 48  # configurations
_STALE = 0.3  # the change of a mean field, relative to its spread, at which its levels are found anew


@dataclass(frozen=True, eq=False)
class Roots:
    """The lowest states in the orbitals and the space of `like`. The last of the `cores` is wanted."""

    like: State
    cores: np.ndarray

    @staticmethod
    def of(states: Sequence[State]) -> Roots:
        space = max((state.space for state in states), key=lambda space: space.size)
        states = [state.moved(space) for state in states]
        return Roots(states[0], np.array([state.amplitudes for state in states]))

    @property
    def space(self) -> FockSpace:
        return self.like.space

    @property
    def orbitals(self) -> Sequence[np.ndarray]:
        return self.like.orbitals

    @property
    def states(self) -> list[State]:
        return [self.like.changed(amplitudes=core) for core in self.cores]

    def changed(self, **changes: Any) -> Roots:
        """The same cores, in other `orbitals`."""
        return Roots(self.like.changed(**changes), self.cores)

    def rotated(self, rotations: Sequence[np.ndarray]) -> Roots:
        states = self.states
        for s, rotation in enumerate(rotations):
            states = [span.rotated(state, s, rotation) for state in states]
        return Roots.of(states)


@dataclass(frozen=True, eq=False)
class Point:
    """The landscape at one set of orbitals. Densities and gradients are averages with `weights`.

    Attributes:
        objective: what is minimised.
        gradients: its derivative by the conjugate orbitals, outside their span.
        multipliers: the part of that derivative within the span.
        orbital_residual, core_residual: the two parts of |P (H - E) psi|.
        width, accuracy: of the soft maximum, and what the eigensolver was asked for.
        noise: the uncertainty of `objective`.
        evaluation: of the wanted state.
    """

    roots: Roots
    energies: np.ndarray
    weights: np.ndarray
    objective: float
    rho1: list[np.ndarray]
    gradients: list[np.ndarray]
    multipliers: list[np.ndarray]
    orbital_residual: float
    core_residual: float
    width: float
    accuracy: float
    noise: float
    evaluation: Evaluation

    @property
    def residual(self) -> float:
        return math.hypot(self.orbital_residual, self.core_residual)

    @property
    def state(self) -> State:
        return self.roots.states[-1]


@dataclass(frozen=True, eq=False)
class Landscape:
    """What to minimise.

    The n-th eigenvalue bounds the exact one from above in any orbitals, so it can be minimised like the
    lowest. It has a cusp where it meets the one below, so the objective is the soft maximum
    width * log sum_k exp(E_k / width) over k <= n: the mean for an infinite width, and E_n for width 0.

    Attributes:
        penalties: lambda in H + lambda (S^2 - S_z (S_z + 1)), by species, which lifts the higher spins.
    """

    system: System
    width: float
    penalties: Mapping[int, float]

    def evaluate(self, roots: Roots, accuracy: float) -> Point:
        """Solve for the cores, with `roots.cores` as the guess, to a residual of `accuracy`."""
        system, orbitals, labels = self.system, roots.orbitals, None
        if system.basis.labels is not None:
            orbitals, labels = zip(*(purified(rows, system.basis.labels) for rows in orbitals), strict=True)
            roots = Roots(roots.like.changed(orbitals=orbitals), roots.cores)
        interaction, one_body = system.interaction(orbitals, 0.0), system.apply_one_body(orbitals, 0.0)
        h = [matrix_elements(rows, applied) for rows, applied in zip(orbitals, one_body, strict=True)]
        roots, pairs, core_residual = self._eigenstates(roots, h, interaction, accuracy)
        if labels is not None:
            cores = purified(roots.cores.reshape(len(roots.cores), -1), core_labels(roots.space, labels))[0]
            roots = Roots(roots.like, cores.reshape(roots.cores.shape))
        objective, weights = _soft_maximum(pairs.values, self.width)
        weighted = [(weight, state) for weight, state in zip(weights, roots.states, strict=True) if weight]
        parts = [(weight, system.evaluate(state, 0.0, interaction, one_body)) for weight, state in weighted]
        rho1: list[np.ndarray] = []
        gradients, multipliers, squares = [], [], 0.0
        for s, rows in enumerate(orbitals):
            rho1.append(reduce(np.add, (weight * part.rho1[s] for weight, part in parts)))
            whole = reduce(np.add, (weight * part.gradients[s] for weight, part in parts))
            inside = whole @ rows.conj().T
            gradients.append(whole - inside @ rows)
            # Hermitian at an eigenvector. The row of the emptier orbital is the accurate one.
            multipliers.append(np.where(np.tri(len(rows), dtype=bool), inside, inside.conj().T))
            scaled = inverse_root(rho1[s]) @ gradients[s]
            squares += np.vdot(scaled, scaled).real
        scale = abs(objective) + sum(
            abs(np.vdot(a, b)) for a, b in zip(map(np.abs, h), map(np.abs, rho1), strict=True)
        )
        return Point(
            roots, pairs.values, weights, objective, rho1, gradients, multipliers,
            math.sqrt(squares), core_residual, self.width, accuracy, 4e-15 * scale, parts[-1][1],
        )  # fmt: skip

    def _eigenstates(
        self, roots: Roots, h: list[np.ndarray], interaction: Interaction, accuracy: float
    ) -> tuple[Roots, Eigenpairs, float]:
        g, offset = dict(interaction.integrals), 0.0
        for s, penalty in self.penalties.items():
            kind, one = self.system.species[s], np.eye(len(h[s]), dtype=h[s].dtype)
            g[s, s] = g.get((s, s), 0) - penalty * np.einsum("il,jk->ijkl", one, one)
            spin = abs(kind.counts[0] - kind.counts[1]) / 2
            offset += penalty * (kind.particles * (4 - kind.particles) / 4 - spin * (spin + 1))
        while True:
            space, count = roots.space, len(roots.cores)
            operator = space.operator(h, g)
            if space.size <= _LARGEST_DENSE:
                values, vectors = np.linalg.eigh(operator.matrix())
                pairs, reach = (
                    Eigenpairs(values[:count], vectors[:, :count].T, np.zeros(count)),
                    np.ptp(values),
                )
            else:
                diagonal = operator.diagonal().real.ravel()
                pairs, reach = _davidson(space, operator, diagonal, roots.cores, accuracy), np.ptp(diagonal)
            cores = np.ascontiguousarray(pairs.vectors, roots.cores.dtype).reshape(count, *space.shape)
            roots = Roots(roots.like, cores)
            # What H takes across a depletion cut belongs to the residual. Its strength is at most about
            # the range of the spectrum.
            wider = depletion.fitting_space(space, list(cores), 0.3 * accuracy / (reach or 1.0), shrink=False)
            if wider is space:
                pairs = Eigenpairs(pairs.values + offset, pairs.vectors, pairs.residuals)
                return (
                    roots,
                    pairs,
                    math.hypot(pairs.residuals.max(), reach * depletion.edge_amplitude(space, cores[-1])),
                )
            roots = Roots.of([state.moved(wider) for state in roots.states])

    def stiffness(self, point: Point, s: int) -> float:
        """The energy that it takes, beyond the one-body levels, to deform a condensate along its gradient."""
        system, occupation = self.system, point.rho1[s][0, 0].real
        if occupation <= 2 or (s, s) not in system.pairs:
            return 0.0
        push = point.gradients[s][0]
        energy = point.evaluation.interaction.fields[s][s].response(push)
        return max(2 * (occupation - 1) * energy / float(np.vdot(push, push).real + 1e-300), 0.0)

    def levels(self, point: Point, previous: Sequence[Levels]) -> list[Levels]:
        """One-body levels in the Hartree potentials of a point; the previous ones where they still fit."""
        system, interaction, levels = self.system, point.evaluation.interaction, []
        for s, (kind, old) in enumerate(zip(system.species, previous, strict=True)):
            partners, rows = interaction.fields[s].items(), point.roots.orbitals[s]
            parts = [
                (1 - (u == s) / kind.particles) * fields.hartree(point.rho1[u]) for u, fields in partners
            ]
            field = np.sum(parts, axis=0) if parts else old.mean_field
            images = apply_potential(field, rows)
            change = np.linalg.norm(images - apply_potential(old.mean_field, rows))
            fits = change <= _STALE * np.linalg.norm(images - np.vdot(rows, images).real / len(rows) * rows)
            levels.append(old if fits else Levels(system.basis, system.one_body[s], field))
        return levels


def _davidson(
    space: FockSpace, operator: Operator, diagonal: np.ndarray, guesses: np.ndarray, accuracy: float
) -> Eigenpairs:
    shape, lowest = guesses.shape[1:], np.partition(diagonal, 8)[:9]
    least = 0.3 * np.ptp(lowest) or 1.0  # keeps the preconditioner positive and bounded

    def precondition(residual: np.ndarray, value: float) -> np.ndarray:
        return residual / np.maximum(diagonal - value, least)

    return lowest_eigenpairs(
        lambda vector: operator(vector.reshape(shape)).ravel(),
        precondition,
        guesses.reshape(len(guesses), -1),
        np.full(len(guesses), accuracy),
        inner=space.inner,
    )


def _soft_maximum(energies: np.ndarray, width: float) -> tuple[float, np.ndarray]:
    """Its value, and its derivatives by the energies."""
    if width == math.inf:
        return float(energies.mean()), np.full(len(energies), 1 / len(energies))
    if width == 0:
        return float(energies[-1]), np.eye(len(energies))[-1]
    weights = np.exp((energies - energies[-1]) / width)
    weights[weights < 1e-17] = 0
    return float(energies[-1] + width * np.log(weights.sum())), weights / weights.sum()
