"""A user's Python function as an expression tree."""

import inspect
import reprlib
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import Node, Operation, Variable, call

_SAME_VALUE = 1e-5  # relative; a callable may work in single precision


class _Unreadable:
    """Stands in for an array, to learn whether a callable looks at it."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("the argument was used")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse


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


def callable_tree(
    function: Callable[..., Any], variables: Sequence[str], positional: Sequence[Sequence[str]]
) -> Node:
    """The tree of a callable, which may be written for arrays or for single points."""
    by_position, by_keyword = _bind(function, variables, positional)
    names = [*by_position, *by_keyword.values()]

    def plain(*values: Any) -> Any:
        return function(
            *values[: len(by_position)], **dict(zip(by_keyword, values[len(by_position) :], strict=True))
        )

    def on_arrays(*values: Any) -> Any:
        shape = () if all(type(v) is float for v in values) else np.broadcast_shapes(*map(np.shape, values))
        try:
            result = _values(plain, values, shape, "r" in variables) if shape else plain(*map(float, values))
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


def _values(function: Callable[..., Any], values: Sequence[Any], shape: tuple[int, ...], pair: bool) -> Any:
    """The function on whole arrays, or point by point if it was written for single points.

    Such a function fails on arrays, or sums over them, as a norm does. One of the grid's coordinates may mean
    that, as in x - x.mean(). A pair function cannot, since it never gets all pairs at once.
    """
    points = [np.broadcast_to(v, shape) if np.ndim(v) else float(v) for v in values]
    try:
        # Full arrays, and copies: a callable may index by a mask, or work in place.
        result = function(*(np.array(v) if np.ndim(v) else v for v in points))
        if np.size(result) == 1:
            if not _reads_arrays(function, points):
                return result
        elif not pair or _is_elementwise(function, points, np.asarray(result), shape):
            return result
    except (TypeError, ValueError):
        pass
    return np.reshape(np.frompyfunc(function, len(points), 1)(*points).tolist(), shape)


def _reads_arrays(function: Callable[..., Any], points: Sequence[Any]) -> bool:
    try:
        function(*(_Unreadable() if np.ndim(v) else v for v in points))
    except (AttributeError, TypeError, ValueError):
        return True
    return False


def _is_elementwise(
    function: Callable[..., Any], points: Sequence[Any], result: np.ndarray, shape: tuple[int, ...]
) -> bool:
    """Whether the largest, the smallest and one more value are the same when asked for alone."""
    if result.shape != shape or result.dtype.kind not in "biuf" or not np.isfinite(result).all():
        return True  # other checks name these faults
    for k in (result.argmax(), result.argmin(), result.size // 3):
        alone = function(*(np.full((1,) * v.ndim, v.flat[k]) if np.ndim(v) else v for v in points))
        if np.abs(alone - 1.0 * result.flat[k]).max() > _SAME_VALUE * np.abs(result).max():
            return False
    return True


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
