"""Elements, views and new arrays. As in numba, a negative index counts from the end, and none is checked."""

import ast
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

from mctdh_sym.fock.native import library
from mctdh_sym.fock.native.code import Code, Value, registers
from mctdh_sym.fock.native.kinds import BOOL, INT, Array, Scalar, Unsupported
from mctdh_sym.fock.native.numbers import cast, compare, integer, narrowed, scalar, select, widened

Index = Value | slice  # the start and stop of a slice are values or None


def array(value: Value, orders: str = "CFA") -> Array:
    """The type of a value that has to be an array in one of these orders."""
    if not isinstance(value.kind, Array) or value.kind.order not in orders:
        raise Unsupported(f"this operation on {value.kind}")
    return value.kind


def shape(value: Value) -> tuple[str, ...]:
    return value.parts[2 : 2 + array(value).ndim]


def product(code: Code, factors: Iterable[str]) -> str:
    return reduce(lambda a, b: code.get(f"mul nsw i64 {a}, {b}"), factors, "1")


def strides(code: Code, value: Value) -> tuple[str, ...]:
    kind = array(value)
    if kind.order != "C":
        return value.parts[2 + kind.ndim :]
    return tuple(product(code, [str(kind.item.size), *shape(value)[n + 1 :]]) for n in range(kind.ndim))


def transposed(code: Code, value: Value) -> Value:
    kind = array(value)
    if kind.ndim == 1:
        return value
    order = {"C": "F", "F": "C", "A": "A"}[kind.order]
    steps = () if order == "C" else strides(code, value)[::-1]
    return Value(replace(kind, order=order), (*value.parts[:2], *shape(value)[::-1], *steps))


def _position(code: Code, index: Value, length: str) -> str:
    if scalar(index, "iu").kind == "u":
        return str(index)
    wrapped = integer(code.get(f"add nsw i64 {index}, {length}"))
    return str(select(code, compare(code, ast.Lt(), index, integer(0)), wrapped, index))


def _address(code: Code, value: Value, positions: Sequence[str]) -> str:
    kind, address = array(value), value.parts[0]
    if kind.order == "C":
        flat = positions[0]
        for position, length in zip(positions[1:], shape(value)[1:], strict=True):
            flat = code.get(f"add nsw i64 {code.get(f'mul nsw i64 {flat}, {length}')}, {position}")
        return code.get(f"getelementptr [{kind.item.size} x i8], ptr {address}, i64 {flat}")
    for position, stride in zip(positions, strides(code, value), strict=True):
        address = code.offset(address, code.get(f"mul nsw i64 {position}, {stride}"))
    return address


def _span(code: Code, index: slice, length: str) -> tuple[str, str]:
    """The start and the length of a slice."""

    def end(given: Value | None, default: str) -> str:
        if given is None:
            return default
        scalar(given, "iu")
        return str(code.call(library.slice_end, cast(code, given, INT), integer(length)))

    start, stop = end(index.start, "0"), end(index.stop, length)
    return start, code.get(f"call i64 @llvm.usub.sat.i64(i64 {stop}, i64 {start})")


def view(code: Code, value: Value, indices: Sequence[Index]) -> Value:
    """value[indices] as an array, which has no axes for a single element."""
    kind = array(value)
    if not 0 < len(indices) <= kind.ndim:
        raise Unsupported("a wrong number of indices")
    positions, lengths = ["0"] * kind.ndim, dict(enumerate(shape(value)))
    for axis, index in enumerate(indices):
        if isinstance(index, slice):
            positions[axis], lengths[axis] = _span(code, index, lengths[axis])
        else:
            positions[axis] = _position(code, index, lengths.pop(axis))
    after_first_axis = indices[min(lengths, default=kind.ndim) + 1 :]
    whole = all(index == slice(None) for index in after_first_axis)
    order = "C" if not lengths or (kind.order == "C" and whole) else "A"
    steps = (
        [] if order == "C" else [step for axis, step in enumerate(strides(code, value)) if axis in lengths]
    )
    parts = (_address(code, value, positions), value.parts[1], *lengths.values(), *steps)
    return Value(replace(kind, ndim=len(lengths), order=order), parts)


