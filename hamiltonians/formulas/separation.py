"""Split a function into sums of products, such as c(t) f(x), as far as its formula shows them."""

from dataclasses import dataclass

import numpy as np

from hamiltonians.formulas.expression import (
    ONE,
    ZERO,
    Call,
    Constant,
    Node,
    call,
    opaque_operation,
    total,
    walk,
)

_MOST_TERMS = 16  # multiplying out beyond this costs more than evaluating the product

_Terms = list[tuple[Node, Node]]


@dataclass(frozen=True)
class Separated:
    """static + sum of coefficient * shape over `driven` + mixed. An absent part is None."""

    static: Node | None
    driven: tuple[tuple[Node, Node], ...]
    mixed: Node | None


def separate(node: Node) -> Separated:
    """Sort the terms of a tree by how they depend on t. Terms with one coefficient are gathered."""
    static, mixed = [], []
    driven: dict[tuple, tuple[Node, list[Node]]] = {}
    for coefficient, shape in _terms(node):
        if "t" in shape.variables:
            mixed.append(_times(coefficient, shape))
        elif coefficient is ONE:
            static.append(shape)
        else:
            driven.setdefault(_structure(coefficient), (coefficient, []))[1].append(shape)
    return Separated(
        total(static) if static else None,
        tuple((coefficient, total(shapes)) for coefficient, shapes in driven.values()),
        total(mixed) if mixed else None,
    )


def _structure(node: Node) -> tuple:
    """A value that is equal for equal trees of scalars."""
    return tuple(
        part.operation if isinstance(part, Call) else part.value if isinstance(part, Constant) else part.name
        for part in walk(node)
    )


def _times(left: Node, right: Node) -> Node:
    return right if left is ONE else left if right is ONE else call("*", left, right)


def _terms(node: Node) -> _Terms:
    if "t" not in node.variables:
        return [(ONE, node)]
    if opaque_operation(node):  # even a callable of t alone may return an array
        return [(ONE, node)]
    if node.variables == {"t"}:
        return [(node, ONE)]
    assert isinstance(node, Call)
    name, arguments = node.operation.name, node.arguments
    if name in ("+", "-", "negative"):
        last = _terms(arguments[-1])
        if name != "+":
            last = [(coefficient, call("negative", shape)) for coefficient, shape in last]
        return last if name == "negative" else _terms(arguments[0]) + last
    if name in ("*", "/", "^"):
        left, right = _terms(arguments[0]), _terms(arguments[1])
        if name == "*" and len(left) * len(right) <= _MOST_TERMS:
            return [(_times(c, d), _times(f, g)) for c, f in left for d, g in right]
        if name == "/" and len(right) == 1:
            d, g = right[0]
            return [(c if d is ONE else call("/", c, d), f if g is ONE else call("/", f, g)) for c, f in left]
        if name == "^" and len(left) == 1 and left[0][0] is not ONE and _is_whole(arguments[1]):
            return [(call("^", left[0][0], arguments[1]), call("^", left[0][1], arguments[1]))]
    if name == "where" and arguments[0].variables == {"t"}:
        on = [(call("where", arguments[0], c, ZERO), f) for c, f in _terms(arguments[1])]
        off = [(call("where", arguments[0], ZERO, c), f) for c, f in _terms(arguments[2])]
        if not any("t" in f.variables for _, f in on + off):
            return [(c, f) for c, f in on + off if not is_zero(f)]
    return [(ONE, node)]


def _is_whole(node: Node) -> bool:
    return isinstance(node, Constant) and np.isrealobj(node.value) and node.value % 1 == 0


def is_zero(node: Node) -> bool:
    """Whether the tree is a constant that vanishes everywhere."""
    return isinstance(node, Constant) and not np.any(node.value)


def factors(node: Node) -> list[dict[str, Node]]:
    """A pair function as a sum of products of up to four kinds of factor.

    The kinds are "1" and "2", of one particle; "difference", of r and x1 - x2; and "other".
    """
    if _is_of_difference(node):
        return [{"difference": node}]
    for particle in "12":
        if all(name == "t" or name.endswith(particle) for name in node.variables):
            return [{particle: node}]
    assert isinstance(node, Call)
    name = node.operation.name
    if node.operation.opaque or name not in ("+", "-", "negative", "*", "/"):
        return [{"other": node}]
    left = [] if name == "negative" else factors(node.arguments[0])
    right = factors(node.arguments[-1])
    if name == "+":
        return left + right
    if name in ("-", "negative"):
        return left + [_joined(term, {"difference": Constant(-1.0)}) for term in right]
    if name == "/":
        divisor = right[0] if len(right) == 1 else {"other": node.arguments[1]}
        right = [{kind: call("/", ONE, factor) for kind, factor in divisor.items()}]
    if len(left) * len(right) > _MOST_TERMS:
        return [{"other": node}]
    return [_joined(a, b) for a in left for b in right]


def _joined(a: dict[str, Node], b: dict[str, Node]) -> dict[str, Node]:
    return {kind: _times(a.get(kind, ONE), b.get(kind, ONE)) for kind in a | b}


def _is_of_difference(node: Node) -> bool:
    if not isinstance(node, Call) or node.operation.opaque:
        return node.variables <= {"r", "t"}
    if node.operation.name == "-" and node.size == 3:
        return any(node.variables == {axis + "1", axis + "2"} for axis in "xyz") or node.variables <= {
            "r",
            "t",
        }
    return all(map(_is_of_difference, node.arguments))
