"""Minimising one eigenvalue of the core's Hamiltonian over the orbitals.

The core is eliminated by an eigensolver. The orbitals move by L-BFGS, preconditioned with the part of
the Hessian that holds the scales: the occupations on one side, the one-body energies on the other.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from mctdh_sym.solvers import basis, depletion
from mctdh_sym.solvers.gradient import inverse_root
from mctdh_sym.solvers.landscape import Landscape, Point, Roots
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.system import project_out

_HISTORY = 12
_LONGEST_MOVE = 0.5  # of any one orbital in an iteration


def _flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Complex arrays as one real vector, so that a dot product is Re <a|b>."""
    return np.concatenate([array.ravel() for array in arrays]).view(float)


def _split(vector: np.ndarray, like: Sequence[np.ndarray]) -> list[np.ndarray]:
    vector, ends = vector.view(like[0].dtype), list(accumulate((rows.size for rows in like), initial=0))
    return [vector[ends[s] : ends[s + 1]].reshape(rows.shape) for s, rows in enumerate(like)]


@dataclass
class Descent:
    """A minimisation under way.

    Attributes:
        levels: the preconditioner of each species.
        moves, changes: the last steps of the orbitals, and what they did to the gradient.
        gain: the fall in energy that the last step expected.
        best, idle: the smallest residual so far, and the iterations since it or the energy last fell.
    """

    landscape: Landscape
    point: Point
    levels: list[Levels]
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
        if self.iterations % 12 == 0:
            self.levels = landscape.levels(point, self.levels)
        accuracy = max(0.03 * point.orbital_residual, 0.3 * tolerance)
        if point.core_residual > 10 * accuracy or point.orbital_residual < 0.5 * tolerance:
            self._arrive(landscape.evaluate(point.roots, accuracy))
            return
        gradient = _flat(point.gradients)
        direction = self._direction(gradient)
        self.gain = -float(direction @ gradient)
        orbitals, length = point.roots.orbitals, 1.0
        for _ in range(8):
            moves = _split(length * direction, orbitals)
            moved = [basis.orthonormal_rows(rows + move) for rows, move in zip(orbitals, moves, strict=True)]
            trial = landscape.evaluate(replace(point.roots, orbitals=moved), accuracy)
            rise, slope = trial.objective - point.objective, -2 * self.gain * length
            if rise <= 1e-4 * slope + point.noise:
                change = _flat(trial.gradients) - gradient
                self._remember(length * direction, change)
                self._arrive(trial)
                return
            length *= min(max(-slope / (2 * (rise - slope)), 0.1), 0.5)
        self.moves, self.changes = [], []
        self.idle += 10
        self._arrive(landscape.evaluate(point.roots, 0.1 * accuracy))

    def _remember(self, move: np.ndarray, change: np.ndarray) -> None:
        if move @ change > 0.01 * self.gain:
            self.moves, self.changes = [*self.moves[1 - _HISTORY :], move], [*self.changes[1 - _HISTORY :], change]
        else:  # no curvature, as on the way off a saddle: claim a little, so that the steps lengthen
            gradient = _flat(self.point.gradients)
            if move @ gradient < 0:
                self.moves, self.changes = [*self.moves[1 - _HISTORY :], move], [*self.changes[1 - _HISTORY :], -0.3 * gradient]

    def _arrive(self, point: Point) -> None:
        fell = point.objective < self.point.objective - 10 * point.noise
        self.idle = 0 if fell or point.residual < 0.9 * self.best else self.idle + 1
        self.best, self.point = min(self.best, point.residual), point
        if any(_far_from_natural(rho) for rho in point.rho1):
            self._turn()

    def _turn(self) -> None:
        """Go to natural orbitals, where small occupations are accurate and the core is most compact."""
        point = self.point
        rotations = [basis.natural_rotation(rho)[1] for rho in point.rho1]
        for history in (self.moves, self.changes):
            for k, vector in enumerate(history):
                parts = _split(vector, point.roots.orbitals)
                history[k] = _flat([rotation @ rows for rotation, rows in zip(rotations, parts, strict=True)])
        self.point = self.landscape.evaluate(point.roots.rotated(rotations), max(point.core_residual, point.accuracy))

    def _direction(self, gradient: np.ndarray) -> np.ndarray:
        """The two-loop recursion, then a limit on the move of each orbital."""
        vector, alphas = gradient.copy(), []
        curvatures = [move @ change for move, change in zip(self.moves, self.changes, strict=True)]
        for move, change, curvature in zip(self.moves[::-1], self.changes[::-1], curvatures[::-1], strict=True):
            alphas.append(move @ vector / curvature)
            vector -= alphas[-1] * change
        vector = self._precondition(vector)
        for move, change, curvature, alpha in zip(self.moves, self.changes, curvatures, alphas[::-1], strict=True):
            vector += (alpha - change @ vector / curvature) * move
        orbitals = self.point.roots.orbitals
        parts = [project_out(-part, rows) for part, rows in zip(_split(vector, orbitals), orbitals, strict=True)]
        excess = [np.maximum(np.linalg.norm(part, axis=1, keepdims=True) / _LONGEST_MOVE, 1.0) for part in parts]
        whole, limited = _flat(parts), _flat([part / over for part, over in zip(parts, excess, strict=True)])
        uniform = whole / max(over.max() for over in excess)
        return limited if limited @ gradient < uniform @ gradient else uniform

    def _precondition(self, vector: np.ndarray) -> np.ndarray:
        """Solve rho X (h + v) - multipliers X = vector, outside the span of the orbitals."""
        point, solved = self.point, []
        for s, rows in enumerate(_split(vector, point.roots.orbitals)):
            root, orbitals = inverse_root(point.rho1[s]), point.roots.orbitals[s]
            energies, mixing = np.linalg.eigh(root @ point.multipliers[s] @ root.conj().T)
            mixing = mixing.conj().T @ root
            solved.append(mixing.conj().T @ self.levels[s].solve(mixing @ project_out(rows, orbitals), energies, orbitals))
        return _flat(solved)


def _far_from_natural(rho: np.ndarray) -> bool:
    """Whether orbitals are strongly correlated with each other, or a later one is much fuller than an earlier."""
    occupations = rho.diagonal().real + 1e-18 * rho.trace().real
    coherences = np.abs(rho) / np.sqrt(np.outer(occupations, occupations)) - np.eye(len(rho))
    return bool(coherences.max() > 0.3 or (occupations[1:] > 3 * occupations[:-1]).any())
