"""Turn whatever a user gives as a function into an expression tree."""

import inspect
import numbers
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import (
    Constant,
    Node,
    Operation,
    Variable,
    call,
    opaque_operation,
    render,
)
from hamiltonians.formulas.formula import Formula
from hamiltonians.tables.table import Table

Function = complex | str | Formula | Table | np.ndarray | Callable[..., Any]


def accept(function: object, key: str) -> Function:
    """Check what can be checked without a grid. Arrays are copied, so that later changes cannot reach us."""
    if isinstance(function, str):
        with blame(key):
            Formula(function)
        return function
    if isinstance(function, Table) or callable(function):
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
) -> Node:
    """The tree of a function.

    Args:
        variables: those that it may depend on.
        positional: what the unnamed arguments of a callable may stand for, told apart by their number.
            The first choice also gives the coordinates of a table.
        shape: that of an array of its values.
    """
    function = accept(function, "")
    if isinstance(function, str):
        return Formula(function, variables=variables)._tree
    if isinstance(function, Formula):
        return Formula(function.text, function.parameters, variables)._tree
    if isinstance(function, Table):
        return function._trees(positional[0], 1)[0]
    if callable(function):
        return _callable_tree(function, variables, positional)
    return Constant(fitted(np.asarray(function), shape)[()])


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


def fitted(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The values in a form that broadcasts to `shape` with no doubt about their axes."""
    if values.ndim == 0:
        return values
    if shape and values.shape == (np.prod(shape),):
        return values.reshape(shape)
    if values.ndim == len(shape) and all(a in (1, b) for a, b in zip(values.shape, shape, strict=True)):
        return values
    wanted = f"values of shape {shape}" if shape else "a single number for each time"
    raise InputError(f"expected {wanted}, got an array of shape {values.shape}")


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


def _callable_tree(
    function: Callable[..., Any], variables: Sequence[str], positional: Sequence[Sequence[str]]
) -> Node:
    by_position, by_keyword = _bind(function, variables, positional)
    names = [*by_position, *by_keyword.values()]

    def plain(*values: Any) -> Any:
        return function(
            *values[: len(by_position)], **dict(zip(by_keyword, values[len(by_position) :], strict=True))
        )

    def on_arrays(*values: Any) -> Any:
        # Full arrays, and copies: a callable may index by a mask, or work in place.
        shape: tuple[int, ...] = ()
        if not all(type(v) is float for v in values):
            shape = np.broadcast_shapes(*map(np.shape, values))
            values = tuple(np.array(np.broadcast_to(v, shape)) if np.ndim(v) else float(v) for v in values)
        try:
            try:
                result = plain(*values)
            except (TypeError, ValueError):
                if not shape:
                    raise
                result = np.frompyfunc(plain, len(values), 1)(*values).tolist()  # written for scalars
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"the callable raised {type(error).__name__}: {error}") from error
        if isinstance(result, float):
            return result
        result = np.asarray(result)
        if result.dtype.kind not in "biufc":
            raise InputError(f"the callable returned {reprlib.repr(result.tolist())}: expected numbers")
        result = result.astype(complex if result.dtype.kind == "c" else float, copy=False)
        if shape and result.ndim == len(shape):  # it may vary along axes that it was not given
            shape = tuple(b if a == 1 else a for a, b in zip(shape, result.shape, strict=True))
        return (fitted(result, shape) if shape else result)[()]

    name = getattr(function, "__name__", type(function).__name__)
    return call(Operation(name, on_arrays, len(names), opaque=True), *map(Variable, names))


def _bind(
    function: Callable[..., Any], variables: Sequence[str], positional: Sequence[Sequence[str]]
) -> tuple[list[str], dict[str, str]]:
    """The variables to pass by position, and by keyword."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return list(positional[0]), {}
    known = {name: name for name in variables} | ({"time": "t"} if "t" in variables else {})
    starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    needed = [p for p in parameters if p.kind not in starred and (p.default is p.empty or p.name in known)]
    if not needed and any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return list(positional[0]), {}
    if unnamed := [p.name for p in needed if p.name not in known]:
        # Positions count only if no name has a claim: in (x, width), width is not y.
        claimed = {known[p.name] for p in needed if p.name in known}
        choice = next((c for c in positional if len(c) == len(unnamed) and not claimed & set(c)), None)
        if choice is None or not claimed <= {"t"}:
            raise InputError(
                f"cannot tell what the callable's argument '{unnamed[0]}' stands for: name its arguments"
                f" from {', '.join(variables)}, and give any others a default"
            )
        known |= dict(zip(unnamed, choice, strict=True))
    leading = [p for p, q in zip(needed, parameters, strict=False) if p is q and p.kind is not p.KEYWORD_ONLY]
    return [known[p.name] for p in leading], {p.name: known[p.name] for p in needed[len(leading) :]}
