"""Arithmetic on scalars, by numba's rules: integers widen to 64 bits, and nothing raises."""

import ast
import struct
from typing import Any

from mctdh_sym.fock.native import library
from mctdh_sym.fock.native.code import Code, Value
from mctdh_sym.fock.native.kinds import BOOL, COMPLEX, FLOAT, INT, SCALARS, UINT, Scalar, Unsupported

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_BITWISE = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_ORDERINGS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_LARGEST_UNROLLED_POWER = 8  # a longer chain of products would lose digits that `pow` keeps


def constant(number: Any) -> Value:
    kind = SCALARS[type(number)]
    if kind == BOOL:
        return Value(kind, ("true" if number else "false",))
    if kind.kind in "iu":
        if kind == INT and not -(2**63) <= number < 2**63:
            raise Unsupported("an integer beyond 64 bits")
        return Value(kind, (str(number),))
    parts = [number.real, number.imag] if kind == COMPLEX else [number]
    return Value(kind, tuple("0x" + struct.pack(">d", part).hex() for part in parts))


def scalar(value: Value, kinds: str = "biufc") -> Scalar:
    """The type of a value that has to be a number of one of these kinds."""
    if not isinstance(value.kind, Scalar) or value.kind.kind not in kinds:
        raise Unsupported(f"this operation on {value.kind}")
    return value.kind


def integer(operand: str | int) -> Value:
    return Value(INT, (str(operand),))


def real(operand: str) -> Value:
    return Value(FLOAT, (operand,))


def cast(code: Code, value: Value, target: Scalar) -> Value:
    source = scalar(value)
    if source == target:
        return value
    if target == BOOL:
        return compare(code, ast.NotEq(), value, integer(0))
    scalar(value, "biuf")
    if target == COMPLEX:
        return Value(COMPLEX, (str(cast(code, value, FLOAT)), "0.0"))
    (typed,) = value.typed()
    if target == FLOAT:
        return real(code.get(f"{'si' if source.kind == 'i' else 'ui'}tofp {typed} to double"))
    operand = str(value)
    if (
        source == FLOAT
    ):  # frozen, so that a number out of range gives some integer and not undefined behaviour
        whole = code.get(f"fpto{'u' if target == UINT else 's'}i {typed} to i64")
        operand = code.get(f"freeze i64 {whole}")
    elif source == BOOL:
        operand = code.get(f"zext {typed} to i64")
    return widened(code, narrowed(code, operand, target), target)


def narrowed(code: Code, operand: str, kind: Scalar) -> str:
    """An integer in the bits of its type."""
    return operand if kind.size == 8 else code.get(f"trunc i64 {operand} to i{8 * kind.size}")


def widened(code: Code, operand: str, kind: Scalar) -> Value:
    """The inverse of `narrowed`."""
    if kind.size < 8:
        operand = code.get(f"{'s' if kind.kind == 'i' else 'z'}ext i{8 * kind.size} {operand} to i64")
    return Value(kind, (operand,))


def promoted(*values: Value) -> Scalar:
    """The type in which numbers are combined."""
    kinds = {scalar(value).kind for value in values}
    return COMPLEX if "c" in kinds else FLOAT if "f" in kinds else UINT if kinds == {"u"} else INT


def unary(code: Code, operator: ast.unaryop, value: Value) -> Value:
    match operator, scalar(value).kind:
        case ast.Not(), _:
            return compare(code, ast.Eq(), value, integer(0))
        case ast.USub(), "i" if str(value).isdecimal():
            return integer(-value.literal())
        case ast.USub(), "i":
            return binary(code, ast.Sub(), integer(0), value)
        case ast.USub(), "f" | "c":
            return Value(value.kind, tuple(code.get(f"fneg {part}") for part in value.typed()))
        case ast.Invert(), "i":
            return binary(code, ast.BitXor(), integer(-1), value)
    raise Unsupported(f"{type(operator).__name__} of {value.kind}")


