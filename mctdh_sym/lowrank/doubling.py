"""The flow of a small dense Riccati equation X' = A X + X D + Q - X G X, however stiff.

The flow over a time t is the map X -> P + E X (I + W X)^-1 F. Its four matrices come from a Taylor series
for a very short t, and composing the map with itself doubles t. Unlike the exponential of the linearised
system over the whole step, no intermediate result grows with the stiffness.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mctdh_sym.lowrank.multilinear import norm

# The series is summed where t |matrix| <= 1/16; nine terms then reach round-off.
_SHORT, _TERMS = 1 / 16, 9
# Beyond this |E| |F|, the quadratic term would have to cancel too many digits of the growth.
_MOST_GROWTH = 1e5
_MOST_REPETITIONS = 100_000


@dataclass(frozen=True)
class _Flow:
    """The map, with e = E - I and f = F - I: slow modes would be lost in the round-off of I + e."""

    p: np.ndarray
    e: np.ndarray
    w: np.ndarray
    f: np.ndarray
    detect_pole: bool

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.p + (x + self.e @ x) @ self._divide(x, np.eye(len(self.f)) + self.f)

    def doubled(self) -> _Flow:
        e, f = np.eye(len(self.e)) + self.e, np.eye(len(self.f)) + self.f
        if not self.w.any():
            p = self.p + e @ self.p @ f
            return replace(self, p=p, e=2 * self.e + self.e @ self.e, f=2 * self.f + self.f @ self.f)
        # With T = (I + W P)^-1:  E2 = E (I - P T W) E  and  F2 = F T F = F (I - T W P) F.
        tw, ep = self._divide(self.p, self.w), e @ self.p
        twe, twpf = tw @ e, tw @ self.p @ f
        return _Flow(
            self.p + ep @ self._divide(self.p, f),
            2 * self.e + self.e @ self.e - ep @ twe,
            self.w + f @ twe,
            2 * self.f + self.f @ self.f - f @ twpf,
            self.detect_pole,
        )

    def growth(self) -> float:
        return (1 + np.abs(self.e).max()) * (1 + np.abs(self.f).max())

    def _divide(self, x: np.ndarray, right: np.ndarray) -> np.ndarray:
        if not self.w.any():
            return right
        denominator = np.eye(len(self.w)) + self.w @ x
        # The formula would carry on beyond a pole. For real symmetric data W grows monotonically, so
        # a pole that was passed leaves a negative eigenvalue.
        if self.detect_pole and np.linalg.eigvals(denominator).real.min() <= 0:
            raise np.linalg.LinAlgError
        return np.linalg.solve(denominator, right)


def riccati_flow(
    a: np.ndarray,
    d: np.ndarray,
    q: np.ndarray,
    g: np.ndarray,
    x0: np.ndarray,
    time: float,
    *,
    detect_pole: bool = False,
) -> list[np.ndarray]:
    """Return X at time, time/2, time/4, ..., down to the fastest time scale and at least three values.

    Shapes: a (m, m), d (r, r), q and x0 (m, r), g (r, m).
    """
    rate = max(np.linalg.norm(a, 1), np.linalg.norm(d, 1)) + np.sqrt(norm(q) * norm(g))
    levels = int(np.ceil(np.log2(max(time * rate / _SHORT, 4))))
    is_linear = not g.any()
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            flow = _short_flow(a, d, q, g, time / 2**levels, detect_pole and not is_linear)
            path, repetitions = [flow(x0)], 0
            for _ in range(levels):
                if is_linear or flow.growth() < _MOST_GROWTH:
                    flow = flow.doubled()
                    path.append(flow(x0))
                else:
                    repetitions = max(1, 2 * repetitions)
                    path.append(_repeat(flow, path[-1], repetitions))
            if np.isfinite(norm(path[-1])):
                return path[::-1]
    except np.linalg.LinAlgError:
        pass
    raise FloatingPointError(
        f"the projected equation blows up within a step of {time:g}: so does the solution, "
        "or the step is too long, as it can be unless A + A^T is negative"
    )


def _short_flow(
    a: np.ndarray, d: np.ndarray, q: np.ndarray, g: np.ndarray, time: float, detect_pole: bool
) -> _Flow:
    # X = Y Z^-1 for the linear system (Z, Y)' = [[-D, G], [Q, A]] (Z, Y).
    generator = time * np.block([[-d, g], [q, a]])
    change = generator / _TERMS
    for term in range(_TERMS - 1, 0, -1):
        change = (generator + generator @ change) / term
    r = len(d)
    inverse = np.linalg.inv(np.eye(r) + change[:r, :r])
    w = inverse @ change[:r, r:]
    e = change[r:, r:] - change[r:, :r] @ w
    return _Flow(change[r:, :r] @ inverse, e, w, -inverse @ change[:r, :r], detect_pole)


def _repeat(flow: _Flow, x: np.ndarray, count: int) -> np.ndarray:
    for _ in range(min(count, _MOST_REPETITIONS)):
        x, previous = flow(x), x
        if not norm(x - previous) > 1e-15 * flow.growth() * norm(x):
            return x
    if count > _MOST_REPETITIONS:
        raise FloatingPointError("the step is too long for this unstable A: take shorter steps")
    return x
