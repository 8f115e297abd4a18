"""The translation of statements. A variable has one type at each point of a function, not throughout."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import FunctionType

from mctdh_sym.fock.native import arrays, numbers
from mctdh_sym.fock.native.code import Block, Code, Value
from mctdh_sym.fock.native.expressions import Expressions
from mctdh_sym.fock.native.joins import Path, Variables, common_kind, join, lead
from mctdh_sym.fock.native.kinds import BOOL, INT, NONE, Array, Kind, Static, Tuple, Unsupported
from mctdh_sym.fock.native.machine import EXCEPTIONS
from mctdh_sym.fock.native.numbers import integer


@dataclass
class _Loop:
    continues: list[Path] = field(default_factory=list)
    breaks: list[Path] = field(default_factory=list)


class Statements(Expressions):
    """Writes the body of a function. A method that returns a bool says whether its end can be reached."""

    def __init__(self, code: Code, function: FunctionType, variables: Variables) -> None:
        super().__init__(code, function, variables)
        self._returns: list[Path] = []
        self._loops: list[_Loop] = []

    def body(self, statements: Sequence[ast.stmt]) -> Kind:
        """Write all of the function, and give the type of its result."""
        code = self.code
        code.do("%mark = load ptr, ptr %heap")
        self._run([*statements, ast.Return(None)])
        if not self._returns:
            return NONE
        result = join(code, self._returns).get("")
        if result is None:
            raise Unsupported("results of different types")
        if code.allocations:
            arrays.free_others(code, [result])
        code.write("%result", result.typed())
        code.do("ret i1 true")
        return result.kind

    def _run(self, statements: Sequence[ast.stmt]) -> bool:
        return all(self._statement(statement) for statement in statements)

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(expression):
                self.value(expression)
            case ast.Assign(targets, expression):
                value = self.value(expression)
                for target in targets:
                    self._assign(target, value)
            case ast.AugAssign(ast.Name(name) as target, operator, expression):
                self.variables[name] = self.value(ast.BinOp(target, operator, expression))
            case ast.AugAssign(ast.Subscript(owner, index), operator, expression):
                place = self.place(self.value(owner), index)
                value = numbers.binary(
                    self.code, operator, arrays.load(self.code, place), self.value(expression)
                )
                arrays.store(self.code, place, value)
            case ast.If(test, yes, no):
                return self._if(self.truth(self.value(test)), yes, no)
            case ast.While(test, body, []):
                return self._loop(node, body, lambda: self._while(test))
            case ast.For(orelse=[]):
                return self._for(node)
            case _:
                self._leave(node)
                return False
        return True

    def _leave(self, node: ast.stmt) -> None:
        match node:
            case ast.Return(expression):
                result = self.value(expression) if expression else Value(NONE)
                self._returns.append(Path(self.code.block, {"": result}))
            case ast.Continue():
                self._loops[-1].continues.append(self._here())
            case ast.Break():
                self._loops[-1].breaks.append(self._here())
            case ast.Raise(ast.Call(exception, [ast.Constant(str(message))], []), None):
                kind = self.value(exception).kind
                if not isinstance(kind, Static) or kind.target not in EXCEPTIONS:
                    raise Unsupported(f"the exception in line {node.lineno}")
                self.code.fail(kind.target, message)
            case _:
                raise Unsupported(f"the statement in line {node.lineno}")

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target, value.kind:
            case ast.Name(name), _:
                self.variables[name] = value
            case ast.Subscript(owner, index), _:
                arrays.store(self.code, self.place(self.value(owner), index), value)
            case ast.Tuple(targets), Tuple(items) if len(targets) == len(items):
                for each, item in zip(targets, value.items(), strict=True):
                    self._assign(each, item)
            case ast.Tuple(targets), Array():
                fits = self.code.get(f"icmp eq i64 {arrays.shape(value)[0]}, {len(targets)}")
                self.code.require(fits, ValueError, "wrong number of values to unpack")
                rows = [self._row(value, integer(number)) for number in range(len(targets))]
                for each, row in zip(targets, rows, strict=True):
                    self._assign(each, row)
            case _:
                raise Unsupported(f"the assignment to {ast.unparse(target)}")

    def _row(self, array: Value, index: Value) -> Value:
        return arrays.load(self.code, arrays.view(self.code, array, [index]))

    def _here(self, block: Block | None = None) -> Path:
        return Path(block or self.code.block, dict(self.variables))

    def _meet(self, paths: Sequence[Path]) -> bool:
        if paths:
            self.variables = join(self.code, paths)
        return bool(paths)

    def _if(self, condition: str, yes: Sequence[ast.stmt], no: Sequence[ast.stmt]) -> bool:
        if condition in ("true", "false"):  # the other side may make no sense for these types
            return self._run(yes if condition == "true" else no)
        otherwise, ends = self.code.branch(condition), []
        for start, side in ((self._here(), yes), (self._here(otherwise), no)):
            self.code.block, self.variables = start.block, start.variables
            if self._run(side):
                ends.append(self._here())
        return self._meet(ends)

    def _while(self, test: ast.expr) -> None:
        self._break_unless(self.truth(self.value(test)))

    def _break_unless(self, condition: str) -> None:
        if condition != "true":
            self._loops[-1].breaks.append(self._here(self.code.branch(condition)))

    def _for(self, node: ast.For) -> bool:
        # Two hidden variables: the count, and the array that is run through, which must not be freed.
        code, counter, source = self.code, f"count {len(self._loops)}", f"array {len(self._loops)}"
        match node.iter:
            case ast.Call(name, arguments, []) if self._is_range(name):
                rows, (start, stop, step) = None, self._range([self.value(each) for each in arguments])
            case _:
                rows = self.variables[source] = self.value(node.iter)
                start, stop, step = integer(0), integer(arrays.shape(rows)[0]), integer(1)
        self.variables[counter] = start
        rising = numbers.compare(code, ast.Gt(), step, integer(0))

        def advance() -> None:
            count = self.variables[counter]
            below, above = (numbers.compare(code, order, count, stop) for order in (ast.Lt(), ast.Gt()))
            self._break_unless(
                str(below if str(step).isdecimal() else numbers.select(code, rising, below, above))
            )
            self._assign(node.target, count if rows is None else self._row(rows, count))
            self.variables[counter] = numbers.binary(code, ast.Add(), count, step)

        return self._loop(node, node.body, advance, counter)

    def _is_range(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and self.value(node).kind == Static(range)

    def _range(self, given: list[Value]) -> list[Value]:
        """The start, stop and step, in one type."""
        for value in given:
            numbers.scalar(value, "iu")
        kind = numbers.promoted(*given)
        bounds = [integer(0), *given] if len(given) == 1 else given
        start, stop, step = (numbers.cast(self.code, each, kind) for each in [*bounds, integer(1)][:3])
        if len(given) == 3:
            moves = str(numbers.cast(self.code, numbers.cast(self.code, step, INT), BOOL))
            self.code.require(moves, ValueError, "range() arg 3 must not be zero")
        return [start, stop, step]

    def _loop(
        self, node: ast.stmt, body: Sequence[ast.stmt], begin: Callable[[], None], *hidden: str
    ) -> bool:
        """`begin` starts a turn, or breaks. If a turn widens a variable's type, the loop is written anew."""
        code, entry = self.code, self._here()
        stored = (
            each.id
            for each in ast.walk(node)
            if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
        )
        changing = dict.fromkeys([*hidden, *stored])
        fixed = {name: value for name, value in entry.variables.items() if name not in changing}
        kinds = {name: value.kind for name, value in entry.variables.items() if name in changing}
        blocks, returns, allocations = len(code.blocks), len(self._returns), code.allocations
        while True:
            carried = {name: code.fresh(kind) for name, kind in kinds.items()}
            head = code.block = code.new_block()
            self.variables = fixed | carried
            self._loops.append(loop := _Loop())
            begin()
            if self._run(body):
                loop.continues.append(self._here())
            self._loops.pop()
            paths = [entry]
            if self._meet(loop.continues):
                if code.allocations > allocations:
                    arrays.free_others(code, self.variables.values())
                paths.append(self._here())
            widest = {
                name: kind for name in kinds if (kind := common_kind([Path(head, carried), *paths], name))
            }
            if widest == kinds:
                lead(code, paths, head, carried)
                return self._meet(loop.breaks)
            kinds = widest
            del code.blocks[blocks:], self._returns[returns:]
