"""Where paths through a function meet, each variable takes a type that holds its value on all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from mctdh_sym.fock.native import arrays
from mctdh_sym.fock.native.code import Block, Code, Value, pack, registers
from mctdh_sym.fock.native.kinds import Array, Kind, Scalar, Tuple, common
from mctdh_sym.fock.native.numbers import cast

Variables = dict[str, Value]


@dataclass(frozen=True)
class Path:
    """A block that still lacks its jump, and the variables at its end."""

    block: Block
    variables: Variables


def common_kind(paths: Sequence[Path], name: str) -> Kind | None:
    """None for a variable that a path lacks, or whose types clash. Such a variable is forgotten."""
    return reduce(common, [path.variables[name].kind if name in path.variables else None for path in paths])


def join(code: Code, paths: Sequence[Path]) -> Variables:
    """Go on in a block that all paths lead to."""
    first = paths[0].variables
    same = {
        name: value for name, value in first.items() if all(p.variables.get(name) is value for p in paths)
    }
    kinds = {name: common_kind(paths, name) for name in first if name not in same}
    merged = {name: code.fresh(kind) for name, kind in kinds.items() if kind}
    target = code.new_block()
    lead(code, paths, target, merged)
    code.block = target
    return same | merged


def lead(code: Code, paths: Sequence[Path], target: Block, merged: Variables) -> None:
    """End the paths with jumps to `target`, and define the `merged` variables at its start."""
    arriving = []
    for path in paths:
        code.block = path.block
        values = pack(_convert(code, path.variables[name], value.kind) for name, value in merged.items())
        arriving.append([f"[{part}, {path.block.label}]" for part in values.parts])
        code.do(f"br label {target.label}")
    everything = pack(merged.values())
    target.lines[:0] = [
        f"{part} = phi {register} {', '.join(sources)}"
        for part, register, *sources in zip(
            everything.parts, registers(everything.kind), *arriving, strict=True
        )
    ]


def _convert(code: Code, value: Value, kind: Kind) -> Value:
    match kind:
        case Scalar():
            return cast(code, value, kind)
        case Array(order="A") if arrays.array(value).order == "C":
            return Value(kind, (*value.parts, *arrays.strides(code, value)))
        case Tuple(items):
            return pack(_convert(code, *pair) for pair in zip(value.items(), items, strict=True))
    return Value(kind, value.parts)
