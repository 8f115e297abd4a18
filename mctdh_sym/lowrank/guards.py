"""Tests of the two assumptions that the integrator makes of F, for a few evaluations a step."""

from collections.abc import Sequence

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.equation import Equation, ExplicitEquation
from mctdh_sym.lowrank.multilinear import complete, generic, left_singular, norm, pad
from mctdh_sym.lowrank.tucker import SymmetricTucker, require_same_transpose, symmetry_of


def require_symmetry_before(equation: Equation, y: SymmetricTucker, t0: float, t1: float) -> None:
    """Refuse an F that breaks the symmetry, as far as the start of a step shows it."""
    if isinstance(equation, ExplicitEquation):
        _require_symmetric_path(equation, y, t0, t1)
    else:
        _require_symmetric_slope(equation, y, [t0])


def require_symmetry_after(equation: Equation, y: SymmetricTucker, t0: float, t1: float) -> None:
    """The same for its end."""
    if not isinstance(equation, ExplicitEquation):
        # An odd fraction of the step, where a term that vanishes at both ends does not.
        _require_symmetric_slope(equation, y, [t0 + 0.618 * (t1 - t0), t1])


def _require_symmetric_path(equation: ExplicitEquation, y: SymmetricTucker, t0: float, t1: float) -> None:
    """Refuse a given A(t) or increment without the symmetry of Y."""
    name = "A(t)" if callable(equation.problem.path) else "increment"
    # A small increment is often a difference of tensors as large as Y, and carries their round-off.
    noise = 1e-14 * y.norm()
    for weight, tensor in equation.terms(t0, t1):
        if isinstance(tensor, SymmetricTucker):
            require_same_transpose(tensor, y.hermitian, name)
        entries = tensor if isinstance(tensor, np.ndarray) else tensor.core
        symmetry_of(y).require(entries, name, noise / max(1.0, abs(weight)))


def _require_symmetric_slope(equation: Equation, y: SymmetricTucker, times: Sequence[float]) -> None:
    """Refuse an F whose value at Y lacks the symmetry of Y.

    F is seen in the basis of Y and d generic directions more, which reveal a fault outside that basis too.
    """
    basis = complete(y.basis, min(y.rank + y.order, len(y.basis)), seed=1000)
    core, symmetry = pad(y.core, basis.shape[1]), symmetry_of(y)
    restricted = equation.restrict(symmetry.modes(basis, y.order))
    for t in times:
        slope = restricted(t, core)
        if not np.isfinite(slope).all():
            raise FloatingPointError(f"F is not finite at t = {t:g}")
        defect, size = symmetry.defect(slope), norm(slope)
        if defect <= arguments.ROUND_OFF * size:
            continue
        # Near a steady state F is all cancellation. Its response to a change of Y at the level of
        # round-off shows how much of it is noise.
        nudge = symmetry.project(generic(core.shape))
        noise = norm(restricted(t, core + 1e-12 * y.norm() / norm(nudge) * nudge) - slope)
        if defect > noise:
            name = symmetry.name(y.order)
            raise ValueError(
                f"F breaks the symmetry: for a {name} Y, F(t, Y) at t = {t:g} is not {name} "
                f"(the other part is about {defect / size:.0e} of its norm)"
            )


def overlooks_change(
    equation: Equation, y0: SymmetricTucker, y1: SymmetricTucker, t0: float, t1: float
) -> bool:
    """Tell whether a step left rank unused although F points out of the old and the new basis.

    The K-step sees F only through the old basis. A start of zero in coordinate vectors, with a source
    elsewhere, would stay zero.
    """
    if equation.chooses_spare_vectors:
        return False
    size, order, symmetry = len(y1.basis), y1.order, symmetry_of(y1)
    # No skew matrix has odd rank, and no antisymmetric tensor has rank d + 1.
    unreachable = y1.sign == -1 and (y1.rank % 2 == 1 if order == 2 else y1.rank == order + 1)
    values = y1.singular_values()
    if values[-2 if unreachable else -1] > 1e-14 * values[0]:
        return False
    vectors, values = left_singular(np.hstack([y1.basis, y0.basis]))
    both = vectors[:, values > 1e-8]
    used = both.shape[1]
    if used + order > size:
        return False
    probes = complete(both, used + order, seed=2000)[:, used:]
    if isinstance(equation, ExplicitEquation):
        change = equation.increment(symmetry.modes(probes, order), t0, t1)
    else:
        restricted = equation.restrict(symmetry.modes(np.hstack([y1.basis, probes]), order))
        slope = restricted(t1, pad(y1.core, y1.rank + order))
        change = (t1 - t0) * slope[(slice(y1.rank, None),) * order]
    # A generic direction holds 1/sqrt(n) of a vector, in each mode.
    return norm(change) * (size / order) ** (order / 2) > 1e-3 * y1.norm()
