"""From a pair function in momentum space to its stencil on a grid.

A density that the grid resolves has no wavenumbers beyond pi/spacing. So W acts on it exactly as the stencil

    T(x) = integral of f(k) exp(ikx) d^dk / (2 pi)^d   over |k_a| < pi/spacing_a.

Gauss rules, graded towards k = 0, take the integral where f is singular there too, and leave no images.
Along a periodic axis it is the sum over the wavenumbers of the ring, whose images are real.
"""

import functools
import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from hamiltonians.errors import InputError
from hamiltonians.grids.axes.line import Line

Spectrum = Callable[[Sequence[np.ndarray]], np.ndarray]  # from wavenumbers that broadcast to f
Rule = tuple[np.ndarray, np.ndarray]  # nodes and weights

_ACCURACY = 1e-13  # aimed at, relative to the largest part of the integral
_RESOLVED = 1e-9  # the most that a rule may differ by from one of twice the nodes
_GRADING = 4  # of neighbouring panels; a node then gains a factor of 9 on a singularity at 0
_MOST_PANELS = 100  # enough for a part that falls like k^(1/4)
_MOST_PHASE = 128  # across one panel, which keeps the Gauss rules short
_MOST_NODES = 2**26  # a few seconds
_MOST_REFINED = 64  # times the nodes of a smooth f
_BLOCK = 2**18  # values that are held at once
_ASKEW = (1.0, 0.83, 0.71)  # a direction of no symmetry
_NEAR_ZERO = 1e-4  # of the longest wave: where a limit is read, between its own error and cancellation

_gauss = functools.cache(leggauss)


