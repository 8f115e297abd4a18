"""A step that takes the core's operator at its start exponentially, for many bosons.

The frequencies of their core grow with its width, far beyond those at which the state changes. Lawson's
method moves the core and each slope with the frozen operator, and integrates only the change of that.
One short Lanczos process for each of these vectors serves all stages and the interpolant.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from mctdh_sym.solvers.dynamics.lawson import NODES, STAGES, LawsonStep
from mctdh_sym.solvers.dynamics.motion import Motion
from mctdh_sym.solvers.krylov import Inner, Map, arnoldi

# The core's fastest frequency times the step: from where the Lanczos processes cost less than the explicit
# steps that they replace, and up to where they converge within `_LONGEST` vectors.
STIFF_ANGLE, WIDEST_ANGLE = 4.5, 50.0
LARGEST_CORE = 2**17  # configurations; a step holds up to a hundred vectors
_LONGEST = 48
_SHORT = 2000  # entries of a vector, for which a look at the error costs as much as an iteration
_LOOKS = (np.arange(8) + 0.5) / 8  # at the defect, as fractions of the time
_KRYLOV_SHARE = 0.3  # of the error that a step may have, for each vector


class _Orbit:
    """exp(-i (H - shift) t) vector for |t| <= reach, to a tolerance if it can; `error` is absolute."""

    def __init__(
        self, operator: Map, vector: np.ndarray, reach: float, tolerance: float, inner: Inner
    ) -> None:
        size = float(inner(vector, vector).real) ** 0.5
        basis = np.empty((_LONGEST, len(vector)), complex)
        np.multiply(vector, 1 / (size or 1.0), out=basis[0])
        times, stride = -1j * reach * _LOOKS, 1 if len(vector) > _SHORT else 3
        for m, hessenberg in enumerate(arnoldi(operator, basis, inner, lanczos=True), 1):
            below = hessenberg.diagonal(-1).real
            if m % stride and m < _LONGEST and below[-1] > 0:
                continue
            self._levels, vectors, failure = lapack.dstev(hessenberg.diagonal().real, below[: max(m - 1, 1)])
            if failure:
                raise np.linalg.LinAlgError("the core's operator is not finite")
            self._modes = vectors * (size * vectors[0])
            # The error is at most the integral of the defect, which comes from the last vector alone.
            last = np.exp(np.multiply.outer(times, self._levels)).dot(self._modes[-1])
            self.error = reach * below[-1] * abs(last).sum() / len(times)
            if not self.error > tolerance:
                break
        self.mean, self._basis = hessenberg[0, 0].real, basis[:m]

    def at(self, t: float, shift: float, power: int, weight: complex) -> np.ndarray:
        """weight (H - shift)^power exp(-i (H - shift) t) vector."""
        levels = self._levels - shift
        return self._modes.dot(weight * levels**power * np.exp(-1j * t * levels)).dot(self._basis)


class StiffCoreStep(LawsonStep):
    """A `LawsonStep` for a Hermitian operator on the core, with an error that should stay below `allowed`."""

    def __init__(self, motion: Motion, t0: float, t1: float, allowed: float) -> None:
        self._tolerance, self._orbits = _KRYLOV_SHARE * allowed, dict[int, _Orbit]()
        super().__init__(motion, t0, t1)
        missed = sum(orbit.error for orbit in self._orbits.values())
        self.error = max(self.error, missed if missed > len(self._orbits) * self._tolerance else 0.0)

    def _core(self, weights: np.ndarray, fraction: float, power: int = 0, start: float = 1.0) -> np.ndarray:
        """`_Orbit.at`, summed over the first core with the weight `start` and the slopes with theirs."""
        h, first = self._t1 - self._t0, self._orbits[0]
        total = first.at(fraction * h, first.mean, power, start)
        for k in (np.flatnonzero(weights[1:]) + 1).tolist():
            total += self._orbits[k].at((fraction - NODES[k]) * h, first.mean, power, -1j * weights[k])
        return total

    def _estimate(self, weights: np.ndarray) -> np.ndarray:
        change = super()._estimate(weights)
        change[self._motion.core_place] = self._core(weights, 1.0, start=0.0)
        return change

    def _advanced(self, weights: np.ndarray, fraction: float) -> np.ndarray:
        y = super()._advanced(weights, fraction)
        y[self._motion.core_place] = self._core(weights, fraction)
        return y

    def _take_slope(self, k: int, t: float) -> None:
        super()._take_slope(k, t)
        motion, h = self._motion, self._t1 - self._t0
        if k:  # what the orbits miss stays in the slope, so the step corrects it
            vector = h * (self._slopes[k, motion.core_place] - self._core(STAGES[k], NODES[k], power=1))
        else:
            self._frozen, vector = motion.core_operator, motion.start[motion.core_place]
        reach = h * max(NODES[k], 1 - NODES[k])  # the interpolant looks back too
        self._orbits[k] = _Orbit(self._apply, vector, reach, self._tolerance, motion.space.inner)

    def _apply(self, flat: np.ndarray) -> np.ndarray:
        return self._frozen(flat.reshape(self._motion.space.shape))
