"""A problem of any kind, reduced to what the integrators need: its flow on a linear space of tensors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.multilinear import Bases, adjoints, multiply, unfold
from mctdh_sym.lowrank.ode import Stepping, solve_adaptive
from mctdh_sym.lowrank.problems import Explicit, Problem, RightHandSide, Solver
from mctdh_sym.lowrank.symmetry import Symmetry
from mctdh_sym.lowrank.tucker import SymmetricTucker, Tucker, as_tensor, coordinates

# A step is some hundred operations on its factors.
STEP_ROUND_OFF = 3e-14

Path = list[tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Subspace:
    """The tensors Ten_mode(x Q^T) x_i U_i, or x x_i U_i without a frame: where a substep takes place.

    Attributes:
        bases: U_i; None in the mode of a K-step.
        frame: Q, with a row for each index of the other modes.
        mode: the mode that the rows of x belong to.
        symmetry: that of x in a Galerkin step of the symmetric integrator, else None.
    """

    bases: Bases
    frame: np.ndarray | None = None
    mode: int = 0
    symmetry: Symmetry | None = None

    def expand(self, x: np.ndarray) -> np.ndarray:
        if self.frame is None:
            return x
        ranks = [u.shape[1] for mode, u in enumerate(self.bases) if mode != self.mode and u is not None]
        return np.moveaxis((x @ self.frame.T).reshape(len(x), *ranks), 0, self.mode)

    def reduce(self, tensor: np.ndarray) -> np.ndarray:
        if self.frame is not None:
            return unfold(tensor, self.mode) @ self.frame.conj()
        # Round-off without the symmetry can outgrow the solution, even within one long step.
        return tensor if self.symmetry is None else self.symmetry.project(tensor)


class Equation:
    """Y' = F(t, Y) for a function on full arrays or a structured problem."""

    # Whether `prepared` picks spare basis vectors that suit the problem.
    chooses_spare_vectors = False
    # Whether F may change with t, in a way that an explicit solver has to notice.
    depends_on_time = True
    # Whether the exact flow never enlarges an error, so that the errors of the steps at most add up.
    is_contractive = False
    # Whether a substep of any length has no more than the error that it was asked for.
    has_exact_substeps = False

    def __init__(self, problem: Any, shape: tuple[int, ...], tolerance: float, solver: Solver | None) -> None:
        self.problem, self.shape, self.tolerance, self.solver = problem, shape, tolerance, solver
        self.stepping = Stepping()

    @property
    def may_be_stiff(self) -> bool:
        """Whether its substeps can be far longer than its fastest time scale."""
        return self.solver is not None

    def prepared(self, y: SymmetricTucker, h: float, resolved: float = 0.0) -> SymmetricTucker:
        """Return Y, factored as suits a step of length h. Y is known to the relative error `resolved`."""
        return y

    def dual(self, basis: np.ndarray) -> np.ndarray:
        """Return Z with Z^H U = I, such that the substeps project by U Z^H."""
        return basis

    def source_basis(self) -> np.ndarray | None:
        """Return columns that span the part of F outside the tangent space at any Y, if they are known."""
        return None

    def round_off(self, y: SymmetricTucker, h: float) -> float:
        """Return the relative error below which no step of length h that ends in Y can be judged."""
        return STEP_ROUND_OFF

    def drift(self, y0: SymmetricTucker, y1: SymmetricTucker) -> float:
        """Return the relative change from Y_0 to Y_1 of a quantity that the equation conserves."""
        return 0.0

    def restrict(self, bases: Bases) -> RightHandSide:
        """Return (t, X) -> F(t, X x_i U_i) x_i U_i^H."""
        if hasattr(self.problem, "restrict"):
            restricted = self.problem.restrict(tuple(bases))
            return lambda t, x: _returned(restricted(t, x.copy()), x.shape, "the restricted F")
        back = adjoints(bases)
        return lambda t, x: multiply(_returned(self.problem(t, multiply(x, bases)), self.shape, "F"), back)

    def flow(
        self, space: Subspace, x0: np.ndarray, t0: float, t1: float, *, negated: bool = False
    ) -> np.ndarray:
        """Integrate the equation, or Y' = -F if `negated`, projected on the space."""
        return self._solve(space, x0, t0, [t1], negated)[0]

    def path(self, space: Subspace, x0: np.ndarray, t0: float, times: Sequence[float]) -> Path:
        """Return the flow at the last of the times, after samples on the way: the others, if it needs any."""
        return list(zip(times, self._solve(space, x0, t0, times, False), strict=True))

    def change(self, bases: Bases, t: float, x: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """Return (t1 - t0) times the restricted F at (t, X)."""
        return (t1 - t0) * self.restrict(bases)(t, x)

    def _solve(
        self, space: Subspace, x0: np.ndarray, t0: float, times: Sequence[float], negated: bool
    ) -> list[np.ndarray]:
        restricted = self.restrict(space.bases)
        if self.solver is not None and space.symmetry == Symmetry(hermitian=True):
            # A solver may take a complex Jacobian, which the Hermitian part of a matrix does not have.
            space = replace(space, symmetry=None)

        def rhs(t: float, x: np.ndarray) -> np.ndarray:
            slope = space.reduce(restricted(t, space.expand(x)))
            return -slope if negated else slope

        if self.solver is None:
            return solve_adaptive(rhs, x0, t0, times, self.tolerance, self.stepping)
        # A solver that keeps the type of its start, as SciPy's do, must get a complex one for a complex F.
        path = [x0.astype(np.result_type(x0, rhs(t0, x0)))]
        for start, end in pairwise([t0, *times]):
            path.append(_returned(self.solver(rhs, path[-1].copy(), start, end), x0.shape, "solver"))
            if not np.isfinite(path[-1]).all():
                raise FloatingPointError(f"solver returned values that are not finite at t = {end:g}")
        return path[1:]

    def reach(self, space: Subspace, k0: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """Return columns whose span holds K(t1): K(t1) itself, unless the solver has a better span."""
        return self.flow(space, k0, t0, t1)


class ExplicitEquation(Equation):
    """Y' = A'(t) for a given A(t). It lives for one step, and evaluates A once at each time."""

    depends_on_time = False
    is_contractive = has_exact_substeps = True

    def __init__(self, problem: Explicit, shape: tuple[int, ...]) -> None:
        super().__init__(problem, shape, 0.0, None)
        self._values: dict[float, np.ndarray | SymmetricTucker] = {}

    def terms(self, t0: float, t1: float) -> list[tuple[float, np.ndarray | SymmetricTucker]]:
        """Return the weights and tensors that sum to A(t1) - A(t0)."""
        path = self.problem.path
        for t in (t0, t1) if callable(path) else (1.0,):
            if t not in self._values:
                value, name = (path(t), f"A({t:g})") if callable(path) else (path, "increment")
                self._values[t] = as_tensor(value, self.shape, name)
        if callable(path):
            return [(1.0, self._values[t1]), (-1.0, self._values[t0])]
        return [(t1 - t0, self._values[1.0])]

    def increment(self, bases: Bases, t0: float, t1: float) -> np.ndarray:
        """Return (A(t1) - A(t0)) x_i U_i^H."""
        return np.sum([weight * coordinates(tensor, bases) for weight, tensor in self.terms(t0, t1)], axis=0)

    def restrict(self, bases: Bases) -> RightHandSide:
        if callable(self.problem.path):
            raise TypeError("this method needs the derivative A'(t): pass it as a function f(t, Y)")
        slope = self.increment(bases, 0.0, 1.0)
        return lambda t, x: slope

    def flow(
        self, space: Subspace, x0: np.ndarray, t0: float, t1: float, *, negated: bool = False
    ) -> np.ndarray:
        change = space.reduce(self.increment(space.bases, t0, t1))
        return x0 - change if negated else x0 + change

    def path(self, space: Subspace, x0: np.ndarray, t0: float, times: Sequence[float]) -> Path:
        return [(times[-1], self.flow(space, x0, t0, times[-1]))]

    def change(self, bases: Bases, t: float, x: np.ndarray, t0: float, t1: float) -> np.ndarray:
        return self.increment(bases, t0, t1)


class SelfSolving(ABC):
    """A built-in structured problem that brings its own solvers for the substeps."""

    @abstractmethod
    def _equation(
        self, y: Tucker | SymmetricTucker, h: float, tolerance: float, solver: Solver | None
    ) -> Equation:
        """Return the equation for tensors like Y, and steps in the direction of h."""


def as_equation(
    f: Problem, y: Tucker | SymmetricTucker, h: float, tolerance: float, solver: Solver | None
) -> Equation:
    """Check a caller's problem and settings, and choose how its substeps are solved."""
    arguments.require_fraction(tolerance, "tolerance", 1e-15)
    if solver is not None and not callable(solver):
        raise TypeError(f"solver must be a function solver(rhs, x0, t0, t1), got {solver!r}")
    if isinstance(f, Explicit):
        return ExplicitEquation(f, y.shape)
    if isinstance(f, SelfSolving):
        return f._equation(y, h, tolerance, solver)
    if not (callable(f) or hasattr(f, "restrict")):
        raise TypeError(
            f"f must be a function f(t, Y), an Explicit or a structured problem, got {type(f).__name__}"
        )
    return Equation(f, y.shape, tolerance, solver)


def _returned(value: object, shape: tuple[int, ...], name: str) -> np.ndarray:
    array = arguments.as_array(value, f"the value of {name}")
    if array.shape != shape:
        raise ValueError(f"{name} must return an array of shape {shape}, got {array.shape}")
    return array