def binary(code: Code, operator: ast.operator, left: Value, right: Value) -> Value:
    kind = promoted(left, right)
    if isinstance(operator, ast.Pow):
        return _power(code, left, right)
    if kind == COMPLEX:
        return _complex(code, operator, left, right)
    if kind == FLOAT or isinstance(operator, ast.Div):
        a, b = cast(code, left, FLOAT), cast(code, right, FLOAT)
        if name := {**_ARITHMETIC, ast.Div: "div"}.get(type(operator)):
            return real(code.get(f"f{name} {code.float_flags} double {a}, {b}"))
        raise Unsupported(f"{type(operator).__name__} of real numbers")
    if type(operator) in _BITWISE and left.kind == right.kind == BOOL:
        return Value(BOOL, (code.get(f"{_BITWISE[type(operator)]} i1 {left}, {right}"),))
    if isinstance(operator, ast.LShift | ast.RShift):
        kind = promoted(left)
    a, b = cast(code, left, kind), cast(code, right, kind)
    match operator:
        case ast.FloorDiv():
            return code.call(library.floor_divide, a, b)
        case ast.Mod():
            return code.call(library.remainder, a, b)
        case ast.LShift() | ast.RShift():
            name = "shl" if isinstance(operator, ast.LShift) else "ashr" if kind == INT else "lshr"
        case ast.Add() | ast.Sub() | ast.Mult():
            name = _ARITHMETIC[type(operator)] + (" nsw" if kind == INT else "")
        case ast.BitAnd() | ast.BitOr() | ast.BitXor():
            name = _BITWISE[type(operator)]
        case _:
            raise Unsupported(f"{type(operator).__name__} of integers")
    return Value(kind, (code.get(f"{name} i64 {a}, {b}"),))


def _power(code: Code, base: Value, exponent: Value) -> Value:
    if (
        exponent.kind == INT
        and str(exponent).isdecimal()
        and 0 < exponent.literal() <= _LARGEST_UNROLLED_POWER
    ):
        result = base = cast(code, base, promoted(base, exponent))
        for _ in range(exponent.literal() - 1):
            result = binary(code, ast.Mult(), result, base)
        return result
    if promoted(base, exponent) != FLOAT:
        raise Unsupported("a general power of an integer or a complex number")
    a, b = cast(code, base, FLOAT), cast(code, exponent, FLOAT)
    return real(code.get(f"call double @pow(double {a}, double {b})"))


def _complex(code: Code, operator: ast.operator, left: Value, right: Value) -> Value:
    match operator:
        case ast.Add() | ast.Sub():
            pairs = zip(cast(code, left, COMPLEX).parts, cast(code, right, COMPLEX).parts, strict=True)
            parts = [binary(code, operator, real(a), real(b)) for a, b in pairs]
        case ast.Mult() | ast.Div() if right.kind != COMPLEX:
            parts = [binary(code, operator, real(part), right) for part in left.parts]
        case ast.Mult() if left.kind != COMPLEX:
            return _complex(code, operator, right, left)
        case ast.Mult():
            ac, ad, bc, bd = (
                binary(code, operator, real(a), real(b)) for a in left.parts for b in right.parts
            )
            parts = [binary(code, ast.Sub(), ac, bd), binary(code, ast.Add(), ad, bc)]
        case ast.Div():
            return code.call(library.divide, cast(code, left, COMPLEX), right)
        case _:
            raise Unsupported(f"{type(operator).__name__} of complex numbers")
    return Value(COMPLEX, tuple(map(str, parts)))


def compare(code: Code, operator: ast.cmpop, left: Value, right: Value) -> Value:
    kind, ordering = promoted(left, right), _ORDERINGS.get(type(operator))
    equal = isinstance(operator, ast.Eq)
    if not (equal or isinstance(operator, ast.NotEq) or (ordering and kind != COMPLEX)):
        raise Unsupported(f"the comparison {type(operator).__name__}")
    a, b = cast(code, left, kind), cast(code, right, kind)
    if kind == COMPLEX:
        first, second = (
            compare(code, operator, real(x), real(y)) for x, y in zip(a.parts, b.parts, strict=True)
        )
        return binary(code, ast.BitAnd() if equal else ast.BitOr(), first, second)
    if kind == FLOAT:
        test = f"o{ordering}" if ordering else "oeq" if equal else "une"
        return Value(BOOL, (code.get(f"fcmp {test} double {a}, {b}"),))
    test = f"{'u' if kind == UINT else 's'}{ordering}" if ordering else "eq" if equal else "ne"
    if kind == INT and UINT in (left.kind, right.kind):  # no 64 bits hold both ranges
        x, y = (
            code.get(f"{'z' if old.kind == UINT else 's'}ext i64 {new} to i128")
            for old, new in ((left, a), (right, b))
        )
        return Value(BOOL, (code.get(f"icmp {test} i128 {x}, {y}"),))
    return Value(BOOL, (code.get(f"icmp {test} i64 {a}, {b}"),))


def select(code: Code, condition: Value, yes: Value, no: Value) -> Value:
    """One of two values of the same type."""
    pairs = zip(yes.typed(), no.typed(), strict=True)
    return Value(yes.kind, tuple(code.get(f"select i1 {condition}, {a}, {b}") for a, b in pairs))
