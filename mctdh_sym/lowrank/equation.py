"""A problem of any kind, reduced to what the integrators need: its flow on a linear space of tensors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.multilinear import Bases, adjoints, multiply, symmetrize, unfold
from mctdh_sym.lowrank.ode import solve_adaptive
from mctdh_sym.lowrank.problems import Explicit, Problem, RightHandSide, Solver
from mctdh_sym.lowrank.tucker import SymmetricTucker, as_tensor, coordinates


@dataclass(frozen=True)
class Subspace:
    """The tensors Ten_mode(x Q^T) x_i U_i, or x x_i U_i without a frame: where a substep takes place.

    Attributes:
        bases: U_i; None in the mode of a K-step.
        frame: Q, with a row for each index of the other modes.
        mode: the mode that the rows of x belong to.
        sign: the symmetry of x in a Galerkin step of the symmetric integrator, else None.
    """

    bases: Bases
    frame: np.ndarray | None = None
    mode: int = 0
    sign: int | None = None

    def expand(self, x: np.ndarray) -> np.ndarray:
        if self.frame is None:
            return x
        ranks = [u.shape[1] for mode, u in enumerate(self.bases) if mode != self.mode and u is not None]
        return np.moveaxis((x @ self.frame.T).reshape(len(x), *ranks), 0, self.mode)

    def reduce(self, tensor: np.ndarray) -> np.ndarray:
        if self.frame is not None:
            return unfold(tensor, self.mode) @ self.frame.conj()
        # Round-off without the symmetry can outgrow the solution, even within one long step.
        return tensor if self.sign is None else symmetrize(tensor, self.sign)


class Equation:
    """Y' = F(t, Y) for a function on full arrays or a structured problem."""

    # Whether `prepared` picks spare basis vectors that suit the problem.
    chooses_spare_vectors = False

    def __init__(self, problem: Any, shape: tuple[int, ...], tolerance: float, solver: Solver | None) -> None:
        self.problem, self.shape, self.tolerance, self.solver = problem, shape, tolerance, solver

    def prepared(self, y: SymmetricTucker, h: float, resolved: float = 0.0) -> SymmetricTucker:
        """Return Y, factored as suits a step of length h. Y is known to the relative error `resolved`."""
        return y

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
        restricted = self.restrict(space.bases)

        def rhs(t: float, x: np.ndarray) -> np.ndarray:
            slope = space.reduce(restricted(t, space.expand(x)))
            return -slope if negated else slope

        if self.solver is None:
            return solve_adaptive(rhs, x0, t0, t1, self.tolerance)
        # A solver that keeps the type of its start, as SciPy's do, must get a complex one for a complex F.
        start = x0.astype(np.result_type(x0, rhs(t0, x0)))
        x1 = _returned(self.solver(rhs, start, t0, t1), x0.shape, "solver")
        if not np.isfinite(x1).all():
            raise FloatingPointError(f"solver returned values that are not finite at t = {t1:g}")
        return x1

    def reach(self, space: Subspace, k0: np.ndarray, t0: float, t1: float) -> np.ndarray:
        """Return columns whose span holds K(t1): K(t1) itself, unless the solver has a better span."""
        return self.flow(space, k0, t0, t1)


class ExplicitEquation(Equation):
    """Y' = A'(t) for a given A(t). It lives for one step, and evaluates A once at each time."""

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


class SelfSolving(ABC):
    """A built-in structured problem that brings its own solvers for the substeps."""

    @abstractmethod
    def _equation(self, shape: tuple[int, ...], tolerance: float, solver: Solver | None) -> Equation:
        """Return the equation for a Y of this shape."""


def as_equation(f: Problem, shape: tuple[int, ...], tolerance: float, solver: Solver | None) -> Equation:
    """Check a caller's problem and settings, and choose how its substeps are solved."""
    arguments.require_fraction(tolerance, "tolerance", 1e-15)
    if solver is not None and not callable(solver):
        raise TypeError(f"solver must be a function solver(rhs, x0, t0, t1), got {solver!r}")
    if isinstance(f, Explicit):
        return ExplicitEquation(f, shape)
    if isinstance(f, SelfSolving):
        return f._equation(shape, tolerance, solver)
    if not (callable(f) or hasattr(f, "restrict")):
        raise TypeError(
            f"f must be a function f(t, Y), an Explicit or a structured problem, got {type(f).__name__}"
        )
    return Equation(f, shape, tolerance, solver)


def _returned(value: object, shape: tuple[int, ...], name: str) -> np.ndarray:
    array = arguments.as_array(value, f"the value of {name}")
    if array.shape != shape:
        raise ValueError(f"{name} must return an array of shape {shape}, got {array.shape}")
    return array
