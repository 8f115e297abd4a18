"""The types for which a kernel is specialised."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np


class Unsupported(Exception):
    """The kernel is numba's to compile; the message says why."""


@dataclass(frozen=True)
class Scalar:
    """A number, with the `kind` and `itemsize` of its dtype."""

    kind: str
    size: int

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"{self.kind}{self.size}")


@dataclass(frozen=True)
class Array:
    """`order` is "C", "F", or "A" for any strides. A `borrowed` array may lie in an argument's memory."""

    item: Scalar
    ndim: int
    order: str = "C"
    writable: bool = True
    borrowed: bool = True


@dataclass(frozen=True)
class Tuple:
    items: tuple[Kind, ...]


@dataclass(frozen=True)
class Static:
    """An object that is known while translating: a module, a function, a class or None."""

    target: Any


Kind = Scalar | Array | Tuple | Static

BOOL, INT, UINT, FLOAT, COMPLEX = (
    Scalar("b", 1),
    Scalar("i", 8),
    Scalar("u", 8),
    Scalar("f", 8),
    Scalar("c", 16),
)
NONE = Static(None)

SCALARS: dict[type, Scalar] = {
    **{bool: BOOL, int: INT, float: FLOAT, complex: COMPLEX},
    **{dtype.type: Scalar(dtype.kind, dtype.itemsize) for dtype in map(np.dtype, "?bhilBHILdD")},
}


def kind_of(value: Any) -> Kind:
    """The type of an argument."""
    if value is None:
        return NONE
    if type(value) in SCALARS:
        return SCALARS[type(value)]
    if isinstance(value, tuple):
        return Tuple(tuple(map(kind_of, value)))
    if type(value) is not np.ndarray:
        raise Unsupported(f"an argument of type {type(value).__name__}")
    flags = value.flags
    if value.dtype.type not in SCALARS or not (value.dtype.isnative and flags.aligned and value.ndim):
        raise Unsupported(f"an array of {value.dtype}, unaligned or without axes")
    order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
    return Array(SCALARS[value.dtype.type], value.ndim, order, flags.writeable)


def common(first: Kind | None, second: Kind | None) -> Kind | None:
    """The type of a variable that is one or the other, or None if there is no such type."""
    match first, second:
        case _ if first == second:
            return first
        case Scalar() as a, Scalar() as b:
            return SCALARS.get(np.promote_types(a.dtype, b.dtype).type)
        case Array() as a, Array() as b if (a.item, a.ndim) == (b.item, b.ndim):
            order = a.order if a.order == b.order else "A"
            return replace(a, order=order, writable=a.writable & b.writable, borrowed=a.borrowed | b.borrowed)
        case Tuple(left), Tuple(right) if len(left) == len(right):
            items = tuple(filter(None, map(common, left, right)))
            return Tuple(items) if len(items) == len(left) else None
    return None
