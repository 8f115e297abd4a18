"""The energy as a function of the orbitals alone, with the core an eigenvector in them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any

import numpy as np

from hamiltonians.interfaces.one_body import apply_potential
from mctdh_sym.fock import FockSpace, cuts
from mctdh_sym.mean_fields.interaction import Interaction
from mctdh_sym.processes import ALONE
from mctdh_sym.solvers import closed, depletion, span
from mctdh_sym.solvers.compact import narrower_orbitals
from mctdh_sym.solvers.davidson import Eigenpairs
from mctdh_sym.solvers.guess import core_noise
from mctdh_sym.solvers.labels import core_labels, purified
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.minimize.eigenstates import lowest_cores
from mctdh_sym.solvers.system import Evaluation, System, matrix_elements
from mctdh_sym.solvers.tangent import inverse_root
from mctdh_sym.state import State

_MOST_TURNS = 4  # to narrower orbitals in one evaluation; one or two are usual
_SHRINKING_ROUNDS = 20  # after these, limits only move out, so that their search ends
_SETTLED = 1e-2  # the amplitude at a limit below which the bulk of a core is where it belongs
_STALE = 0.3  # the change of a mean field, relative to its spread, at which its levels are found anew


@dataclass(frozen=True, eq=False)
class Roots:
    """The lowest states in the orbitals and the space of `like`. The last of the `cores` is wanted."""

    like: State
    cores: np.ndarray

    @staticmethod
    def of(states: Sequence[State]) -> Roots:
        space = cuts.covering(state.space for state in states)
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

    def narrowed(self) -> Roots | None:
        """Guesses in orbitals of the same span that need a much smaller core, if there are such.

        A guess costs nothing, where turning the cores would take them through a wide space.
        """
        for s in range(len(self.orbitals)):
            if (numbers := narrower_orbitals(self.states, s)) is None:
                continue
            first = self.states[0].moved(self.space.hull).on(ALONE)
            space, (axis,) = cuts.around(self.space.hull, s, numbers.means), self.space.axes(s)
            distances = (space.listed(axis) - numbers.means) / numbers.deviations.clip(0.5, 2.0)
            others = first.amplitudes.swapaxes(0, axis)
            fullest = others[np.linalg.norm(others.reshape(len(others), -1), axis=1).argmax()]
            guess = np.multiply.outer(np.exp(-0.25 * (distances**2).sum(axis=1)), fullest).swapaxes(0, axis)
            rng = np.random.default_rng(0)
            cores = np.array(
                [space.unpacked(guess), *(core_noise(space, rng, guess.dtype) for _ in self.cores[1:])]
            )
            orbitals = span.with_orbitals(self.like, s, numbers.rotation @ self.orbitals[s])
            return Roots(self.like.changed(space=space, orbitals=orbitals, amplitudes=cores[0]), cores)
        return None


@dataclass(frozen=True, eq=False)
class Point:
    """The landscape at one set of orbitals. Densities and gradients are averages with `weights`.

    Attributes:
        objective: what is minimised.
        gradients: its derivative by the conjugate orbitals, outside their span. Those by the X^H of
            each of the `rotations` follow.
        multipliers: the part of that derivative within the span.
        orbital_residual, core_residual: the two parts of |P (H - E) psi|.
        width, accuracy: of the soft maximum, and what the eigensolver was asked for.
        noise: the uncertainty of `objective`.
        evaluation: of the wanted state.
        turns: how often the orbitals that were asked for gave way to narrower ones of the same span.
        rotations: those between closed and active orbitals, by species.
        fock: the Fock matrix of each species, where there are closed orbitals.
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
    turns: int
    rotations: dict[int, closed.Rotations]
    fock: list[np.ndarray]

    @property
    def residual(self) -> float:
        return math.hypot(self.orbital_residual, self.core_residual)

    @property
    def state(self) -> State:
        return self.roots.states[-1]

    @property
    def densities(self) -> list[tuple[np.ndarray, Sequence[int]]]:
        """rho1 of each species, with the orbitals of its fragments."""
        return list(zip(self.rho1, map(cuts.fragments, self.roots.space.sectors), strict=True))

    def resolving_rotations(self) -> list[np.ndarray]:
        pairs = zip(self.densities, self.roots.space.sectors, strict=True)
        return [span.resolving_rotation(*density, sector.closed)[1] for density, sector in pairs]


