"""The default solver of a substep: adaptive explicit Runge-Kutta steps of order 8."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mctdh_sym.lowrank.multilinear import norm
from mctdh_sym.lowrank.problems import RightHandSide

# SciPy accepts no relative tolerance below 100 machine epsilons.
_TIGHTEST = 2.3e-14


@dataclass
class Stepping:
    """A limit on the Runge-Kutta steps of a substep, and the length that one substep hands on to the next."""

    most_steps: int = 100_000
    hands_on: bool = False
    length: float | None = None


class _BecameComplexError(Exception):
    """The right-hand side left the real numbers, and SciPy would drop the imaginary part."""


def solve_adaptive(
    rhs: RightHandSide,
    x0: np.ndarray,
    t0: float,
    times: Sequence[float],
    tolerance: float,
    stepping: Stepping,
) -> list[np.ndarray]:
    """Return x at the times for x' = rhs(t, x), with a local error of `tolerance` relative to its norm."""
    try:
        return _solve(rhs, x0, t0, times, tolerance, stepping)
    except _BecameComplexError:
        return _solve(rhs, x0.astype(complex), t0, times, tolerance, stepping)


def _solve(
    rhs: RightHandSide,
    x0: np.ndarray,
    t0: float,
    times: Sequence[float],
    tolerance: float,
    stepping: Stepping,
) -> list[np.ndarray]:
    # Imported here, since the quantum solvers load this package, and have no use for it.
    from scipy.integrate import DOP853

    def flat(t: float, x: np.ndarray) -> np.ndarray:
        slope = rhs(t, x.reshape(x0.shape))
        if np.iscomplexobj(slope) and not np.iscomplexobj(x0):
            raise _BecameComplexError
        return slope.ravel()

    *pending, t1 = times
    values: list[np.ndarray] = []
    span, size, speed = abs(t1 - t0), norm(x0), norm(flat(t0, x0))
    if not np.isfinite(speed):
        raise FloatingPointError(f"F is not finite at t = {t0:g}")
    first_step = min(span, 0.5 * size / speed) if size > 1e-4 * span * speed > 0 else span
    if stepping.length:
        first_step = span / np.ceil(span / stepping.length)
    if size == 0:
        speed = max(speed, *(norm(flat(t0 + part * (t1 - t0), x0)) for part in (0.382, 1.0)))
    # The absolute tolerance follows the data, so that the result does not depend on its units.
    scale = max(size, 1e-4 * span * speed, 1e-100) / np.sqrt(x0.size)
    # A trial step that overflows is rejected like any other.
    with np.errstate(over="ignore", invalid="ignore"):
        stepper = DOP853(
            flat,
            t0,
            x0.ravel(),
            t1,
            rtol=max(tolerance, _TIGHTEST),
            atol=tolerance * scale,
            first_step=first_step,
        )
        for count in range(stepping.most_steps):
            planned = stepper.h_abs if count else stepping.length or 0.0
            stepper.step()
            if passed := [t for t in pending[len(values) :] if abs(t - t0) < abs(stepper.t - t0)]:
                values += [x.reshape(x0.shape) for x in map(stepper.dense_output(), passed)]
            if stepper.status == "finished":
                if stepping.hands_on:
                    # The last step may have been cut short, and then says little.
                    stepping.length = max(planned, stepper.h_abs)
                return values + [stepper.y.reshape(x0.shape)] * (len(times) - len(values))
            if stepper.status == "failed":
                raise FloatingPointError(
                    f"a substep broke down at t = {stepper.t:g}: the solution or F is not finite there"
                )
    raise FloatingPointError(
        f"a substep from t = {t0:g} to {t1:g} reached only t = {stepper.t:g} in {stepping.most_steps} "
        "Runge-Kutta steps: the equation is stiff; pass an implicit or exponential solver="
    )
