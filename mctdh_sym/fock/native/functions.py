"""The functions, methods and attributes that a kernel may use. Each takes the `Code`, then its arguments."""

import ast
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mctdh_sym.fock.native import arrays, library
from mctdh_sym.fock.native.arrays import array, shape
from mctdh_sym.fock.native.code import Code, Value, pack
from mctdh_sym.fock.native.kinds import (
    COMPLEX,
    FLOAT,
    INT,
    NONE,
    SCALARS,
    Array,
    Scalar,
    Static,
    Tuple,
    Unsupported,
    common,
)
from mctdh_sym.fock.native.numbers import cast, compare, constant, integer, real, scalar, select, unary

_DEFAULT_DTYPE = Value(Static(np.float64))


def attribute(code: Code, value: Value, name: str) -> Value:
    match value.kind, name:
        case Scalar("c"), "real" | "imag":
            return real(value.parts[name == "imag"])
        case Scalar(), "real":
            return value
        case Scalar() as kind, "imag":
            return cast(code, integer(0), kind)
        case Array(), "shape":
            return pack(map(integer, shape(value)))
        case Array(), "size":
            return integer(arrays.product(code, shape(value)))
        case Array(item), "dtype":
            return Value(Static(item.dtype.type))
        case Array(), "T":
            return arrays.transposed(code, value)
    raise Unsupported(f"the attribute {name} of {value.kind}")


def _length(code: Code, value: Value) -> Value:
    return integer(len(value.kind.items) if isinstance(value.kind, Tuple) else shape(value)[0])


def _cast(target: Scalar, code: Code, value: Value) -> Value:
    return cast(code, value, target)


def _complex(code: Code, first: Value, second: Value | None = None) -> Value:
    if second is None:
        return cast(code, first, COMPLEX)
    return Value(COMPLEX, tuple(str(cast(code, part, FLOAT)) for part in (first, second)))


def _of_reals(name: str, code: Code, *values: Value) -> Value:
    """A function of the C library, or one of LLVM's own."""
    code.constants.append(f"declare double @{name}({', '.join(['double'] * len(values))})")
    operands = ", ".join(f"double {cast(code, value, FLOAT)}" for value in values)
    return real(code.get(f"call double @{name}({operands})"))


def _of_real(name: str, code: Code, value: Value) -> Value:
    return _of_reals(name, code, value)


def _ldexp(code: Code, value: Value, exponent: Value) -> Value:
    scalar(exponent, "iu")
    short = code.get(f"trunc i64 {exponent} to i32")
    return real(code.get(f"call double @ldexp(double {cast(code, value, FLOAT)}, i32 {short})"))


def _absolute(code: Code, value: Value) -> Value:
    if value.kind == COMPLEX:
        return _of_reals("hypot", code, *map(real, value.parts))
    if value.kind == FLOAT:
        return _of_reals("llvm.fabs.f64", code, value)
    return select(code, compare(code, ast.Lt(), value, integer(0)), unary(code, ast.USub(), value), value)


def _extreme(better: ast.cmpop, code: Code, best: Value, second: Value, *others: Value) -> Value:
    for value in (second, *others):
        kind = common(scalar(best), scalar(value))
        assert isinstance(kind, Scalar)
        best, value = cast(code, best, kind), cast(code, value, kind)
        best = select(code, compare(code, better, value, best), value, best)
    return best


def _conjugate(code: Code, value: Value) -> Value:
    if isinstance(value.kind, Array):
        return code.call(library.conjugate, value)
    if scalar(value) != COMPLEX:
        return value
    return Value(COMPLEX, (value.parts[0], code.get(f"fneg double {value.parts[1]}")))


def _new(zeroed: bool, code: Code, shape: Value, dtype: Value = _DEFAULT_DTYPE) -> Value:
    if not isinstance(dtype.kind, Static) or dtype.kind.target not in SCALARS:
        raise Unsupported(f"the dtype {dtype.kind}")
    return arrays.allocate(code, shape.items(), SCALARS[dtype.kind.target], zeroed)


def _new_like(zeroed: bool, code: Code, value: Value) -> Value:
    return arrays.allocate(code, map(integer, shape(value)), array(value, "C").item, zeroed)


def _blas_item(*factors: Value) -> Scalar:
    items = {array(factor, "CF").item for factor in factors}
    if items not in ({FLOAT}, {COMPLEX}):
        raise Unsupported("a product of arrays that are not all real or all complex")
    return items.pop()


def _vdot(code: Code, left: Value, right: Value) -> Value:
    _blas_item(left, right)
    return code.call(library.vdot, left, right)


def _dot(code: Code, left: Value, right: Value, out: Value | None = None) -> Value:
    ranks = array(left).ndim, array(right).ndim
    if ranks == (1, 2):
        return _dot(code, arrays.transposed(code, right), left, out)
    if ranks not in ((2, 1), (2, 2)):
        raise Unsupported("np.dot without a matrix")
    if out is None:
        lengths = map(integer, (shape(left)[0], *shape(right)[1:]))
        out = arrays.allocate(code, lengths, _blas_item(left, right), zeroed=False)
    _blas_item(left, right, out)
    if array(out, "C").ndim != ranks[1] or not array(out).writable:
        raise Unsupported("this output of np.dot")
    left_turned, right_turned = (constant(array(factor).order == "F") for factor in (left, right))
    if ranks == (2, 1):
        code.call(library.matrix_vector, left, left_turned, right, out)
    else:
        code.call(library.matrix_matrix, left, left_turned, right, right_turned, out)
    return out


def _blas(code: Code, operation: Value, *arguments: Value) -> Value:
    """All goes by reference. A slot starts with the low bytes of an integer, or a number's real part."""
    item = _blas_item(*pack(arguments).arrays())
    name = ("d" if item == FLOAT else "z") + ("gemm" if operation.literal() == library.GEMM else "gemv")
    addresses = [
        each.parts[0] if isinstance(each.kind, Array) else code.slots(each.typed()) for each in arguments
    ]
    code.constants.append(f"declare void @mctdh_sym.{name}({', '.join(['ptr'] * len(addresses))})")
    code.do(f"call void @mctdh_sym.{name}({', '.join(f'ptr {address}' for address in addresses)})")
    return Value(NONE)


def _truncated_divide(code: Code, a: Value, b: Value) -> Value:
    return Value(a.kind, (code.get(f"{'s' if a.kind == INT else 'u'}div i64 {a}, {b}"),))


FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{cls: partial(_cast, kind) for cls, kind in SCALARS.items()},
    **{
        getattr(module, name): partial(_of_real, f"llvm.{name}.f64")
        for module in (math, np)
        for name in ("sqrt", "exp", "log", "sin", "cos")
    },
    complex: _complex,
    len: _length,
    abs: _absolute,
    min: partial(_extreme, ast.Lt()),
    max: partial(_extreme, ast.Gt()),
    math.ldexp: _ldexp,
    np.conj: _conjugate,
    np.empty: partial(_new, False),
    np.zeros: partial(_new, True),
    np.empty_like: partial(_new_like, False),
    np.zeros_like: partial(_new_like, True),
    np.dot: _dot,
    np.vdot: _vdot,
    library.blas: _blas,
    library.truncated_divide: _truncated_divide,
}

METHODS: dict[str, Callable[..., Value]] = {
    "conjugate": _conjugate,
    "copy": lambda code, value: code.call(library.copy, value),
    "ravel": arrays.flattened,
    "reshape": arrays.reshaped,
}
