"""The LLVM module of a kernel: its routine, those that it calls, and its entry from Python."""

import ast
import linecache
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType

from mctdh_sym.fock.native import library
from mctdh_sym.fock.native.code import Code, Routine
from mctdh_sym.fock.native.entry import write_entry
from mctdh_sym.fock.native.kinds import Array, Kind, Tuple, Unsupported
from mctdh_sym.fock.native.statements import Statements

_RUNTIME = Path(__file__).with_name("runtime.ll")
_METH_FASTCALL = 0x80


def translate(function: FunctionType, arguments: Tuple, symbol: str) -> str:
    """The text of a module that defines `symbol`, a PyMethodDef for the function with these arguments."""
    program = _Program()
    routine, code = program.specialise(function, arguments), Code(program.specialise)
    write_entry(code, routine, arguments)
    fields = f"ptr {code.string(function.__name__)}, ptr @entry, i32 {_METH_FASTCALL}, ptr null"
    program.add(code, "internal ptr @entry(ptr %other, ptr %arguments, i64 %count) noinline optnone")
    return "\n".join(
        [_RUNTIME.read_text(), *program.parts, f"@{symbol} = global {{ptr, ptr, i32, ptr}} {{{fields}}}"]
    )


class _Program:
    def __init__(self) -> None:
        self.parts: dict[str, None] = {}  # in order, and each once
        self._routines: dict[tuple[FunctionType, Kind], Routine | None] = {}

    def add(self, code: Code, heading: str) -> None:
        self.parts.update(dict.fromkeys([*code.constants, code.text(heading)]))

    def specialise(self, function: FunctionType, arguments: Tuple) -> Routine:
        key = function, _borrowed(arguments)
        if key not in self._routines:
            self._routines[key] = None
            self._routines[key] = self._write(*key, f"@routine{len(self._routines)}")
        if routine := self._routines[key]:
            return routine
        raise Unsupported("recursion")

    def _write(self, function: FunctionType, arguments: Kind, name: str) -> Routine:
        definition = _definition(function.__code__)
        code = Code(self.specialise, "contract reassoc" if function is library.vdot else "contract")
        given, names = code.fresh(arguments), [each.arg for each in definition.args.args]
        if len(names) != len(given.items()) or definition.args.posonlyargs or definition.args.vararg:
            raise Unsupported(f"arguments of {function.__name__} that are not matched one to one")
        variables = dict(zip(names, given.items(), strict=True))
        result = Statements(code, function, variables).body(definition.body)
        self.add(code, f"internal i1 {name}({', '.join(['ptr %heap', 'ptr %result', *given.typed()])})")
        return Routine(name, result, code.allocations > 0)


def _borrowed(kind: Kind) -> Kind:
    if isinstance(kind, Tuple):
        return Tuple(tuple(map(_borrowed, kind.items)))
    return replace(kind, borrowed=True) if isinstance(kind, Array) else kind


def _definition(code: CodeType) -> ast.FunctionDef:
    """The syntax tree of a function, provided that its file has not changed since it was imported."""
    definitions, functions = _parsed("".join(linecache.getlines(code.co_filename)))
    if code in functions and code.co_firstlineno in definitions:
        return definitions[code.co_firstlineno]
    raise Unsupported(f"the source of {code.co_name} is missing or has changed")


@cache
def _parsed(source: str) -> tuple[dict[int, ast.FunctionDef], list[CodeType]]:
    """The functions of a file: their trees by their first lines, and their code."""
    tree = ast.parse(source)
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    definitions = {(node.decorator_list[0] if node.decorator_list else node).lineno: node for node in nodes}
    return definitions, list(_nested(compile(tree, "", "exec", dont_inherit=True)))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested(inner)
