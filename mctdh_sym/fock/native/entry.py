"""The function that Python calls: `entry(other, arguments, count)`.

It checks the types of its arguments, and passes a call that it was not made for on to the callable `other`.
"""

from mctdh_sym.fock.native import arrays
from mctdh_sym.fock.native.code import Block, Code, Routine, Value, pack
from mctdh_sym.fock.native.kinds import NONE, SCALARS, Array, Kind, Scalar, Tuple, Unsupported

# Of NumPy's binary interface: the flags of an array, and the offsets of its fields in bytes.
_ORDERS = {"C": 0x1, "F": 0x2, "A": 0}
_ALIGNED, _WRITABLE = 0x100, 0x400
_DATA, _SHAPE, _STRIDES = 16, 32, 40
_TYPE = 8  # of any object

_READERS = {
    "b": ["i32 @PyObject_IsTrue"],
    "i": ["i64 @PyLong_AsLongLong"],
    "u": ["i64 @PyLong_AsUnsignedLongLongMask"],
    "f": ["double @PyFloat_AsDouble"],
    "c": ["double @PyComplex_RealAsDouble", "double @PyComplex_ImagAsDouble"],
}
_MAKERS = {
    "b": "PyBool_FromLong",
    "i": "PyLong_FromLongLong",
    "u": "PyLong_FromUnsignedLongLong",
    "f": "PyFloat_FromDouble",
    "c": "PyComplex_FromDoubles",
}


def write_entry(code: Code, routine: Routine, kinds: Tuple) -> None:
    code.do("%heap = alloca ptr")
    code.do("store ptr null, ptr %heap")
    _expect(code, code.get(f"icmp eq i64 %count, {len(kinds.items)}"))
    objects = (code.read("ptr", "%arguments", 8 * number) for number in range(len(kinds.items)))
    arguments = pack(_unbox(code, *pair) for pair in zip(objects, kinds.items, strict=True))
    error = code.get("call ptr @PyErr_Occurred()")  # an integer beyond 64 bits
    code.branch(code.get(f"icmp eq ptr {error}, null")).lines.append("ret ptr null")

    thread = code.get("call ptr @PyEval_SaveThread()")
    succeeded, result = code.start(routine, arguments)
    code.do(f"call void @PyEval_RestoreThread(ptr {thread})")
    code.branch(succeeded).lines += ["call void @sweep(ptr %heap, ptr null, ptr null, i64 0)", "ret ptr null"]

    # What is left on the heap belongs to the result.
    owner = code.get("call ptr @new_owner(ptr %heap)") if any(result.arrays()) else "null"
    boxed = _box(code, result, owner)
    code.do(f"call void @Py_DecRef(ptr {owner})")
    code.do(f"ret ptr {boxed}")

    pass_on = "%passed = call ptr @PyObject_Vectorcall(ptr %other, ptr %arguments, i64 %count, ptr null)"
    code.blocks.append(Block("%mismatch", [pass_on, "ret ptr %passed"]))


def _expect(code: Code, condition: str) -> None:
    code.branch(condition).lines.append("br label %mismatch")


def _unbox(code: Code, source: str, kind: Kind) -> Value:
    match kind:
        case Scalar():
            return _unbox_number(code, source, kind)
        case Array():
            return _unbox_array(code, source, kind)
        case Tuple(items):
            _expect(code, code.get(f"call i1 @is_tuple(ptr {source}, i64 {len(items)})"))
            members = (
                code.get(f"call ptr @PyTuple_GetItem(ptr {source}, i64 {n})") for n in range(len(items))
            )
            return pack(_unbox(code, *pair) for pair in zip(members, items, strict=True))
    _expect(code, code.get(f"icmp eq ptr {source}, @_Py_NoneStruct"))
    return Value(NONE)


def _unbox_number(code: Code, source: str, kind: Scalar) -> Value:
    found, fits = code.read("ptr", source, _TYPE), "false"
    for address in (code.python_class(cls) for cls, its_kind in SCALARS.items() if its_kind == kind):
        fits = code.get(f"or i1 {fits}, {code.get(f'icmp eq ptr {found}, {address}')}")
    _expect(code, fits)
    parts = [code.get(f"call {reader}(ptr {source})") for reader in _READERS[kind.kind]]
    return Value(kind, (code.get(f"icmp ne i32 {parts[0]}, 0"),) if kind.kind == "b" else tuple(parts))


def _unbox_array(code: Code, source: str, kind: Array) -> Value:
    # Each array fits one specialisation only, so that its round-off does not depend on earlier calls.
    flags = _ALIGNED | _WRITABLE * kind.writable | _ORDERS[kind.order]
    mask = _ALIGNED | _WRITABLE | _ORDERS["C"] | _ORDERS["F"] * (kind.order != "C")
    wanted = f"i32 {kind.item.dtype.num}, i32 {kind.ndim}, i32 {mask}, i32 {flags}"
    _expect(code, code.get(f"call i1 @is_array(ptr {source}, {wanted})"))
    parts = [code.read("ptr", source, _DATA), "null"]
    for offset in [_SHAPE] if kind.order == "C" else [_SHAPE, _STRIDES]:
        numbers = code.read("ptr", source, offset)
        parts += [code.read("i64", numbers, 8 * axis) for axis in range(kind.ndim)]
    return Value(kind, tuple(parts))


def _box(code: Code, value: Value, owner: str) -> str:
    """A new reference, or null after an exception."""
    match value.kind:
        case Scalar(kind):
            operands = [f"i64 {code.get(f'zext i1 {value} to i64')}"] if kind == "b" else value.typed()
            return code.get(f"call ptr @{_MAKERS[kind]}({', '.join(operands)})")
        case Array(item, ndim, borrowed=False):
            shape, strides = (
                code.slots(f"i64 {number}" for number in numbers)
                for numbers in (arrays.shape(value), arrays.strides(code, value))
            )
            layout = f"i32 {item.dtype.num}, i32 {ndim}, ptr {shape}, ptr {strides}"
            return code.get(f"call ptr @new_array(ptr {owner}, ptr {value.parts[0]}, {layout})")
        case Tuple(items):
            form, members = f"({'N' * len(items)})", [_box(code, item, owner) for item in value.items()]
        case kind if kind == NONE:
            form, members = "", []
        case _:
            raise Unsupported("a result that is not made of numbers and new arrays")
    operands = [f"ptr {each}" for each in (code.string(form), *members)]
    return code.get(f"call ptr (ptr, ...) @Py_BuildValue({', '.join(operands)})")
