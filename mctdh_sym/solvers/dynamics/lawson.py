"""One step of order 5: the 7-stage pair of Bogacki and Shampine (1996) in the interaction picture.

A step does not resolve the phases of the shortest waves on a fine grid. This pair has positive weights and
small coefficients, so it leaves those waves alone. Pairs of order 8 amplify their rounding errors until
the grid spacing limits the step.
"""

from __future__ import annotations

import numpy as np

from mctdh_sym.solvers.dynamics.motion import Motion
from mctdh_sym.state import State

STABLE_ANGLE = 1.6  # frequency times step, up to which a mode is not amplified
# The spread of a packet's energy times the step, up to which a stage sees it meet another or a barrier:
# the stages are at most a quarter step apart, and an overlap of Gaussians falls as exp(-(2 spread t)^2).
SIGHTED_ANGLE = 6.0

# Rows 0-6 are the stages. Row 7 is the end of the step, whose slope only the interpolant needs.
_ROWS = [
    [],
    [1 / 6],
    [2 / 27, 4 / 27],
    [183 / 1372, -162 / 343, 1053 / 1372],
    [68 / 297, -4 / 11, 42 / 143, 1960 / 3861],
    [597 / 22528, 81 / 352, 63099 / 585728, 58653 / 366080, 4617 / 20480],
    [174197 / 959244, -30942 / 79937, 8152137 / 19744439, 666106 / 1039181, -29421 / 29068, 482048 / 414219],
    [587 / 8064, 0, 4440339 / 15491840, 24353 / 124800, 387 / 44800, 2152 / 5985, 7267 / 94080],
]
STAGES = [np.array(row) for row in _ROWS]
NODES = [sum(row) for row in _ROWS]
_ESTIMATOR = np.array([-3 / 1280, 0, 6561 / 632320, -343 / 20800, 243 / 12800, -1 / 95])
# That estimate does not see the last quarter of the step. This one does, for one more slope, which is spent
# where the slope rises so steeply in that quarter that something new may have begun.
_LATE_ESTIMATOR = np.append(STAGES[7], 0) - np.array(
    [2479 / 34992, 0, 123 / 416, 612941 / 3411720, 43 / 1440, 2272 / 6561, 79937 / 1113912, 3293 / 556956]
)
ESTIMATORS = _ESTIMATOR, _LATE_ESTIMATOR
STEEP_RISE = 2.0


def _interpolant() -> np.ndarray:
    """The weights at a fraction x of the step, as coefficients of x to x^5.

    They meet the conditions of order 4, and integrate a polynomial of degree 4 exactly.
    """
    a, c = np.array([np.pad(row, (0, 8 - len(row))) for row in STAGES]), np.array(NODES)
    trees = [(c**k, k + 1, k + 1) for k in range(5)]
    trees += [(a @ c, 3, 6), (c * (a @ c), 4, 8), (a @ c**2, 4, 12), (a @ a @ c, 4, 24)]
    targets = [np.eye(5)[order - 1] / density for _, order, density in trees]
    return np.linalg.lstsq(np.array([tree[0] for tree in trees]), np.array(targets), rcond=1e-12)[0]


_INTERPOLANT, _POWERS = _interpolant(), np.arange(1, 6)


def weights_at(fraction: float) -> np.ndarray:
    """Those of the eight slopes, at a fraction of the step."""
    return _INTERPOLANT.dot(fraction**_POWERS)


def inset(t0: float, t1: float) -> float:
    """H may jump at either end of a step, so it is read from so far inside."""
    return min(4e-15 * max(abs(t0), abs(t1)), 0.1 * (t1 - t0))


class LawsonStep:
    """A step from t0 to t1.

    Args:
        slopes: an array (8, length) to overwrite, from a step that is no longer needed.

    Attributes:
        error: the local error of the embedded method of order 4, relative to |psi|; NaN after a blow-up.
    """

    order = 5

    def __init__(self, motion: Motion, t0: float, t1: float, slopes: np.ndarray | None = None) -> None:
        self._motion, self._t0, self._t1 = motion, t0, t1
        self._slopes = np.empty((8, len(motion.start)), complex) if slopes is None else slopes
        self._real_slopes, self._known = self._slopes.view(float), 0
        self._evaluate(7)
        self._end = self._advanced(STAGES[7], 1.0)
        self._densities = motion.densities(self._end)
        self.error = motion.length(self._end, self._densities, self._estimate(_ESTIMATOR))
        before, last = map(motion.square, self._slopes[5:7])
        if last > STEEP_RISE**2 * before:
            self._evaluate(8)
            self.error = max(
                self.error, motion.length(self._end, self._densities, self._estimate(_LATE_ESTIMATOR))
            )

    def _combined(self, weights: np.ndarray) -> np.ndarray:
        total = weights.dot(self._real_slopes[: len(weights)]).view(complex)
        total *= -1j * (self._t1 - self._t0)
        return total

    _estimate = _combined

    def _advanced(self, weights: np.ndarray, fraction: float) -> np.ndarray:
        """The vector at a fraction of the step, from the weights of the slopes there."""
        y = self._combined(weights)
        y += self._motion.start
        return y

    def _evaluate(self, stages: int) -> None:
        t0, t1, gap = self._t0, self._t1, inset(self._t0, self._t1)
        for k in range(self._known, stages):
            t = t1 - gap if k >= 6 else t0 + (NODES[k] * (t1 - t0) or gap)
            self._take_slope(k, t)
        self._known = stages

    def _take_slope(self, k: int, t: float) -> None:
        y = self._advanced(STAGES[k], NODES[k]) if k else self._motion.start
        self._motion.derivative(t, y, self._slopes[k])

    def state(self, t: float) -> State:
        """The state at any time within the step."""
        if t == self._t1:
            return self._motion.state(t, self._end, self._densities)
        self._evaluate(8)
        fraction = (t - self._t0) / (self._t1 - self._t0)
        y = self._advanced(weights_at(fraction), fraction)
        return self._motion.state(t, y, self._motion.densities(y))
