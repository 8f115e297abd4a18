"""Turn whatever a user gives as a function into an expression tree."""

import numbers
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from hamiltonians.callables import callable_tree, fitted
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Constant, Node, opaque_operation, render
from hamiltonians.formulas.formula import Formula
from hamiltonians.tables.table import Table

Function = complex | str | Node | Formula | Table | np.ndarray | Callable[..., Any]


def accept(function: object, key: str) -> Function:
    """Check what can be checked without a grid. Arrays are copied, so that later changes cannot reach us."""
    if isinstance(function, str):
        with blame(key):
            Formula(function)
        return function
    if isinstance(function, Table | Node) or callable(function):
        return function
    if isinstance(function, numbers.Complex | np.ndarray | list | tuple) and not isinstance(function, bool):
        try:
            values = np.asarray(function)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind in "biufc":
            values = values.astype(complex if values.dtype.kind == "c" else float)
            if not np.isfinite(values).all():
                raise InputError("is not finite", key)
            values.flags.writeable = False
            return values if values.ndim else values.item()
    raise InputError(
        f"expected a number, a formula, a table, an array or a callable, got {reprlib.repr(function)}", key
    )


def as_tree(
    function: Function,
    variables: Sequence[str],
    positional: Sequence[Sequence[str]],
    shape: tuple[int, ...] = (),
    operators: Sequence[str] = (),
) -> Node:
    """The tree of a function.

    Args:
        variables: those that it may depend on.
        positional: what the unnamed arguments of a callable may stand for, told apart by their number.
            The first choice also gives the coordinates of a table.
        shape: that of an array of its values.
        operators: further names for a formula, but not for a callable.
    """
    function = accept(function, "")
    if isinstance(function, str):
        return Formula(function, variables=[*variables, *operators])._tree
    if isinstance(function, Formula):
        return Formula(function.text, function.parameters, [*variables, *operators])._tree
    if isinstance(function, Node):  # a part of a formula
        if strangers := function.variables.difference(variables, operators):
            raise InputError(
                f"'{min(strangers)}' has no meaning here: it may depend on {', '.join(variables)}"
            )
        return function
    if isinstance(function, Table):
        return function._trees(positional[0], 1)[0]
    if callable(function):
        return callable_tree(function, variables, positional)
    return Constant(fitted(np.asarray(function), shape)[()])


def holds_callable(value: object) -> bool:
    """Whether a function, or any within a tuple or a dataclass, is Python code."""
    if isinstance(value, Formula | Table | Node):
        return False
    if callable(value):
        return True
    if is_dataclass(value):
        value = tuple(getattr(value, item.name) for item in fields(value))
    return isinstance(value, tuple) and any(map(holds_callable, value))


def label(function: Any) -> str:
    """A short text for a function, with the parameters' values in place."""
    if isinstance(function, str | Formula):
        return render((Formula(function) if isinstance(function, str) else function)._tree)
    if isinstance(function, Table):
        return f"table {function.name}"
    if callable(function):
        return f"callable {getattr(function, '__name__', type(function).__name__)}"
    return render(Constant(function))


def warnings_of(tree: Node, key: str) -> tuple[str, ...]:
    """What the user should know about the table that a tree stands for."""
    operation = opaque_operation(tree)
    return () if operation is None else tuple(f"{key}: {warning}" for warning in operation.warnings)


def checked(
    values: Any, where: Mapping[str, Any], allow_complex: bool = False, advice: str = ""
) -> np.ndarray:
    """The values as a finite array, real unless they must be complex. `where` has their coordinates."""
    values = np.asarray(values)
    finite = np.isfinite(values)
    if not finite.all():
        bad, *coordinates = np.broadcast_arrays(~finite, *where.values())
        index = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(f"{name} = {c[index]:.10g}" for name, c in zip(where, coordinates, strict=True))
        raise InputError(f"is not finite{' at ' * bool(place)}{place}{advice}")
    if values.dtype.kind == "c":
        if not values.imag.any():
            return values.real
        if not allow_complex:
            raise InputError("is complex, but must be real (a loss of particles is given as an `absorber`)")
    return values
