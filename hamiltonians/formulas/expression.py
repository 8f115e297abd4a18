"""Expression trees: the one form that formulas, callables, tables and arrays all take.

Whatever does not depend on a variable is folded into a constant as the tree is built. Substituting the
grid's coordinates therefore leaves a tree of t alone, in which all static work is already done.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Operation:
    """An elementwise function of arrays.

    Attributes:
        opaque: nothing is known of its structure (a callable or a table).
        knots: for a table of one variable, where its polynomial pieces meet.
        corners: the knots at which it, or its slope, jumps.
        warnings: what the user should know about it.
    """

    name: str
    function: Callable[..., Any]
    arity: int = 1
    opaque: bool = False
    knots: np.ndarray | None = None
    corners: np.ndarray | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Constant:
    value: Any
    variables: frozenset[str] = frozenset()
    size: int = 1
    depth: int = 1


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    size: int = 1
    depth: int = 1

    @property
    def variables(self) -> frozenset[str]:
        return frozenset((self.name,))


@dataclass(frozen=True, eq=False)
class Call:
    operation: Operation
    arguments: tuple["Node", ...]
    variables: frozenset[str]
    size: int  # counts a shared subtree once for each use, as evaluating it does
    depth: int
    text: str = ""  # how to show it, if it is the expansion of a named function


Node = Constant | Variable | Call


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


def _erfc(value: Any) -> Any:
    from scipy.special import erfc

    return erfc(value)


def _ordered(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with results as floats, so that conditions can be added and negated."""

    def on_reals(*arguments: Any) -> Any:
        if any(np.iscomplexobj(argument) for argument in arguments):
            raise TypeError("complex numbers have no order")
        return function(*arguments) * 1.0

    return on_reals


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(condition, chosen, otherwise)[()]


_UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "sinh", "cosh", "tanh", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "cbrt", "abs", "sign", "floor")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "erf": _erf,
    "erfc": _erfc,
    "negative": np.negative,
}
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "atan2": np.arctan2,
    "<": _ordered(np.less),
    "<=": _ordered(np.less_equal),
    "==": lambda a, b: np.equal(a, b) * 1.0,
    "min": _ordered(np.minimum),
    "max": _ordered(np.maximum),
}
OPERATIONS = {
    **{name: Operation(name, function) for name, function in _UNARY.items()},
    **{name: Operation(name, function, 2) for name, function in _BINARY.items()},
    "where": Operation("where", _where, 3),
}
# On numbers these take a tenth of NumPy's time. Python's / and ** would raise where NumPy gives inf or NaN.
_ARITHMETIC: dict[Operation, Callable[..., Any]] = {
    OPERATIONS["+"]: operator.add,
    OPERATIONS["-"]: operator.sub,
    OPERATIONS["*"]: operator.mul,
    OPERATIONS["negative"]: operator.neg,
}
ZERO = Constant(0.0)
ONE = Constant(1.0)


def call(operation: Operation | str, *arguments: Node) -> Node:
    """The tree of an operation on trees. Infinities and NaN are kept: a `where` may yet discard them."""
    if isinstance(operation, str):
        operation = OPERATIONS[operation]
    values = [argument.value for argument in arguments if isinstance(argument, Constant)]
    if len(values) == len(arguments):
        with np.errstate(all="ignore"):
            return Constant(operation.function(*values))
    first = arguments[0]
    if operation is OPERATIONS["where"] and isinstance(first, Constant) and np.ndim(first.value) == 0:
        return arguments[1 if first.value else 2]
    return Call(
        operation,
        arguments,
        frozenset().union(*(argument.variables for argument in arguments)),
        1 + sum(argument.size for argument in arguments),
        1 + max(argument.depth for argument in arguments),
    )


def total(terms: Sequence[Node]) -> Node:
    """The sum of the terms, paired so that a long sum is not a deep tree."""
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    half = (len(terms) + 1) // 2
    left, right = total(terms[:half]), total(terms[half:])
    if isinstance(right, Call) and right.operation is OPERATIONS["negative"]:
        return call("-", left, right.arguments[0])
    return call("+", left, right)


def rewrite(node: Node, leaf: Callable[[Constant | Variable], Node]) -> Node:
    """The tree with `leaf` applied to each of its leaves."""
    if isinstance(node, Call):
        return call(node.operation, *(rewrite(argument, leaf) for argument in node.arguments))
    return leaf(node)


def substitute(node: Node, values: Mapping[str, Any]) -> Node:
    """The tree with numbers, arrays or trees in place of variables."""

    def replace(leaf: Constant | Variable) -> Node:
        if isinstance(leaf, Constant) or leaf.name not in values:
            return leaf
        value = values[leaf.name]
        return value if isinstance(value, Node) else Constant(value)

    return rewrite(node, replace)


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """The tree's value, given all its variables."""
    result = substitute(node, values)
    assert isinstance(result, Constant)
    return result.value


def closure(node: Node) -> Callable[[Any], Any]:
    """A tree of one variable as a quick function of it. The caller silences floating-point warnings."""
    if isinstance(node, Constant):
        value = node.value
        return lambda _: value
    if isinstance(node, Variable):
        return lambda t: t
    function = _ARITHMETIC.get(node.operation, node.operation.function)
    parts = [closure(argument) for argument in node.arguments]
    if len(parts) == 1:
        (only,) = parts
        return lambda t: function(only(t))
    if len(parts) == 2:
        left, right = parts
        return lambda t: function(left(t), right(t))
    return lambda t: function(*[part(t) for part in parts])


def walk(node: Node) -> Iterator[Node]:
    """All the nodes of a tree, parents first."""
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from walk(argument)


def opaque_operation(node: Node) -> Operation | None:
    """The callable or table that the tree stands for, if it is not a formula."""
    return node.operation if isinstance(node, Call) and node.operation.opaque else None


_BINDING = {"<": 1, "<=": 1, "==": 1, "+": 2, "-": 2, "*": 3, "/": 3, "negative": 3, "^": 4}


def render(node: Node, outer: int = 0) -> str:
    """The tree as text, in brackets if it binds less tightly than `outer`."""
    if isinstance(node, Variable):
        return node.name
    if isinstance(node, Constant):
        if np.ndim(node.value):
            return f"array of shape {np.shape(node.value)}"
        text = f"{node.value:.15g}"
        return f"({text})" if outer > 3 and (text[0] == "-" or "j" in text) else text
    if node.text:
        return node.text
    name = node.operation.name
    if node.operation.opaque or name not in _BINDING:
        return f"{name}({', '.join(render(argument) for argument in node.arguments)})"
    binding = _BINDING[name]
    if name == "negative":
        text = "-" + render(node.arguments[0], binding)
    else:
        left = render(node.arguments[0], binding + (binding in (1, 4)))
        right = render(node.arguments[1], binding + 1)
        if name == "+" and right.startswith("-"):
            name, right = "-", right[1:]
        text = f"{left} {name} {right}" if binding < 3 else f"{left}{name}{right}"
    return f"({text})" if binding < outer else text