def stencil_of(axes: Sequence[Line], f: Spectrum) -> tuple[np.ndarray, list[str]]:
    """T for each difference of indices (see `Kernel`), and warnings. `f` may be NaN or infinite at k = 0."""
    is_real, even = _symmetries(axes, f)
    at_zero, warnings = _at_zero(axes, f) if all(axis.periodic for axis in axes) else (0.0, [])
    rules, missed = _rules(axes, f, even)
    if missed > _RESOLVED:
        warnings.append(
            f"has a jump, a kink or a narrow feature away from k = 0, so W may be off by {missed:.0e} of its"
            " size; smooth it, or give the function of the position as `pair`"
        )
    nodes, total = [k for k, _ in rules], 0.0
    others = [_waves(*parts) for parts in zip(axes[1:], rules[1:], even[1:], strict=True)]
    stride = max(_BLOCK // max(math.prod(map(len, nodes[1:])), axes[0].points), 1)
    gather = max(_BLOCK // axes[0].points // stride, 1) * stride
    for start in range(0, len(nodes[0]), gather):
        first, weights = (part[start : start + gather] for part in rules[0])
        planes = []
        for at in range(0, len(first), stride):
            values = _values(f, np.ix_(first[at : at + stride], *nodes[1:]), at_zero)
            for waves in others:
                values = np.tensordot(values, waves, (1, 0))
            planes.append(values)
        total += np.tensordot(_waves(axes[0], (first, weights), even[0]), np.concatenate(planes), (0, 0)).real
    stencil = np.asarray(total)[np.ix_(*map(_places, axes, even))]
    return (stencil + np.flip(stencil)) / 2 if is_real else stencil, warnings


def _values(f: Spectrum, k: Sequence[np.ndarray], at_zero: float = 0.0) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = np.broadcast_to(f(k), np.broadcast_shapes(*map(np.shape, k)))
    if not (finite := np.isfinite(values)).all():
        bad = np.array([np.broadcast_to(line, values.shape)[~finite] for line in k]).T
        for point in bad[bad.any(axis=1)][:1]:
            raise InputError(f"is not finite at k = ({', '.join(f'{entry:.6g}' for entry in point)})")
        values = np.where(finite, values, at_zero)
    return values


def _symmetries(axes: Sequence[Line], f: Spectrum) -> tuple[bool, list[bool]]:
    """Whether f is real, and along which axes it is even."""
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1 / max(axis.points for axis in axes), np.pi, 256)
    k = [sizes * rng.uniform(-1, 1, len(sizes)) / axis.spacing for axis in axes]
    values = _values(f, k)

    def same(other: np.ndarray) -> bool:
        return bool(np.abs(other - values).max() <= _ACCURACY * np.abs(values).max())

    if not same(_values(f, [-line for line in k]).conj()):
        raise InputError("is not the transform of a real W, for which f(-k) is the conjugate of f(k)")
    mirrored = ([-line if a == d else line for a, line in enumerate(k)] for d in range(len(k)))
    return same(values.real), [same(_values(f, image)) for image in mirrored]


def _at_zero(axes: Sequence[Line], f: Spectrum) -> tuple[float, list[str]]:
    """The limit of f at k = 0, as a mean over the axes."""
    step = _NEAR_ZERO * 2 * np.pi / max(axis.length for axis in axes)
    near, far = (_values(f, list(k * np.eye(len(axes)))).real for k in (step, 2 * step))
    if np.abs(near).max() > (1 + 100 * _NEAR_ZERO) * np.abs(far).max():
        return 0.0, [
            "is infinite at k = 0, which is left out, as for a uniform background of the opposite charge;"
            " give a value there, as in where(k > 0, 1/k^2, 0)"
        ] * (not np.isfinite(f([np.zeros(1)] * len(axes))).all())
    return float(np.mean(2 * near - far)), []


def _shares(axes: Sequence[Line], f: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """Falling wavenumbers, and about what share of the integral lies within each."""
    k = np.pi / min(axis.spacing for axis in axes) / float(_GRADING) ** np.arange(_MOST_PANELS)
    point = [
        np.minimum(c * k, np.pi / a.spacing) * (not a.periodic) for a, c in zip(axes, _ASKEW, strict=False)
    ]
    with np.errstate(all="ignore"):
        parts = np.abs(f(point)) * math.prod(x for x, a in zip(point, axes, strict=True) if not a.periodic)
    within = np.maximum.accumulate(np.nan_to_num(parts, posinf=0.0)[::-1])[::-1]
    if within[-1] > _ACCURACY * within[0]:
        raise InputError(
            "grows too fast towards k = 0 for its integral to exist on this grid, so W would be infinite;"
            " screen it, as in 1/(k^2 + a^2)"
        )
    return k, within / within[0] if within[0] else np.ones(len(k))


def _graded(axis: Line, shares: tuple[np.ndarray, np.ndarray], refined: int) -> Rule:
    """Over the positive wavenumbers of an axis that is not periodic."""
    edges = np.pi / axis.spacing / float(_GRADING) ** np.arange(_MOST_PANELS)
    share = np.where(edges * axis.length > 1, 1.0, np.interp(edges, shares[0][::-1], shares[1][::-1]))
    edges, nodes, weights = edges[share > _ACCURACY], [], []
    for (high, low), part in zip(pairwise([*edges, 0.0]), share, strict=False):
        pieces = refined * math.ceil((high - low) * axis.length / _MOST_PHASE)
        half = (high - low) / pieces / 2
        phase = half * axis.length
        x, w = _gauss(2 + math.ceil(math.log(part / _ACCURACY, 9) + phase / 2 + 1.5 * phase ** (1 / 3)))
        nodes.append((low + half * (2 * np.arange(pieces)[:, None] + 1 + x)).ravel())
        weights.append(np.tile(half * w, pieces))
    return np.concatenate(nodes), np.concatenate(weights) / (2 * np.pi)


def _ring(axis: Line) -> Rule:
    """The same for a periodic one. Zero and the Nyquist wavenumber each count half on either side."""
    index = np.arange(axis.points // 2 + 1)
    return 2 * np.pi / axis.length * index, np.where(2 * index % axis.points, 1.0, 0.5) / axis.length


def _rules(axes: Sequence[Line], f: Spectrum, even: Sequence[bool]) -> tuple[list[Rule], float]:
    """The rule of each axis, refined while lines through f show an error; and the error that is left."""
    shares = None if all(axis.periodic for axis in axes) else _shares(axes, f)

    def rule(d: int, refined: int) -> Rule:
        k, w = _ring(axes[d]) if axes[d].periodic or shares is None else _graded(axes[d], shares, refined)
        return (k, 2 * w) if even[d] else (np.append(-k, k), np.append(w, w))

    def error(d: int, refined: int) -> float:
        integrals = []
        for k, w in (rule(d, refined), rule(d, 2 * refined)):
            point = [
                k if a == d else np.pi / axis.length * np.array([[1], [4]]) for a, axis in enumerate(axes)
            ]
            terms = w * _values(f, point)
            integrals.append(terms @ np.cos(np.outer(k, [0, axes[d].length])))
        return float(np.abs(integrals[0] - integrals[1]).max() / (np.abs(terms).sum() or 1))

    refined = 1
    while True:
        rules = [rule(d, refined) for d in range(len(axes))]
        missed = max((error(d, refined) for d, axis in enumerate(axes) if not axis.periodic), default=0.0)
        following = math.prod(2 * len(k) for k, _ in rules)
        if missed <= _RESOLVED or following > _MOST_NODES or refined == _MOST_REFINED:
            return rules, missed
        refined *= 2


def _waves(axis: Line, rule: Rule, even: bool) -> np.ndarray:
    """From the nodes to the differences of indices: those from 0 up if `even`, and else all."""
    phases = np.outer(rule[0], axis.spacing * np.arange(0 if even else 1 - axis.points, axis.points))
    return rule[1][:, None] * (np.cos(phases) if even else np.exp(1j * phases))


def _places(axis: Line, even: bool) -> np.ndarray:
    """Where `_waves` has each difference. Those that a ring makes equal share a place."""
    return np.abs(nearest_steps(axis)) if even else nearest_steps(axis) + axis.points - 1


def nearest_steps(axis: Line) -> np.ndarray:
    """The differences of indices in a stencil; on a ring, those to the nearest image."""
    steps, n = np.arange(1 - axis.points, axis.points), axis.points
    return (steps + n // 2) % n - n // 2 if axis.periodic else steps
