"""Minimising one eigenvalue of the core's Hamiltonian over the orbitals.

The core is eliminated by an eigensolver. The orbitals move by L-BFGS, preconditioned with the part of
the Hessian that holds the scales: the occupations on one side, the one-body energies on the other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from mctdh_sym.solvers import span
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.minimize.landscape import Landscape, Point
from mctdh_sym.solvers.system import project_out
from mctdh_sym.solvers.tangent import inverse_root

_CORE_ACCURACY = 0.03  # of the eigenvectors, relative to the residual of the orbitals
_FLOOR = 0.1  # the amplitude that counts as empty, relative to the error of the state
_HISTORY = 40  # steps; soft modes, as of a vortex lattice, need many
_HISTORY_BYTES = 2**28
_LEAST_GAP = 0.1  # of the typical energy: for a rotation of a closed orbital into an active one
_LONGEST_MOVE = 0.5  # of any one orbital in an iteration


def _flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Complex arrays as one real vector, so that a dot product is Re <a|b>."""
    return np.concatenate([array.ravel() for array in arrays]).view(float)


def _times(matrices: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> np.ndarray:
    return _flat([matrix @ rows for matrix, rows in zip(matrices, arrays, strict=True)])


def _split(vector: np.ndarray, like: Sequence[np.ndarray]) -> list[np.ndarray]:
    vector, ends = vector.view(like[0].dtype), list(accumulate((rows.size for rows in like), initial=0))
    return [vector[ends[s] : ends[s + 1]].reshape(rows.shape) for s, rows in enumerate(like)]


@dataclass
class Descent:
    """A minimisation under way.

    Steps and gradients are held in the metric of the state, L^H step and L^-1 gradient with
    L L^H = rho + floor, where all orbitals weigh the same. The floor follows the residual down: an orbital
    whose amplitude is below the present error has no meaningful gradient yet. Rotations between closed and
    active orbitals are further arrays of the same kind, with the density matrix of the holes for rho.

    Attributes:
        levels: the preconditioner of each species.
        scale: a typical one-body energy.
        moves, changes: the last steps, and what they did to the gradient.
        gain: the fall in energy that the last step expected.
        best, idle: the residual when it or the energy last fell noticeably, and the iterations since.
    """

    landscape: Landscape
    point: Point
    levels: list[Levels]
    scale: float
    moves: list[np.ndarray] = field(default_factory=list)
    changes: list[np.ndarray] = field(default_factory=list)
    iterations: int = 0
    gain: float = np.inf
    best: float = np.inf
    idle: int = 0

    def step(self, tolerance: float) -> None:
        """One iteration, with eigenvectors as accurate as the way to `tolerance` needs."""
        landscape, point = self.landscape, self.point
        self.iterations += 1
        if self.iterations % 12 == 0 or self.iterations in (3, 6):
            self.levels = landscape.levels(point, self.levels)
        accuracy = max(_CORE_ACCURACY * point.orbital_residual, 0.3 * tolerance)
        if point.core_residual > 10 * accuracy or point.orbital_residual < 0.5 * tolerance:
            self._arrive(landscape.evaluate(point.roots, accuracy))
            return
        roots, orbitals = self._inverse_roots(point), point.roots.orbitals
        gradient = _times(roots, point.gradients)
        direction = self._direction(gradient, roots)
        parts = [
            root.conj().T @ part for root, part in zip(roots, _split(direction, point.gradients), strict=True)
        ]
        moves = list(map(project_out, parts, orbitals))
        for (s, rotations), part in zip(point.rotations.items(), parts[len(orbitals) :], strict=True):
            moves[s] += rotations.move(orbitals[s], part.conj().T)
        length = _LONGEST_MOVE / max(_LONGEST_MOVE, *(np.linalg.norm(move, axis=1).max() for move in moves))
        self.gain = -float(direction @ gradient)
        for _ in range(8):
            moved = [
                span.orthonormal_rows(rows + length * move)
                for rows, move in zip(orbitals, moves, strict=True)
            ]
            trial = landscape.evaluate(point.roots.changed(orbitals=moved), accuracy)
            rise, slope = trial.objective - point.objective, -2 * self.gain * length
            # Near the minimum the energy is all rounding, and the gradient alone leads on.
            if rise <= 1e-4 * slope + 30 * point.noise + 1e-14 * self.scale:
                self._remember(length * direction, _times(roots, trial.gradients) - gradient, gradient)
                self._arrive(trial)
                return
            length *= min(max(-slope / (2 * (rise - slope)), 0.1), 0.5)
        self.moves, self.changes = [], []
        self.idle += 10
        self._arrive(landscape.evaluate(point.roots, 0.1 * accuracy))

    def _floor(self) -> float:
        return min(_FLOOR * self.point.residual / self.scale, 0.1) ** 2

    def _inverse_roots(self, point: Point) -> list[np.ndarray]:
        metrics = [*point.rho1, *(rotations.metric for rotations in point.rotations.values())]
        return [inverse_root(rho, self._floor()) for rho in metrics]

    def _remember(self, move: np.ndarray, change: np.ndarray, gradient: np.ndarray) -> None:
        # Powell's damping: on the way off a saddle there is no curvature, and claiming a little
        # lengthens the steps.
        slope, curvature = -float(move @ gradient), float(move @ change)
        if curvature < 0.2 * slope:
            share = 0.8 * slope / (slope - curvature)
            change = share * change - (1 - share) * gradient
        if move @ change > 0:
            kept = min(_HISTORY, max(_HISTORY_BYTES // (2 * move.nbytes), 8))
            self.moves, self.changes = [*self.moves, move][-kept:], [*self.changes, change][-kept:]

    def _arrive(self, point: Point) -> None:
        fell = point.objective < self.point.objective - 10 * point.noise
        if fell or point.residual < 0.8 * self.best:
            self.best, self.idle = point.residual, 0
        self.point, self.idle = point, self.idle + 1
        if point.turns:
            self.moves, self.changes = [], []
        if any(_far_from_natural(*density) for density in point.densities):
            self._turn()

    def _turn(self) -> None:
        """Go to natural orbitals, where small occupations are accurate and the core is most compact."""
        point = self.point
        rotations = point.resolving_rotations()
        turned = self.landscape.evaluate(
            point.roots.rotated(rotations), max(point.core_residual, point.accuracy)
        )
        rotations += [rotations[s][one.closed :, one.closed :] for s, one in point.rotations.items()]
        triples = zip(self._inverse_roots(turned), rotations, self._inverse_roots(point), strict=True)
        turns = [new @ rotation @ np.linalg.inv(old) for new, rotation, old in triples]
        turns = [left @ right for left, _, right in map(np.linalg.svd, turns)]  # unitary but for rounding
        self.moves, self.changes = (
            [_times(turns, _split(vector, point.gradients)) for vector in history]
            for history in (self.moves, self.changes)
        )
        self.point = turned
        if turned.turns:
            self.moves, self.changes = [], []

    def _direction(self, gradient: np.ndarray, roots: Sequence[np.ndarray]) -> np.ndarray:
        """The two-loop recursion."""
        vector, alphas = -gradient, []
        curvatures = [move.dot(change) for move, change in zip(self.moves, self.changes, strict=True)]
        for move, change, curvature in zip(
            self.moves[::-1], self.changes[::-1], curvatures[::-1], strict=True
        ):
            alphas.append(move.dot(vector) / curvature)
            vector -= alphas[-1] * change
        vector = self._precondition(vector, roots)
        for move, change, curvature, alpha in zip(
            self.moves, self.changes, curvatures, alphas[::-1], strict=True
        ):
            vector += (alpha - change.dot(vector) / curvature) * move
        return vector

    def _precondition(self, vector: np.ndarray, roots: Sequence[np.ndarray]) -> np.ndarray:
        """Solve rho X (h + v) - multipliers X = gradient, outside the span of the orbitals."""
        point, solved, parts = self.point, [], _split(vector, self.point.gradients)
        for s, (rows, root) in enumerate(zip(parts[: len(point.rho1)], roots, strict=False)):
            orbitals, multipliers = point.roots.orbitals[s], point.multipliers[s]
            typical = multipliers.trace().real / point.rho1[s].trace().real - self.scale
            multipliers = multipliers + self._floor() * typical * np.eye(len(rows))
            energies, mixing = np.linalg.eigh(root @ multipliers @ root.conj().T)
            shares = np.abs(mixing[0]) ** 2  # of the fullest orbital
            energies -= shares * self.landscape.stiffness(point, s)
            part = self.levels[s].solve(mixing.conj().T @ project_out(rows, orbitals), energies, orbitals)
            solved.append(project_out(mixing @ part, orbitals))
        for k, (s, one) in enumerate(point.rotations.items(), len(solved)):
            gap = _LEAST_GAP * self.scale
            solved.append(one.precondition(parts[k], roots[k], point.fock[s], point.multipliers[s], gap))
        return _flat(solved)


def _far_from_natural(rho: np.ndarray, fragments: Sequence[int]) -> bool:
    """Whether rho is far from diagonal, or a later orbital is much fuller than an earlier one."""
    if fragments:
        return not span.is_resolved(rho, fragments, 0.3, 1e-18)
    occupations = rho.diagonal().real + 1e-18 * rho.trace().real
    return span.coherence(rho, 1e-18) > 0.3 or bool((occupations[1:] > 3 * occupations[:-1]).any())
