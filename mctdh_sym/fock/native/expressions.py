"""The translation of expressions."""

import ast
import builtins
import inspect
from collections.abc import Callable, Sequence
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from mctdh_sym.fock.native import arrays, numbers
from mctdh_sym.fock.native.code import Code, Value, pack
from mctdh_sym.fock.native.functions import FUNCTIONS, METHODS, attribute
from mctdh_sym.fock.native.joins import Path, Variables, join
from mctdh_sym.fock.native.kinds import BOOL, NONE, SCALARS, UINT, Static, Tuple, Unsupported


def frozen(value: Any) -> Value:
    """A constant, or a global of the kernel. As in numba, it is compiled in."""
    if type(value) in SCALARS:
        return numbers.constant(value)
    if isinstance(value, tuple):
        return pack(map(frozen, value))
    if isinstance(value, np.dtype) and value.isnative:
        return Value(Static(value.type))
    if value is None or isinstance(value, ModuleType) or callable(value):
        return Value(Static(value))
    raise Unsupported(f"a constant of type {type(value).__name__}")


class Expressions:
    """Evaluates expressions of `function`, with its local `variables` as they stand."""

    def __init__(self, code: Code, function: FunctionType, variables: Variables) -> None:
        self.code, self.variables = code, variables
        self._locals = function.__code__.co_varnames
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        closure = dict(zip(function.__code__.co_freevars, cells, strict=True))
        self._globals = vars(builtins) | function.__globals__ | closure

    def value(self, node: ast.expr) -> Value:
        code = self.code
        match node:
            case ast.Constant(constant):
                return frozen(constant)
            case ast.Name(name) if name in self.variables:
                return self.variables[name]
            case ast.Name(name) if name not in self._locals and name in self._globals:
                return frozen(self._globals[name])
            case ast.Name(name):
                raise Unsupported(f"{name} may be unset, or of two types, in line {node.lineno}")
            case ast.Tuple(items):
                return pack(map(self.value, items))
            case ast.UnaryOp(operator, operand):
                return numbers.unary(code, operator, self.value(operand))
            case ast.BinOp(left, operator, right):
                return numbers.binary(code, operator, self.value(left), self.value(right))
            case ast.BoolOp(operator, operands):
                return self._either(operator, operands)
            case ast.Compare(left, operators, operands):
                return self._compare(self.value(left), operators, operands)
            case ast.IfExp(test, yes, no):
                return self._choose(self.value(test), lambda: self.value(yes), lambda: self.value(no))
            case ast.Attribute(ast.Attribute(owner, "ctypes"), "data"):
                address = arrays.flattened(code, self.value(owner)).parts[0]
                return Value(UINT, (code.get(f"ptrtoint ptr {address} to i64"),))
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Subscript(owner, index):
                return self._item(self.value(owner), index)
            case ast.Call():
                return self._call(node)
        raise Unsupported(f"`{ast.unparse(node)}`")

    def truth(self, value: Value) -> str:
        return str(numbers.cast(self.code, value, BOOL))

    def place(self, array: Value, index: ast.expr) -> Value:
        """The view array[index]."""
        nodes = index.elts if isinstance(index, ast.Tuple) else [index]
        return arrays.view(self.code, array, [self._index(node) for node in nodes])

    def _index(self, node: ast.expr) -> arrays.Index:
        if isinstance(node, ast.Slice) and node.step is None:
            return slice(*(end and self.value(end) for end in (node.lower, node.upper)))
        return self.value(node)

    def _item(self, owner: Value, index: ast.expr) -> Value:
        if not isinstance(owner.kind, Tuple):
            return arrays.load(self.code, self.place(owner, index))
        chosen = self._index(index)
        if isinstance(chosen, slice):
            start, stop = (end and end.literal() for end in (chosen.start, chosen.stop))
            return pack(owner.items()[start:stop])
        return owner.items()[chosen.literal()]

    def _attribute(self, owner: Value, name: str) -> Value:
        if isinstance(owner.kind, Static) and isinstance(owner.kind.target, ModuleType):
            return frozen(getattr(owner.kind.target, name))
        return attribute(self.code, owner, name)

    def _choose(self, test: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        """Evaluates only the side that is chosen."""
        otherwise, paths = self.code.branch(self.truth(test)), []
        for block, side in ((self.code.block, yes), (otherwise, no)):
            self.code.block = block
            value = side()
            paths.append(Path(self.code.block, {"": value}))
        if chosen := join(self.code, paths):
            return chosen[""]
        raise Unsupported("a choice between values of different types")

    def _either(self, operator: ast.boolop, operands: Sequence[ast.expr]) -> Value:
        first = self.value(operands[0])
        if len(operands) == 1:
            return first
        sides = [lambda: self._either(operator, operands[1:]), lambda: first]
        return self._choose(first, *(sides if isinstance(operator, ast.And) else sides[::-1]))

    def _compare(self, left: Value, operators: Sequence[ast.cmpop], operands: Sequence[ast.expr]) -> Value:
        right = self.value(operands[0])
        if isinstance(operators[0], ast.Is | ast.IsNot) and right.kind == NONE:
            holds = numbers.constant((left.kind == NONE) == isinstance(operators[0], ast.Is))
        else:
            holds = numbers.compare(self.code, operators[0], left, right)
        if len(operators) == 1:
            return holds
        return self._choose(holds, lambda: self._compare(right, operators[1:], operands[1:]), lambda: holds)

    def _call(self, node: ast.Call) -> Value:
        if isinstance(node.func, ast.Attribute):
            owner = self.value(node.func.value)
            if not isinstance(owner.kind, Static) and node.func.attr in METHODS:
                return self._apply(METHODS[node.func.attr], node, owner)
            callee = self._attribute(owner, node.func.attr)
        else:
            callee = self.value(node.func)
        target = callee.kind.target if isinstance(callee.kind, Static) else None
        if target in FUNCTIONS:
            return self._apply(FUNCTIONS[target], node)
        if target is not None and hasattr(target, "py_func") and not node.keywords:  # another kernel
            return self.code.call(target.py_func, *map(self.value, node.args))
        raise Unsupported(f"this call of {ast.unparse(node.func)}")

    def _apply(self, function: Callable[..., Value], node: ast.Call, *owner: Value) -> Value:
        arguments = [self.code, *owner, *map(self.value, node.args)]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        try:
            inspect.signature(function).bind(*arguments, **keywords)
        except TypeError:
            raise Unsupported(f"these arguments of {ast.unparse(node.func)}") from None
        return function(*arguments, **keywords)
