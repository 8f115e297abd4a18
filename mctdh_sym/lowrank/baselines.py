"""The integrators that Ceruti and Lubich compare with. They work on any matrix or Tucker tensor."""

from collections.abc import Sequence

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.equation import Equation, Subspace, as_equation
from mctdh_sym.lowrank.multilinear import multiply, unfold
from mctdh_sym.lowrank.problems import Problem, Solver
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.lowrank.tucker import SymmetricTucker, Tucker


def projector_splitting_step(
    f: Problem,
    y: Tucker | SymmetricTucker,
    t0: float,
    t1: float,
    *,
    order: int = 1,
    tolerance: float = 1e-10,
    solver: Solver | None = None,
) -> Tucker:
    """Advance Y' = P(Y) F(t, Y) by one step of the projector-splitting integrator.

    For a matrix this is the K-, S- and L-step; for a tensor, a K- and an S-step for each mode and then
    a step for the core. It does not keep a symmetry. The S-steps integrate -F, which is unstable for a
    stiff dissipative F.

    Args:
        f: the problem, as for `step`; it need have no symmetry.
        y: Y(t0).
        t0: the start of the step.
        t1: its end.
        order: 1 for the Lie-Trotter splitting, 2 for the Strang splitting.
        tolerance: the relative accuracy of the substeps.
        solver: as for `step`.
    """
    y = _as_tucker(y)
    arguments.require_times(t0, t1)
    if order not in (1, 2):
        raise ValueError(f"order must be 1 (Lie-Trotter) or 2 (Strang), got {order!r}")
    splitting = _Splitting(as_equation(f, y, t1 - t0, tolerance, solver), y)
    if t0 == t1:
        return y
    if order == 1:
        splitting.sweep(t0, t1)
    else:
        splitting.sweep(t0, (t0 + t1) / 2)
        splitting.sweep((t0 + t1) / 2, t1, reverse=True)
    return Tucker(splitting.core, tuple(splitting.bases))


class _Splitting:
    """The factors of Y as the substeps change them."""

    def __init__(self, equation: Equation, y: Tucker) -> None:
        self.equation, self.core, self.bases = equation, y.core, list(y.bases)

    def sweep(self, t0: float, t1: float, reverse: bool = False) -> None:
        is_matrix = self.core.ndim == 2
        if reverse and not is_matrix:
            self.core = self.equation.flow(Subspace(self.bases), self.core, t0, t1)
        for mode in range(self.core.ndim)[:: -1 if reverse else 1]:
            # For a matrix, the last S-step and the core step are the same projection, and cancel.
            self._update_mode(mode, t0, t1, reverse, with_s_step=not (is_matrix and mode == 1))
        if not reverse and not is_matrix:
            self.core = self.equation.flow(Subspace(self.bases), self.core, t0, t1)

    def _update_mode(self, mode: int, t0: float, t1: float, reverse: bool, with_s_step: bool) -> None:
        frame, s = thin_qr(unfold(self.core, mode).T)
        s = s.T
        if with_s_step and reverse:
            s = self.equation.flow(Subspace(self.bases, frame, mode), s, t0, t1, negated=True)
        space = Subspace(_without(self.bases, mode), frame, mode)
        self.bases[mode], s = thin_qr(self.equation.flow(space, self.bases[mode] @ s, t0, t1))
        if with_s_step and not reverse:
            s = self.equation.flow(Subspace(self.bases, frame, mode), s, t0, t1, negated=True)
        self.core = space.expand(s)


def rk4_factor_step(f: Problem, y: Tucker | SymmetricTucker, t0: float, t1: float) -> Tucker:
    """Take one classical Runge-Kutta step on the Koch-Lubich equations for the factors.

        C' = F x_i U_i^H,    U_i' = (I - U_i U_i^H) Mat_i(F x_(j != i) U_j^H) Mat_i(C)^+.

    These divide by the singular values of Y, so the step has to be as small as the smallest of them; a
    longer one gives a wrong result with no warning. The new bases are made orthonormal again, which
    leaves the tensor as it is.

    Args:
        f: a function f(t, Y) on full arrays, or a structured problem.
        y: Y(t0), with a core of full rank.
        t0: the start of the step.
        t1: its end.

    Raises:
        FloatingPointError: if the core is singular or the step overflows.
    """
    y = _as_tucker(y)
    arguments.require_times(t0, t1)
    equation = as_equation(f, y, t1 - t0, 1e-10, None)
    h, start = t1 - t0, [y.core, *y.bases]

    def moved(factors: Sequence[np.ndarray], by: float, slopes: Sequence[np.ndarray]) -> list[np.ndarray]:
        result = [factor + by * slope for factor, slope in zip(factors, slopes, strict=True)]
        if not all(np.isfinite(factor).all() for factor in result):
            raise FloatingPointError(f"the Runge-Kutta step from t = {t0:g} overflowed")
        return result

    end, stage = start, start
    with np.errstate(over="ignore", invalid="ignore"):
        for node, weight, next_node in ((0, 1 / 6, 0.5), (0.5, 1 / 3, 0.5), (0.5, 1 / 3, 1), (1, 1 / 6, 0)):
            slopes = _factor_slopes(equation, t0 + node * h, stage[0], stage[1:])
            end, stage = moved(end, weight * h, slopes), moved(start, next_node * h, slopes)
        bases, triangles = zip(*(thin_qr(basis) for basis in end[1:]), strict=True)
        core = multiply(end[0], triangles)
    if not np.isfinite(core).all():
        raise FloatingPointError(f"the Runge-Kutta step from t = {t0:g} overflowed")
    return Tucker(core, bases)


def _factor_slopes(
    equation: Equation, t: float, core: np.ndarray, bases: Sequence[np.ndarray]
) -> list[np.ndarray]:
    # The bases of a stage are not orthonormal, but a structured problem is promised such: U = Q R.
    orthonormal, triangles = zip(*(thin_qr(basis) for basis in bases), strict=True)
    slopes = []
    for mode, basis in enumerate(bases):
        x = multiply(core, [basis if i == mode else r for i, r in enumerate(triangles)])
        partial = equation.restrict(_without(orthonormal, mode))(t, x)
        partial = multiply(partial, _without([r.conj().T for r in triangles], mode))
        frame, s = thin_qr(unfold(core, mode).T)
        k = unfold(partial, mode) @ frame.conj()
        try:
            slopes.append(np.linalg.solve(s, (k - basis @ (basis.conj().T @ k)).T).T)
        except np.linalg.LinAlgError:
            raise FloatingPointError(
                f"the core is singular at t = {t:g}, and the factor equations divide by it"
            ) from None
    return [partial @ bases[-1].conj(), *slopes]


def _without(matrices: Sequence[np.ndarray], mode: int) -> list[np.ndarray | None]:
    return [None if i == mode else matrix for i, matrix in enumerate(matrices)]


def _as_tucker(y: Tucker | SymmetricTucker) -> Tucker:
    if isinstance(y, SymmetricTucker):
        return Tucker(y.core, y.bases)
    if not isinstance(y, Tucker):
        raise TypeError(f"y must be a Tucker or a SymmetricTucker, got {type(y).__name__}")
    return y