def load(code: Code, place: Value) -> Value:
    """The element of a view without axes; any other view as it is."""
    kind, address = array(place), place.parts[0]
    if kind.ndim:
        return place
    if kind.item.kind in "fc":
        offsets = range(0, kind.item.size, 8)
        return Value(kind.item, tuple(code.read("double", address, offset) for offset in offsets))
    stored = code.read(f"i{8 * kind.item.size}", address, 0)
    if kind.item == BOOL:
        return Value(BOOL, (code.get(f"icmp ne i8 {stored}, 0"),))
    return widened(code, stored, kind.item)


def store(code: Code, place: Value, value: Value) -> None:
    """Set every element of a view to a number."""
    kind, address = array(place), place.parts[0]
    if not kind.writable:
        raise Unsupported("a write to a read-only array")
    value = cast(code, value, kind.item)
    if kind.ndim:
        code.call(library.fill, place if kind.ndim == 1 else flattened(code, place), value)
    elif kind.item == BOOL:
        code.write(address, [f"i8 {code.get(f'zext i1 {value} to i8')}"])
    elif registers(kind.item) == ["i64"]:
        code.write(address, [f"i{8 * kind.item.size} {narrowed(code, str(value), kind.item)}"])
    else:
        code.write(address, value.typed())


def flattened(code: Code, value: Value) -> Value:
    return Value(replace(array(value, "C"), ndim=1), (*value.parts[:2], product(code, shape(value))))


def _lengths(values: Iterable[Value]) -> list[str]:
    return [str(value) for value in values if scalar(value, "iu")]


def _require_natural(code: Code, lengths: Sequence[str]) -> None:
    signs = reduce(lambda a, b: code.get(f"or i64 {a}, {b}"), lengths)
    code.require(code.get(f"icmp sge i64 {signs}, 0"), ValueError, "negative dimensions are not allowed")


def reshaped(code: Code, value: Value, *wanted: Value) -> Value:
    kind, size = array(value, "C"), product(code, shape(value))
    lengths = _lengths(wanted[0].items() if len(wanted) == 1 else wanted)
    if "-1" in lengths:
        known = integer(product(code, [length for length in lengths if length != "-1"]))
        lengths[lengths.index("-1")] = str(code.call(library.floor_divide, integer(size), known))
    _require_natural(code, lengths)
    fits = code.get(f"icmp eq i64 {product(code, lengths)}, {size}")
    code.require(fits, ValueError, "total size of new array must be unchanged")
    return Value(replace(kind, ndim=len(lengths)), (*value.parts[:2], *lengths))


def allocate(code: Code, wanted: Iterable[Value], item: Scalar, zeroed: bool) -> Value:
    lengths, size = _lengths(wanted), str(item.size)
    _require_natural(code, lengths)
    for length in lengths:  # saturating, so that an overflow asks for more memory than there is
        size = code.get(f"call i64 @llvm.umul.fix.sat.i64(i64 {size}, i64 {length}, i32 0)")
    address = code.get(f"call ptr @allocate(ptr %heap, i64 {size})")
    code.require(code.get(f"icmp ne ptr {address}, null"), MemoryError, "a kernel's array does not fit")
    if zeroed:
        code.do(f"call ptr @memset(ptr {address}, i32 0, i64 {size})")
    code.allocations += 1
    return Value(Array(item, len(lengths), borrowed=False), (address, address, *lengths))


def free_others(code: Code, kept: Iterable[Value]) -> None:
    """Free what this function has allocated, but for the memory of these values."""
    owners = dict.fromkeys(f"ptr {each.parts[1]}" for value in kept for each in value.arrays())
    code.do(f"call void @sweep(ptr %heap, ptr %mark, ptr {code.slots(owners)}, i64 {len(owners)})")
