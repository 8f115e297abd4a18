"""The text of an LLVM function as it is being written, and the values in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any

from mctdh_sym.fock.native.kinds import Array, Kind, Scalar, Tuple, Unsupported
from mctdh_sym.fock.native.machine import class_symbol


def registers(kind: Kind) -> list[str]:
    """The LLVM types of the parts of a value.

    Every integer is held in 64 bits. An array is its address, the allocation that it lies in, its shape,
    and unless it is C-ordered its strides in bytes.
    """
    match kind:
        case Scalar():
            return {"b": ["i1"], "f": ["double"], "c": ["double", "double"]}.get(kind.kind, ["i64"])
        case Array():
            return ["ptr", "ptr"] + ["i64"] * kind.ndim * (1 if kind.order == "C" else 2)
        case Tuple():
            return [register for item in kind.items for register in registers(item)]
    return []


@dataclass(frozen=True)
class Value:
    """`parts` are LLVM operands, one for each of `registers(kind)`."""

    kind: Kind
    parts: tuple[str, ...] = ()

    def __str__(self) -> str:
        (part,) = self.parts
        return part

    def typed(self) -> list[str]:
        return [f"{register} {part}" for register, part in zip(registers(self.kind), self.parts, strict=True)]

    def items(self) -> list[Value]:
        """The members of a tuple; any other value stands for a tuple of one."""
        if not isinstance(self.kind, Tuple):
            return [self]
        parts = iter(self.parts)
        return [Value(kind, tuple(islice(parts, len(registers(kind))))) for kind in self.kind.items]

    def arrays(self) -> Iterator[Value]:
        if isinstance(self.kind, Array):
            yield self
        elif isinstance(self.kind, Tuple):
            for item in self.items():
                yield from item.arrays()

    def literal(self) -> int:
        """An integer that is known while translating."""
        try:
            return int(str(self))
        except ValueError:
            raise Unsupported("a number that has to be a constant") from None


def pack(values: Iterable[Value]) -> Value:
    """A tuple."""
    items = list(values)
    return Value(Tuple(tuple(item.kind for item in items)), tuple(p for item in items for p in item.parts))


@dataclass
class Block:
    label: str
    lines: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Routine:
    """A translated function: `i1 name(ptr heap, ptr result, arguments...)`, false after an exception."""

    name: str
    result: Kind
    allocates: bool


class Code:
    """One function.

    Args:
        specialise: gives the routine of a Python function for the types of its arguments.
        float_flags: the liberties that LLVM may take with floating-point arithmetic.
    """

    def __init__(self, specialise: Callable[[Any, Tuple], Routine], float_flags: str = "contract") -> None:
        self._specialise, self.float_flags = specialise, float_flags
        self._numbers = count()
        self.blocks: list[Block] = []
        self.constants: list[str] = []
        self.allocations = 0
        self.block = self.new_block()

    def name(self) -> str:
        return f"%v{next(self._numbers)}"

    def fresh(self, kind: Kind) -> Value:
        """A value whose parts are yet to be defined."""
        return Value(kind, tuple(self.name() for _ in registers(kind)))

    def new_block(self) -> Block:
        self.blocks.append(Block(self.name()))
        return self.blocks[-1]

    def do(self, instruction: str) -> None:
        self.block.lines.append(instruction)

    def get(self, instruction: str) -> str:
        """The name of the instruction's result."""
        name = self.name()
        self.do(f"{name} = {instruction}")
        return name

    def branch(self, condition: str) -> Block:
        """Go on where the condition holds, and return the block for where it does not."""
        yes, no = self.new_block(), self.new_block()
        self.do(f"br i1 {condition}, label {yes.label}, label {no.label}")
        self.block = yes
        return no

    def slots(self, typed: Iterable[str] = (), room: int = 0) -> str:
        """The address of 8-byte slots on the stack, with these operands in them or `room` for so many."""
        operands, name = list(typed), self.name()
        self.blocks[0].lines.insert(0, f"{name} = alloca i64, i64 {max(room, len(operands), 1)}")
        self.write(name, operands)
        return name

    def write(self, slots: str, typed: Iterable[str]) -> None:
        for number, operand in enumerate(typed):
            self.do(f"store {operand}, ptr {self.offset(slots, 8 * number)}")

    def read(self, register: str, address: str, offset: int) -> str:
        return self.get(f"load {register}, ptr {self.offset(address, offset)}")

    def offset(self, address: str, size: int | str) -> str:
        return self.get(f"getelementptr i8, ptr {address}, i64 {size}") if size else address

    def string(self, text: str) -> str:
        """The address of a constant C string."""
        data = text.encode() + b"\0"
        name = f'@"text {data.hex()}"'
        escaped = "".join(f"\\{byte:02x}" for byte in data)
        self.constants.append(f'{name} = private constant [{len(data)} x i8] c"{escaped}"')
        return name

    def python_class(self, cls: type) -> str:
        """The address of one of the classes that `machine` links."""
        self.constants.append(f"@{class_symbol(cls)} = external global i8")
        return f"@{class_symbol(cls)}"

    def fail(self, exception: type, message: str) -> None:
        """End the block by raising one of `machine.EXCEPTIONS`."""
        self.do(f"call void @raise(ptr {self.python_class(exception)}, ptr {self.string(message)})")
        self.do("ret i1 false")

    def require(self, condition: str, exception: type, message: str) -> None:
        failure = self.branch(condition)
        success, self.block = self.block, failure
        self.fail(exception, message)
        self.block = success

    def call(self, function: Any, *arguments: Value) -> Value:
        """Call a Python function, which is translated too."""
        routine = self._specialise(function, Tuple(tuple(argument.kind for argument in arguments)))
        self.allocations += routine.allocates
        succeeded, result = self.start(routine, pack(arguments))
        self.branch(succeeded).lines.append("ret i1 false")
        return result

    def start(self, routine: Routine, arguments: Value) -> tuple[str, Value]:
        """Whether a routine succeeded, and if so its result."""
        returned = registers(routine.result)
        slots = self.slots(room=len(returned))
        operands = ", ".join(["ptr %heap", f"ptr {slots}", *arguments.typed()])
        succeeded = self.get(f"call i1 {routine.name}({operands})")
        return succeeded, Value(
            routine.result, tuple(self.read(r, slots, 8 * n) for n, r in enumerate(returned))
        )

    def text(self, heading: str) -> str:
        body = "\n".join(f"{block.label[1:]}:\n  " + "\n  ".join(block.lines) for block in self.blocks)
        return f"define {heading} nounwind {{\n{body}\n}}"
