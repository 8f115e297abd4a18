"""The symmetry-preserving integrator as a user calls it: one step, many steps, a retraction."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mctdh_sym.lowrank import arguments, guards
from mctdh_sym.lowrank.accuracy import integrate_to_accuracy
from mctdh_sym.lowrank.equation import Equation, as_equation
from mctdh_sym.lowrank.multilinear import complete, left_singular, pad, unfold
from mctdh_sym.lowrank.problems import Explicit, Problem, Solver
from mctdh_sym.lowrank.substeps import AugmentedSubsteps, MidpointSubsteps, PaperSubsteps
from mctdh_sym.lowrank.trajectory import Trajectory
from mctdh_sym.lowrank.truncation import needed_rank, truncate
from mctdh_sym.lowrank.tucker import SymmetricTucker, require_symmetric_tucker


def step(
    f: Problem,
    y: SymmetricTucker,
    t0: float,
    t1: float,
    *,
    order: int = 1,
    tolerance: float = 1e-10,
    solver: Solver | None = None,
    rank_tolerance: float | None = None,
    max_rank: int | None = None,
) -> SymmetricTucker:
    """Advance Y' = F(t, Y) by one step, keeping Y (anti-)symmetric or Hermitian, and of low rank.

    With the defaults this is Algorithm 1 or 2 of Ceruti and Lubich: a K-step, a QR factorization, and a
    Galerkin step in the new basis. Its error is O(t1 - t0) over a fixed time, whatever the singular values.

    Args:
        f: a function f(t, Y) on arrays of shape (n,) * d, an `Explicit`, or a `StructuredProblem` such as
            `Lyapunov`. Its values must have the symmetry of Y.
        y: Y(t0).
        t0: the start of the step.
        t1: its end, which may be earlier.
        order: 1, or 2 for the midpoint variant, which works at rank 3r and truncates.
        tolerance: the relative accuracy of the substeps. It does not bound the error of the step.
        solver: solver(rhs, x0, t0, t1) -> x(t1), to integrate the substeps x' = rhs(t, x) in place of the
            built-in methods.
        rank_tolerance: lets the rank change. The step discards at most this fraction of |Y(t1)|.
        max_rank: a limit for that rank; a `RuntimeWarning` says when it binds.

    Raises:
        ValueError: if F breaks the symmetry, or an argument is out of range.
        FloatingPointError: if a substep breaks down.

    Example:
        >>> y = SymmetricTucker.from_factor(np.array([0.6, 0.8, 0.0]))
        >>> round(step(lambda t, y: -y, y, 0, np.log(2)).norm(), 8)
        0.5
    """
    require_symmetric_tucker(y, "y")
    arguments.require_times(t0, t1)
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, got {order!r}")
    if rank_tolerance is not None:
        arguments.require_fraction(rank_tolerance, "rank_tolerance", 1e-15)
    if max_rank is not None:
        if rank_tolerance is None:
            raise ValueError("max_rank needs rank_tolerance or accuracy; without it the rank stays that of y")
        _require_max_rank(max_rank, y)
    equation = as_equation(f, y, t1 - t0, tolerance, solver)
    t0, t1 = float(t0), float(t1)
    if t0 == t1:
        return y

    guards.require_symmetry_before(equation, y, t0, t1)
    if rank_tolerance is not None:
        y1 = _adaptive_step(equation, y, t0, t1, order, rank_tolerance, max_rank or len(y.basis))
    elif order == 2:
        y1 = truncate(
            MidpointSubsteps(equation, equation.prepared(y, t1 - t0)).advance(t0, t1), y.rank, iterations=0
        )
    else:
        y1 = PaperSubsteps(equation, equation.prepared(y, t1 - t0)).advance(t0, t1)
    guards.require_symmetry_after(equation, y1, t0, t1)
    if rank_tolerance is None and guards.overlooks_change(equation, y, y1, t0, t1):
        warnings.warn(
            "the step left part of the rank unused although F points out of the basis, so it may have "
            "missed that change; start from generic spare basis vectors (SymmetricTucker.zeros, truncate), "
            "or set rank_tolerance",
            RuntimeWarning,
            stacklevel=2,
        )
    return y1


def integrate(
    f: Problem,
    y: SymmetricTucker,
    times: Sequence[float] | np.ndarray,
    *,
    steps: int | None = None,
    accuracy: float | None = None,
    **options: Any,
) -> Trajectory:
    """Integrate Y' = F(t, Y) with Y(times[0]) = y, and return Y at each of the times, the first included.

    Args:
        f: the problem, as for `step`.
        y: the initial value.
        times: two or more, strictly ascending or descending.
        steps: the number of equal steps from one of the times to the next; 1 by default.
        accuracy: in place of `steps`, the error at the last time, relative to Y there, in the Frobenius
            norm. Steps and ranks are chosen for it, and a `RuntimeWarning` says when it cannot be met.
        options: the keyword arguments of `step`; with `accuracy`, only `solver` and `max_rank`.

    Returns:
        A list, which also tells the steps and ranks that were taken.

    Example:
        >>> x = np.linspace(0, 1, 50)
        >>> rates = 3j * np.outer(x, x)
        >>> start = SymmetricTucker.from_factor(np.ones(50))
        >>> values = integrate(lambda t, y: rates * y, start, [0, 1], accuracy=1e-6)
        >>> np.allclose(values[-1].full(), np.exp(rates), atol=1e-6), values[-1].rank < 10
        (True, True)
    """
    grid = arguments.finite_array(times, "times")
    if grid.ndim != 1 or len(grid) < 2 or np.iscomplexobj(grid):
        raise ValueError(f"times must be a sequence of two or more real numbers, got {times!r}")
    if abs(np.sign(np.diff(grid)).sum()) != len(grid) - 1:
        raise ValueError("times must be strictly ascending or strictly descending")
    require_symmetric_tucker(y, "y")
    if accuracy is not None:
        given = {name for name, value in {"steps": steps, **options}.items() if value is not None}
        if chosen := sorted(given & {"steps", "order", "tolerance", "rank_tolerance"}):
            raise ValueError(f"give either accuracy or {' and '.join(chosen)}: accuracy chooses that itself")
        if unknown := sorted(given - {"solver", "max_rank"}):
            raise TypeError(f"integrate() got an unexpected keyword argument {unknown[0]!r}")
        if (max_rank := options.get("max_rank")) is not None:
            _require_max_rank(max_rank, y)
        return integrate_to_accuracy(f, y, grid.tolist(), accuracy, options.get("solver"), max_rank)
    steps = 1 if steps is None else steps
    arguments.require_count(steps, "steps")
    values, taken = [y], [(grid[0], y.rank)]
    for start, end in pairwise(grid):
        for t0, t1 in pairwise(np.linspace(start, end, steps + 1)):
            y = step(f, y, t0, t1, **options)
            taken.append((t1, y.rank))
        values.append(y)
    return Trajectory(values, taken)


def retract(y: SymmetricTucker, increment: np.ndarray | SymmetricTucker) -> SymmetricTucker:
    """Approximate Y + B at the rank of Y, by one step of the integrator for Y' = B from t = 0 to 1.

    For B in the tangent space at Y the distance to Y + B is O(|B|^2).

    Args:
        y: the point Y.
        increment: B, with the shape and symmetry of Y, as an array or factored.

    Example:
        >>> y = SymmetricTucker.from_factor(np.array([1.0, 0.0]))
        >>> retract(y, np.array([[0.0, 0.01], [0.01, 0.0]])).full().round(4)
        array([[1.e+00, 1.e-02],
               [1.e-02, 1.e-04]])
    """
    if callable(increment):
        raise TypeError("increment must be an array or a SymmetricTucker, got a function")
    return step(Explicit(increment), y, 0.0, 1.0)


def _require_max_rank(max_rank: int, y: SymmetricTucker) -> None:
    arguments.require_count(max_rank, "max_rank")
    arguments.require_room(max_rank, y.order, y.sign, "max_rank")


def _adaptive_step(
    equation: Equation, y: SymmetricTucker, t0: float, t1: float, order: int, tolerance: float, max_rank: int
) -> SymmetricTucker:
    """Step in an enlarged basis and truncate; repeat from a wider start while the rank fills it.

    The start gets d generic basis vectors with a zero core, through which the K-step sees the parts of F
    that are orthogonal to Y. A K of p columns cannot reveal a rank above p, hence the repetition.
    """
    substeps = AugmentedSubsteps if order == 1 else MidpointSubsteps
    size, basis = len(y.basis), y.basis
    while True:
        width = min(basis.shape[1] + y.order, size)
        start = replace(y, core=pad(y.core, width), basis=complete(basis, width))
        wide = substeps(equation, equation.prepared(start, t1 - t0, tolerance)).advance(t0, t1)
        rank = min(needed_rank(wide.singular_values(), y.order, y.sign, tolerance), wide.rank)
        if rank < width or width == size or width > max_rank:
            break
        reached = wide.basis @ left_singular(unfold(wide.core))[0][:, :rank]
        new = left_singular(reached - y.basis @ (y.basis.conj().T @ reached))[0][:, : rank - y.rank]
        basis = np.hstack([y.basis, np.linalg.qr(np.hstack([y.basis, new]))[0][:, y.rank :]])
    if rank > max_rank:
        warnings.warn(
            f"max_rank = {max_rank} is too small for rank_tolerance = {tolerance:g}",
            RuntimeWarning,
            stacklevel=3,
        )
    return truncate(wide, min(rank, max_rank), iterations=0)
