"""One step of order 4: the exponential Runge-Kutta method of Krogstad (J. Comput. Phys. 203, 75, 2005).

With y = y0 + z and any linear L, the equations are z' = L z + g. Each stage takes g as a polynomial in
time, from the stages before it, and solves for z. Here that is done by Radau collocation on four nodes,
which is four solves with L and gives z at all times within the step. It is of order 7, and damps what it
does not resolve. If L holds all that is stiff, the step depends neither on the mesh nor on lmax; a state at
rest stays so at any step; and no propagator is ever inverted.
"""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyvander

from mctdh_sym.solvers.dynamics.resting import RestingMotion
from mctdh_sym.state import State

# The collocation polynomial is sum_kj x^k _POWERS[k - 1, j] w_j at the fraction x of the step, where
# (_POLES[j] - h L) w_j = h sum_k _LOADS[j, k] g_k for g = sum_k g_k x^k.
_RADAU = (legendre.legroots([0, 0, 0, -1, 1]) + 1) / 2
_VALUES = polyvander(_RADAU, 4)
_POLES, _MODES = np.linalg.eig((_VALUES[:, :4] * np.arange(1, 5)) @ np.linalg.inv(_VALUES[:, 1:]))
_POWERS, _LOADS = np.linalg.solve(_VALUES[:, 1:], _MODES), np.linalg.solve(_MODES, _VALUES[:, :3])

# For each stage: its time, and the coefficients of 1, x and x^2 in g from the values of g so far.
# The last is the step itself. It is probed at one more time, for the error.
_STAGES = [
    (0.5, np.array([[1], [0], [0]])),
    (0.5, np.array([[1, 0], [-4, 4], [0, 0]])),
    (1.0, np.array([[1, 0, 0], [-2, 0, 2], [0, 0, 0]])),
    (0.75, np.array([[1, 0, 0, 0], [-3, 2, 2, -1], [2, -2, -2, 2]])),
]
_DEFECT = np.append(-(_STAGES[-1][0] ** np.arange(3)) @ _STAGES[-1][1], 1)
_DEFECT_SHARE = 0.05  # of the defect, as an error; atoms in pulses then end 0.03 to 1 times the tolerance off

# The collocation is off by prod_j hL / (hL - _POLES[j]) / 70 times its highest coefficient.
_FRACTIONS = np.array([-(p**4) / math.prod(p - q for q in _POLES if q != p) for p in _POLES])
_COLLOCATION_SHARE = 1 / 70

_WEAK = 3e-3  # the amplitude of a motion, below which the tolerance shrinks with it
_MOST_WEIGHT = 100  # by which it shrinks at most: a state at rest moves by its residual


def _weights(x: float) -> np.ndarray:
    return (x ** np.arange(1, 5)).dot(_POWERS)


class ExponentialStep:
    """A step from t0 to t1.

    Attributes:
        error: the local error of a method of order 3, relative to |psi|; NaN after a blow-up.
    """

    order = 4

    def __init__(self, motion: RestingMotion, t0: float, t1: float) -> None:
        self._motion, self._t0, self._t1, h = motion, t0, t1, t1 - t0
        # H may jump at either end of a step, so it is read from just inside.
        inset = min(4e-15 * max(abs(t0), abs(t1)), 0.1 * h)
        forcing = np.empty((5, len(motion.start)), complex)  # h g
        motion.derivative(t0 + inset, motion.start, forcing[0])
        forcing[0] *= -1j * h
        solve, self._turns = motion.resolvents(_POLES, h), [motion.turns]
        for k, (x, polynomial) in enumerate(_STAGES, 1):
            loads, weights = _LOADS.dot(polynomial), _weights(x)
            self._modes = solve(loads.dot(forcing[:k]))
            motion.derivative(min(t0 + x * h, t1 - inset), self._advanced(x), forcing[k])
            self._turns.append(motion.turns)
            forcing[k] *= -1j * h
            forcing[k] -= (weights * _POLES).dot(self._modes) - weights.dot(loads).dot(forcing[:k])
        self._end = self._advanced(1.0)
        self._densities = motion.densities(self._end)
        sources = np.array(
            [_DEFECT_SHARE * _DEFECT.dot(forcing), _COLLOCATION_SHARE * _POWERS[-1].dot(self._modes)]
        )
        filters = np.column_stack([_weights(1.0) * _LOADS[:, 0], _FRACTIONS])
        change = solve(filters.dot(sources)).sum(axis=0) + sources[1]
        # The spectra of a weak field see only what moves, so the error counts relative to that.
        moved = motion.length(self._end, self._densities, np.append((self._end - motion.start)[:-1], 0))
        weight = _WEAK * min(h * motion.frequency, 1) / (moved + 1e-300)
        self.error = motion.length(self._end, self._densities, change) * min(max(weight, 1), _MOST_WEIGHT)

    def _advanced(self, x: float) -> np.ndarray:
        y = _weights(x).dot(self._modes)
        y += self._motion.start
        return y

    def orbitals(self, t: float) -> list[np.ndarray]:
        """Those at any time within the step, not orthonormalised."""
        return self._motion.orbitals(self._vector(t))

    def transport(self, t: float, s: int) -> np.ndarray:
        """The matrix by which the parts of the orbitals of a species that have left mix from t0 to t."""
        h, turns = self._t1 - self._t0, [turns[s] for turns in self._turns[:-1]]
        x, (a, b, c) = (t - self._t0) / h, np.tensordot(_STAGES[-1][1], turns, 1) * (-1j * h)
        slope = b + x * c
        return scipy.linalg.expm(
            x * a + x**2 / 2 * b + x**3 / 3 * c + x**3 / 12 * (slope @ a - a @ slope)
        )  # Magnus

    def _vector(self, t: float) -> np.ndarray:
        return self._end if t == self._t1 else self._advanced((t - self._t0) / (self._t1 - self._t0))

    def state(self, t: float) -> State:
        """The state at any time within the step."""
        y = self._vector(t)
        return self._motion.state(t, y, self._densities if t == self._t1 else self._motion.densities(y))
