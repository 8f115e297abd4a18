"""One step of order 8: the Dormand-Prince 8(5,3) pair in the interaction picture (a Lawson method)."""

from __future__ import annotations

import numpy as np
from scipy.integrate import DOP853

from mctdh_sym.solvers.motion import Motion
from mctdh_sym.solvers.system import Wave

STABLE_ANGLE = 5.0  # frequency times step; the method amplifies a mode from 5.96 on

# Rows 0-11 are the stages, row 12 is the end of the step, and rows 13-15 serve the interpolant of order 7.
_NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
_TABLEAU = np.zeros((16, 16))
_TABLEAU[:12, :12], _TABLEAU[12, :12], _TABLEAU[13:] = DOP853.A, DOP853.B, DOP853.A_EXTRA
_ESTIMATORS = np.array([DOP853.E5[:12], DOP853.E3[:12]])
_FIRST, _LAST = np.eye(16)[[0, 12]]
_INTERPOLANT = np.vstack([_TABLEAU[12], _FIRST - _TABLEAU[12], 2 * _TABLEAU[12] - _FIRST - _LAST, DOP853.D])


class LawsonStep:
    """A step from t0 to t1.

    Attributes:
        error: the estimated local error relative to |psi|; NaN if the step blew up.
    """

    order = 8

    def __init__(self, motion: Motion, t0: float, t1: float) -> None:
        self._motion, self._t0, self._t1 = motion, t0, t1
        self._slopes = np.empty((16, len(motion.start)), complex)
        self._known = 0
        self._evaluate(12)
        self._end = self._advanced(_TABLEAU[12, :12])
        fifth, third = motion.lengths(self._end, self._combined(_ESTIMATORS))
        self.error = float(fifth**2 / np.hypot(fifth, 0.1 * third)) if fifth else 0.0

    def _combined(self, weights: np.ndarray) -> np.ndarray:
        total = weights.dot(self._slopes[: weights.shape[-1]].view(float)).view(complex)
        total *= -1j * (self._t1 - self._t0)
        return total

    def _advanced(self, weights: np.ndarray) -> np.ndarray:
        y = self._combined(weights)
        y += self._motion.start
        return y

    def _evaluate(self, stages: int) -> None:
        t0, t1 = self._t0, self._t1
        # H may jump at either end of a step, so it is read from just inside.
        inset = min(4e-15 * max(abs(t0), abs(t1)), 0.25 * (t1 - t0))
        for k in range(self._known, stages):
            t = min(max(t0 + _NODES[k] * (t1 - t0), t0 + inset), t1 - inset)
            y = self._advanced(_TABLEAU[k, :k]) if k else self._motion.start
            self._motion.derivative(t, y, self._slopes[k])
        self._known = stages

    def wave(self, t: float) -> Wave:
        """The wave at any time within the step."""
        if t == self._t1:
            return self._motion.wave(t, self._end)
        self._evaluate(16)
        x = (t - self._t0) / (self._t1 - self._t0)
        return self._motion.wave(t, self._advanced(np.cumprod([x, 1 - x] * 3 + [x]).dot(_INTERPOLANT)))
