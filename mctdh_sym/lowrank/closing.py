"""A step to a tolerance: its basis grows by the directions in which the solution leaks out of it.

Each round raises the order of the step by one or more, and the last leak is its error. Leaks are weighted
as Y is, so small singular values ask for few directions or none, and never for a shorter step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mctdh_sym.lowrank.equation import Equation
from mctdh_sym.lowrank.krylov_space import principal_columns
from mctdh_sym.lowrank.multilinear import complete, generic, left_singular, multiply, norm, pad, unfold
from mctdh_sym.lowrank.substeps import PaperSubsteps
from mctdh_sym.lowrank.tucker import SymmetricTucker, coordinates, factored

# A step whose basis does not close in so many rounds is too long.
MOST_ROUNDS = 6
# Errors are relative to the end of a step, or to this part of its start where Y passes through zero.
LEAST_SIZE = 1e-3
# The leak is examined at so many times within the step, and at its end.
_NODES = 4
# So many generic vectors measure the part of F outside the tangent space, to a factor of about 2.
_PROBES = 4
# Directions that hold less than this fraction of the tolerance are left out; many small ones add up.
_KEPT = 0.1
# The same where F is applied to the result, and magnifies what is missing.
_KEPT_UNDER_F = 0.01
# Directions that hold less than this fraction of Y are round-off.
_NOISE = 1e-15
# The multiples of this number never repeat modulo 1, so neither do the nodes.
_GOLDEN = 0.6180339887


@dataclass(frozen=True)
class ClosedStep:
    """Y(t1) in the wide basis, the estimate of its relative error, and the rounds that it took."""

    y: SymmetricTucker
    error: float
    rounds: int


def closed_step(
    equation: Equation, y: SymmetricTucker, t0: float, t1: float, tolerance: float, most_width: int
) -> ClosedStep:
    """Step from t0 to t1, and widen the basis until the tolerance is met, or `most_width` is passed."""
    kind = _ByKSteps if equation.may_be_stiff else _ByResiduals
    substeps = kind(equation, y, t0, t1, tolerance, most_width)
    return ClosedStep(*substeps.take(), substeps.rounds)


@dataclass
class _Closing(PaperSubsteps):
    """The substeps of one step from t0 to t1, and what they have in common."""

    t0: float
    t1: float
    tolerance: float
    most_width: int
    probes: int = _PROBES
    rounds: int = 0

    def _size(self, end: float) -> float:
        """Return what errors are relative to, where Y ends with the norm `end`."""
        return max(end, LEAST_SIZE * self.start.norm()) or 1.0

    def _times(self, basis: np.ndarray) -> list[float]:
        """Return times that crowd at the ends of the step, as suits interpolation, and change each round."""
        angles = (np.arange(_NODES) + 0.2 + 0.7 * (basis.shape[1] * _GOLDEN % 1)) * np.pi / (2 * _NODES)
        return [*(self.t0 + (self.t1 - self.t0) * np.sin(angles) ** 2).tolist(), self.t1]

    def _residual(self, t: float, core: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what h F(t, Y) has outside the basis in its first mode, as two blocks of columns.

        The first has the second mode in the range of Y. The other is a sketch of the rest, which no K-step
        sees.
        """
        order, symmetry = self.start.order, self.symmetry
        vectors, values = left_singular(unfold(core))
        rank = max(1, int(np.count_nonzero(values > _KEPT_UNDER_F * self.tolerance * values[0])))
        core = coordinates(core, symmetry.modes(vectors[:, :rank], order))
        probes = min(self.probes, len(basis) - rank)
        wide = complete(basis @ vectors[:, :rank], rank + probes, seed=self.rounds)
        x = multiply(pad(core, rank + probes), [wide])
        change = self.equation.change(symmetry.others(wide, order), t, x, self.t0, self.t1)
        # A generic direction holds 1/sqrt(n) of a vector.
        weights = np.repeat([1.0, np.sqrt((len(basis) - rank) / max(probes, 1))], [rank, probes])
        for _ in range(order - 1):
            change, weights = change * weights, weights[..., None]
        seen, unseen = np.hsplit(_outside(unfold(change), basis), [rank * (rank + probes) ** (order - 2)])
        return seen, unseen

    def _judge(
        self, seen: Sequence[np.ndarray], unseen: Sequence[np.ndarray], size: float
    ) -> tuple[float, np.ndarray]:
        """Count a round, and return its relative leak and all the leaks side by side."""
        inner, outer = (max(map(norm, blocks), default=0.0) for blocks in (seen, unseen))
        size = self._size(max(size, outer))
        leak = np.sqrt(self.start.order) * np.hypot(inner, outer) / size
        if outer > inner and leak > self.tolerance and self.probes < len(self.start.basis):
            # A rank that grows is no sign of a long step, and p probes reveal only p directions of it.
            self.probes *= 2
        else:
            self.rounds += 1
        return leak, np.hstack([*seen, *unseen]) / size

    def _widened(self, basis: np.ndarray, leaks: np.ndarray, kept: float) -> np.ndarray:
        # d directions more than the tolerance asks for: something small may be about to grow.
        return _extended(basis, leaks, kept * self.tolerance, self.start.order)

    def _solved_in(self, basis: np.ndarray) -> SymmetricTucker:
        """Return the result of the Galerkin step in a basis that holds the start."""
        core = coordinates(self.start, self.symmetry.modes(basis, self.start.order))
        return factored(self.galerkin_step(core, [basis], self.t0, self.t1), basis, self.symmetry)

    def _is_over(self, leak: float, basis: np.ndarray) -> bool:
        return leak <= self.tolerance or self.rounds >= MOST_ROUNDS or basis.shape[1] > self.most_width