@dataclass(frozen=True, eq=False)
class Landscape:
    """What to minimise.

    The n-th eigenvalue bounds the exact one from above in any orbitals, so it can be minimised like the
    lowest. It has a cusp where it meets the one below, so the objective is the soft maximum
    width * log sum_k exp(E_k / width) over k <= n: the mean for an infinite width, and E_n for width 0.

    Attributes:
        penalties: lambda in H + lambda (S^2 - S_z (S_z + 1)), by species, which lifts the higher spins.
        tolerance: the residual at which the search will end.
    """

    system: System
    width: float
    penalties: Mapping[int, float]
    tolerance: float

    def evaluate(self, roots: Roots, accuracy: float, turns: int = 0) -> Point:
        """Solve for the cores, with `roots.cores` as the guess, to a residual of `accuracy`."""
        system, orbitals, labels = self.system, roots.orbitals, None
        if system.basis.labels is not None:
            orbitals, labels = zip(*(purified(rows, system.basis.labels) for rows in orbitals), strict=True)
            roots = Roots(roots.like.changed(orbitals=orbitals), roots.cores)
        interaction, one_body = system.interaction(orbitals, 0.0), system.apply_one_body(orbitals, 0.0)
        h = [matrix_elements(rows, applied) for rows, applied in zip(orbitals, one_body, strict=True)]
        found = self._eigenstates(roots, h, interaction, accuracy, labels is None and turns < _MOST_TURNS)
        if isinstance(found, Roots):
            return self.evaluate(found, accuracy, turns + 1)
        roots, pairs, core_residual = found
        if labels is not None:
            flat = roots.cores.reshape(len(roots.cores), -1)
            cores = purified(flat, core_labels(roots.space, labels), roots.space.storage.team)[0]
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
        rotations = closed.rotations_of(roots.like, rho1)
        for s, one in rotations.items():
            torque = one.torque(orbitals[s], reduce(np.add, (w * part.gradients[s] for w, part in parts)))
            gradients.append(torque.conj().T)
            squares += one.residual(torque) ** 2
        fock = closed.fock_matrices(roots.like, h, interaction.integrals, rho1) if rotations else []
        scale = abs(objective) + sum(
            abs(np.vdot(a, b)) for a, b in zip(map(np.abs, h), map(np.abs, rho1), strict=True)
        )
        return Point(
            roots, pairs.values, weights, objective, rho1, gradients, multipliers,
            math.sqrt(squares), core_residual, self.width, accuracy, 4e-15 * scale, parts[-1][1], turns,
            rotations, fock,
        )  # fmt: skip

    def _eigenstates(
        self, roots: Roots, h: list[np.ndarray], interaction: Interaction, accuracy: float, may_turn: bool
    ) -> tuple[Roots, Eigenpairs, float] | Roots:
        """The cores, their eigenpairs and their residual; or guesses in narrower orbitals."""
        g, offset = dict(interaction.integrals), 0.0
        for s, penalty in self.penalties.items():
            kind, one = self.system.species[s], np.eye(len(h[s]), dtype=h[s].dtype)
            g[s, s] = g.get((s, s), 0) - penalty * np.einsum("il,jk->ijkl", one, one)
            spin = abs(kind.counts[0] - kind.counts[1]) / 2
            offset += penalty * (kind.particles * (4 - kind.particles) / 4 - spin * (spin + 1))
        for rounds in count():
            space = roots.space
            pairs, reach = lowest_cores(space, space.operator(h, g), roots.cores, accuracy)
            cores = np.ascontiguousarray(pairs.vectors, roots.cores.dtype).reshape(-1, *space.shape)
            roots = Roots(roots.like, cores)
            # What H takes across a limit belongs to the residual. Its strength is at most about the range
            # of the spectrum.
            edge = 0.3 * accuracy / (reach or 1.0)
            pressures = [cuts.edge_amplitude(space, core) for core in cores]
            if max(pressures) <= edge:
                break
            if may_turn and (narrowed := roots.narrowed()):
                return narrowed
            shrink = rounds < _SHRINKING_ROUNDS and max(pressures) < _SETTLED
            wider = cuts.fitting_space(space, list(cores), edge, shrink)
            depletion.require_room(wider)
            if shrink:
                depletion.require_room_ahead(wider, edge, edge * self.tolerance / accuracy, self.tolerance)
            roots = Roots.of([state.moved(wider) for state in roots.states])
        residual = math.hypot(pairs.residuals.max(), reach * pressures[-1])
        return roots, Eigenpairs(pairs.values + offset, pairs.vectors, pairs.residuals), residual

    def stiffness(self, point: Point, s: int) -> float:
        """The energy that it takes, beyond the one-body levels, to deform a condensate along its gradient."""
        system, occupation = self.system, point.rho1[s][0, 0].real
        if occupation <= 2 or (s, s) not in system.pairs:
            return 0.0
        push = point.gradients[s][0]
        energy = point.evaluation.interaction.fields[s][s].response(push)
        return max(2 * (occupation - 1) * energy / float(np.vdot(push, push).real + 1e-300), 0.0)

    def levels(self, point: Point, previous: Sequence[Levels], stale: float = _STALE) -> list[Levels]:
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
            fits = change <= stale * np.linalg.norm(images - np.vdot(rows, images).real / len(rows) * rows)
            levels.append(old if fits else Levels(system.bases[s], system.one_body[s], field))
        return levels


def _soft_maximum(energies: np.ndarray, width: float) -> tuple[float, np.ndarray]:
    """Its value, and its derivatives by the energies."""
    if width == math.inf:
        return float(energies.mean()), np.full(len(energies), 1 / len(energies))
    if width == 0:
        return float(energies[-1]), np.eye(len(energies))[-1]
    weights = np.exp((energies - energies[-1]) / width)
    weights[weights < 1e-17] = 0
    return float(energies[-1] + width * np.log(weights.sum())), weights / weights.sum()
