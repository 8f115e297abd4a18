"""Bound what a formula of t can do between the times at which it was sampled.

On each panel of time, every subexpression gets its values at Chebyshev points, an interval that holds
its range, and a `doubt`: how far it may be from the polynomial through its values. A pulse that falls
between the points shows as a range which the values do not fill, and its doubt is carried up the tree with
the weight that it has in the whole formula.

Arrays broadcast to (probes in space, panels, points); the last axis has length 1 for what holds on a panel.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hamiltonians.formulas.expression import OPERATIONS, ZERO, Call, Constant, Node, Variable, call, walk

EPS = float(np.finfo(float).eps)
POINTS = -np.cos(np.linspace(0, np.pi, 17))
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(POINTS, 16)).T
_TO_TAIL = np.ascontiguousarray(TO_COEFFICIENTS[:, -2:])
_TO_SLOPES = chebyshev.chebder(TO_COEFFICIENTS, axis=1) @ chebyshev.chebvander(POINTS, 15).T


class Model(NamedTuple):
    values: Any
    low: Any
    high: Any
    doubt: Any


def tail(values: np.ndarray, spread: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """The size of the last Chebyshev coefficients, less round-off. `blur` is eps |t| / panel length."""
    last = np.abs(values @ _TO_TAIL)
    noise = 16 * EPS * (np.abs(values[..., :1]) + spread) + 16 * blur * spread
    return np.maximum(last[..., :1] + last[..., 1:] - noise, 0)


def switches(tree: Node) -> list[Node]:
    """Piecewise constant trees that change wherever the tree may have a jump or a kink."""
    found: list[Node] = []
    for node in {id(node): node for node in walk(tree)}.values():
        if isinstance(node, Call):
            if node.operation.name in ("<", "<=", "floor"):
                found.append(node)
            elif node.operation.name in ("min", "max"):
                found.append(call("<", *node.arguments))
            elif node.operation.name in ("abs", "sign"):
                found.append(call("<", node.arguments[0], ZERO))
    return found


class Enclosure:
    """Models of trees on the panels whose Chebyshev points are `times` (panels, points)."""

    def __init__(self, times: np.ndarray, blur: np.ndarray) -> None:
        self._time = Model(times, times[:, :1], times[:, -1:], 0.0)
        self._blur = blur
        self._known: dict[int, Model] = {}

    def of(self, node: Node) -> Model:
        if isinstance(node, Constant):
            return Model(node.value, node.value, node.value, 0.0)
        if isinstance(node, Variable):
            return self._time
        if id(node) not in self._known:
            self._known[id(node)] = self._apply(node.operation.name, *map(self.of, node.arguments))
        return self._known[id(node)]

    def _apply(self, name: str, *arguments: Model) -> Model:
        a, b = arguments[0], arguments[-1]
        values = OPERATIONS[name].function(*(argument.values for argument in arguments))
        if name == "negative":
            return Model(values, -a.high, -a.low, a.doubt)
        if name in ("+", "-"):
            low, high = (b.low, b.high) if name == "+" else (-b.high, -b.low)
            model = Model(values, a.low + low, a.high + high, a.doubt + b.doubt)
            return model if _is_fixed(a) or _is_fixed(b) else _tightened(model)
        if name in ("*", "/"):
            return self._product(values, a, b if name == "*" else self._reciprocal(b))
        if name == "where":
            chosen, otherwise = (a.low > 0) | (a.high < 0), (a.low == 0) & (a.high == 0)
            return _choice(values, chosen, arguments[1], otherwise, b)
        if name == "abs":
            return _choice(values, a.low >= 0, a, a.high <= 0, self._apply("negative", a), floor=0.0)
        if name in ("min", "max"):
            gap = self._apply("-", a, b) if name == "max" else self._apply("-", b, a)
            return _choice(values, gap.low >= 0, a, gap.high <= 0, b)
        if name in ("sign", "floor"):
            low, high = OPERATIONS[name].function(a.low), OPERATIONS[name].function(a.high)
            return Model(values, low, high, high - low)
        if name in ("<", "<=", "=="):
            return _comparison(name, values, self._apply("-", a, b))
        return self._smooth(name, values, arguments)

    def _reciprocal(self, model: Model) -> Model:
        if _is_fixed(model):
            value = np.divide(1.0, model.values)
            return Model(value, value, value, 0.0)
        return self._apply("^", model, Model(-1.0, -1.0, -1.0, 0.0))

    def _product(self, values: Any, a: Model, b: Model) -> Model:
        if _is_fixed(a):
            a, b = b, a
        if _is_fixed(b):
            low, high = a.low * b.values, a.high * b.values
            return Model(values, np.minimum(low, high), np.maximum(low, high), a.doubt * np.abs(b.values))
        low, high = _extremes([p * q for p in (a.low, a.high) for q in (b.low, b.high)])
        doubt = a.doubt * np.maximum(-b.low, b.high) + b.doubt * np.maximum(-a.low, a.high)
        doubt = doubt + tail(values, np.ptp(values, axis=-1, keepdims=True), self._blur)
        return _tightened(Model(values, low, high, np.fmin(doubt, high - low)))

    def _smooth(self, name: str, values: Any, arguments: tuple[Model, ...]) -> Model:
        function, a, b = OPERATIONS[name].function, arguments[0], arguments[-1]
        if name == "^" and not _is_fixed(a) and not _is_fixed(b) and np.all(a.low >= 0):
            # The corners would overstate the range of a power such as t^t.
            return self._apply("exp", self._apply("*", b, self._apply("log", a)))._replace(values=values)
        if name in ("sin", "cos"):
            turn = np.ceil(a.low / np.pi - 0.5) + 0.5 if name == "sin" else np.ceil(a.low / np.pi)
            corners = [[a.low, a.high, *(np.minimum((turn + k) * np.pi, a.high) for k in (0, 1))]]
        else:  # every other function is monotonic on either side of 0
            corners = [
                [m.values] if _is_fixed(m) else [m.low, m.high, np.minimum(np.maximum(m.low, 0.0), m.high)]
                for m in arguments
            ]
        low, high = _extremes([function(*corner) for corner in itertools.product(*corners)])
        if name == "^":
            pole = (a.low < 0) & (a.high >= 0) & (np.fmod(b.high, 2) == -1)
            low = np.where(pole, -np.inf, low)
        spread = np.ptp(values, axis=-1, keepdims=True)
        doubt = tail(values, spread, self._blur)
        for k, m in enumerate(arguments):
            if np.any(m.doubt):
                for moved in (np.maximum(m.values - m.doubt, m.low), np.minimum(m.values + m.doubt, m.high)):
                    shifted = function(*(moved if j == k else n.values for j, n in enumerate(arguments)))
                    doubt = doubt + np.abs(shifted - values).max(axis=-1, keepdims=True)
        hidden = high - low > 2 * spread + 16 * EPS * np.abs(values[..., :1])
        if name in ("sin", "cos"):
            hidden = hidden | (a.high - a.low > 8 * np.pi)  # the points could alias it to a smooth function
        elif name == "atan2":  # its corners overstate it too, but it is sharp only where it may turn far
            hidden = hidden & (high - low > 0.5)
        return Model(values, low, high, np.fmin(np.where(hidden, np.inf, doubt), high - low))


def _is_fixed(model: Model) -> bool:
    return model.low is model.high


def _extremes(candidates: list[Any]) -> tuple[Any, Any]:
    return functools.reduce(np.fmin, candidates), functools.reduce(np.fmax, candidates)


def _tightened(model: Model) -> Model:
    """Interval arithmetic overstates the range where t occurs twice; the values cut it back."""
    least, most = model.values.min(axis=-1, keepdims=True), model.values.max(axis=-1, keepdims=True)
    slopes = model.values @ _TO_SLOPES
    turns = (slopes.min(axis=-1, keepdims=True) < 0) & (slopes.max(axis=-1, keepdims=True) > 0)
    margin = model.doubt + 0.1 * (most - least) * turns
    return model._replace(low=np.fmax(model.low, least - margin), high=np.fmin(model.high, most + margin))


def _comparison(name: str, values: Any, gap: Model) -> Model:
    if name == "==":
        always, never = (gap.low == 0) & (gap.high == 0), (gap.low > 0) | (gap.high < 0)
    elif name == "<":
        always, never = gap.high < 0, gap.low >= 0
    else:
        always, never = gap.high <= 0, gap.low > 0
    return Model(values, always * 1.0, 1.0 - never, 1.0 - (always | never))


def _choice(values: Any, is_a: Any, a: Model, is_b: Any, b: Model, floor: float = -np.inf) -> Model:
    """The model of a on the panels where it surely is a, likewise for b, and else of anything in between."""
    low, high = np.fmax(np.fmin(a.low, b.low), floor), np.fmax(a.high, b.high)
    either = (low, high, high - low + a.doubt + b.doubt)
    picked = (np.where(is_a, p, np.where(is_b, q, r)) for p, q, r in zip(a[1:], b[1:], either, strict=True))
    return Model(values, *picked)