@dataclass
class _ByResiduals(_Closing):
    """The new basis spans U_0 and the path of K. The leak is the residual of the Galerkin step in it."""

    cores: list[tuple[float, np.ndarray]] = field(default_factory=list)

    def take(self) -> tuple[SymmetricTucker, float]:
        y = self.advance(self.t0, self.t1)
        while True:
            seen, unseen = zip(*(self._residual(t, core, y.basis) for t, core in self.cores), strict=True)
            leak, leaks = self._judge(seen, unseen, y.norm())
            if self._is_over(leak, y.basis):
                return y, leak
            y = self._solved_in(self._widened(y.basis, leaks, _KEPT))

    def k_step(
        self, k: np.ndarray, frame: np.ndarray, bases: Sequence[np.ndarray], group: int, t0: float, t1: float
    ) -> np.ndarray:
        basis = bases[group]
        if basis.shape[1] == len(basis):
            return basis
        path = [x for _, x in self.equation.path(self._k_space(basis, frame), k, t0, self._times(basis))]
        return self._widened(
            basis, _outside(np.hstack(path), basis) / self._size(norm(path[-1])), _KEPT_UNDER_F
        )

    def galerkin_step(
        self, core: np.ndarray, bases: Sequence[np.ndarray], t0: float, t1: float
    ) -> np.ndarray:
        self.cores = self.equation.path(self._core_space(bases[0]), core, t0, self._times(bases[0]))
        return self.cores[-1][1]


@dataclass
class _ByKSteps(_Closing):
    """The leak is that of a K-step through the whole basis, in which a stiff F damps what it should."""

    def take(self) -> tuple[SymmetricTucker, float]:
        equation, start, t0 = self.equation, self.start, self.t0
        basis, source, tolerance = start.basis, equation.source_basis(), equation.tolerance
        if source is not None:
            basis = _joined(basis, source)
            basis = self._with_krylov_basis(basis) if start.norm() else basis
        while True:
            space = self._k_space(basis, None)
            path = equation.path(space, coordinates(start, space.bases), t0, self._times(basis))
            end, size = path[-1][1], self._size(norm(path[-1][1]))
            # The tolerance of a substep is relative to its start, if that is the larger.
            equation.tolerance = tolerance * size / max(size, start.norm())
            # What has decayed by the end matters in proportion to its own size.
            seen = [_outside(unfold(k), basis) * (size / max(size, norm(k))) for _, k in path]
            cores = [(t, multiply(k, [basis.conj().T])) for t, k in path if source is None]
            leak, leaks = self._judge(seen, [self._residual(t, c, basis)[1] for t, c in cores], norm(end))
            dual, basis = equation.dual(basis), self._widened(basis, leaks, _KEPT)
            if self._is_over(leak, basis):
                y = self._solved_in(basis)
                # The substeps agree unless the basis misses K between the samples, or a user's solver errs.
                gap = norm(coordinates(y, self.symmetry.others(dual, y.order)) - end) / self._size(y.norm())
                if self._is_over(max(leak, gap), basis) or source is None:
                    return y, max(leak, gap)
            if source is not None and (leak <= self.tolerance or (start.norm() and self.rounds > 1)):
                basis = self._with_krylov_basis(basis)

    def _with_krylov_basis(self, basis: np.ndarray) -> np.ndarray:
        """Add all that K passes through. A few values of it do not span a start that decays or drifts."""
        space = self._k_space(basis, None)
        return _joined(
            basis, self.equation.reach(space, coordinates(self.start, space.bases), self.t0, self.t1)
        )


def _joined(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Append what the orthonormal columns have outside the basis."""
    return _extended(basis, _outside(columns, basis), 10 * _NOISE, 0)


def _outside(block: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return block - basis @ (basis.conj().T @ block)


def _extended(basis: np.ndarray, block: np.ndarray, threshold: float, spare: int) -> np.ndarray:
    """Append the directions that hold `block`, which is outside the basis, to the threshold; and `spare`."""
    most = max(2 * basis.shape[1], 48)
    if spare and block.shape[1] > most:
        block = block @ (generic((block.shape[1], most)) / np.sqrt(most))
    vectors, values, _ = np.linalg.svd(block, full_matrices=False)
    count = min(np.count_nonzero(values > threshold) + spare, np.count_nonzero(values > _NOISE))
    # A second pass restores orthogonality, and drops what was only round-off inside the basis.
    return np.hstack([basis, principal_columns(_outside(vectors[:, :count], basis), 0.5)[0]])
