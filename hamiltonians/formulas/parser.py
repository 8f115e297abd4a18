"""Read the text of a formula into a tree. Nothing is executed, and only listed names are known."""

import functools
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from hamiltonians.errors import InputError, suggestion
from hamiltonians.formulas.expression import (
    ONE,
    OPERATIONS,
    ZERO,
    Call,
    Constant,
    Node,
    Variable,
    call,
    render,
    substitute,
    total,
)
from hamiltonians.formulas.vocabulary import (
    ALIASES,
    CONSTANTS,
    DEFINITIONS,
    FUNCTIONS,
    MODULES,
    OPERATORS,
    VARIABLES,
)
from hamiltonians.text import plain_signs
from hamiltonians.units import CONSTANT_NAMES

MOST_CHARACTERS = 10_000
MOST_NESTING = 40
_MOST_DEPTH = 120  # of the tree; keeps every recursion over it well inside Python's limit
_MOST_NODES = 50_000

_SYMBOLS = str.maketrans(
    {
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{MIDDLE DOT}": "*",
        "\N{DOT OPERATOR}": "*",
        "\N{ASTERISK OPERATOR}": "*",
        "\N{DIVISION SIGN}": "/",
        "\N{DIVISION SLASH}": "/",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
        "\N{NOT EQUAL TO}": "!=",
        "\N{GREEK SMALL LETTER PI}": " pi ",
        "\N{SQUARE ROOT}": " sqrt ",
    }
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?:[jJ]\b)?)"
    r"|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*)"
    r"|(?P<sign>\*\*|<=|>=|==|!=|&&|\|\||\S))"
)
_SAME = {"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_DECIMAL_COMMA = "write decimals with a point (0.5), and put a space after a comma between arguments"


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, parameters: Mapping[str, float], variables: Collection[str]) -> Node:
    """The tree of a formula, with the parameters' values in place."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"the formula has {len(text)} characters; the limit is {MOST_CHARACTERS}")
    text = plain_signs(text).translate(_SYMBOLS)
    text = re.sub(f"[{_RAISED}]+", lambda raised: f"^({raised[0].translate(_LOWERED)})", text).strip()
    if not text:
        raise InputError("the formula is empty")
    return _Parser(text, parameters, variables).whole()


@functools.cache
def _body(name: str) -> Node:
    return parse(DEFINITIONS[name].body, {}, DEFINITIONS[name].arguments)


def _negation(node: Node) -> Node:
    return call("==", node, ZERO)


class _Parser:
    """Recursive descent, with one method for each level of precedence, loosest first."""

    def __init__(self, text: str, parameters: Mapping[str, float], variables: Collection[str]) -> None:
        self.text, self.parameters, self.variables = text, parameters, variables
        self.tokens = []
        for match in _TOKEN.finditer(text):
            kind = str(match.lastgroup)
            word, start = _SAME.get(match[kind], match[kind]), match.start(kind)
            if word.lower() in ("and", "or", "not"):
                kind, word = "sign", word.lower()
            self.tokens.append(_Token(kind, word, start))
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> str:
        """Pass over the next token if it is one of these, and return it; else return ""."""
        if self.next.text not in signs:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def fail(self, reason: str, token: _Token) -> NoReturn:
        start, end = max(token.start - 30, 0), token.start + 30
        shown = "..." * (start > 0) + self.text[start:end] + "..." * (end < len(self.text))
        raise InputError(f"{reason} (at character {token.start + 1} of {shown!r})")

    def unexpected(self, wanted: str) -> NoReturn:
        token, before = self.next, self.tokens[self.position - 1]
        if token.kind == "end":
            self.fail(f"the formula ends where {wanted} should follow", token)
        if token.text == ",":
            self.fail(f"unexpected comma: {_DECIMAL_COMMA}", token)
        if token.text in ("if", "?"):
            self.fail("write a choice as where(condition, value, otherwise)", token)
        if token.kind != "sign" or token.text == "(":
            self.fail(f"an operator is missing between '{before.text}' and '{token.text}', such as *", token)
        hints = {"=": "write == to compare", "%": "write mod(a, b)", "[": "use ( )", "or": "write abs(x)"}
        shown = self.text[token.start]
        self.fail(f"unexpected {shown!r}: {hints.get(token.text, f'expected {wanted}')}", token)

    def bounded(self, node: Node) -> Node:
        if node.depth > _MOST_DEPTH or node.size > _MOST_NODES:
            self.fail("the formula is too deeply nested, or has too many factors in a row", self.next)
        return node

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.nesting += 1
        if self.nesting > MOST_NESTING:
            self.fail(f"the formula is nested more than {MOST_NESTING} levels deep", self.next)
        node = self.bounded(rule())
        self.nesting -= 1
        return node

    def whole(self) -> Node:
        node = self.bounded(self.either())
        if self.next.kind != "end":
            self.unexpected("an operator")
        return node

    def either(self) -> Node:
        node = self.both()
        while self.take("or"):
            node = self.bounded(call("where", node, ONE, call("where", self.both(), ONE, ZERO)))
        return node

    def both(self) -> Node:
        node = self.comparison()
        while self.take("and"):
            node = self.bounded(call("where", node, call("where", self.comparison(), ONE, ZERO), ZERO))
        return node

    def comparison(self) -> Node:
        if self.take("not"):
            return _negation(self.nested(self.comparison))
        node = left = self.sum()
        chained = False
        while sign := self.take(*_COMPARISONS):
            right = self.sum()
            if sign == "!=":
                test = _negation(call("==", left, right))
            elif sign[0] == ">":
                test = call(sign.replace(">", "<"), right, left)
            else:
                test = call(sign, left, right)
            node = self.bounded(call("where", node, test, ZERO)) if chained else test
            left, chained = right, True
        return node

    def sum(self) -> Node:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else call("negative", self.product()))
        return total(terms)

    def product(self) -> Node:
        node = self.signed()
        while sign := self.take("*", "/"):
            node = self.bounded(call(sign, node, self.signed()))
        return node

    def signed(self) -> Node:
        if sign := self.take("+", "-"):
            node = self.nested(self.signed)
            return node if sign == "+" else call("negative", node)
        base = self.atom()
        return call("^", base, self.nested(self.signed)) if self.take("^") else base

    def atom(self) -> Node:
        token = self.next
        if self.take("("):
            node = self.nested(self.either)
            if not self.take(")"):
                self.unexpected("')'")
            return node
        if token.kind not in ("number", "name"):
            self.unexpected("a number, a name or '('")
        self.position += 1
        if token.kind == "number":
            digits = token.text.lower().replace("d", "e")
            return Constant(complex(digits) if digits.endswith("j") else float(digits))
        module, _, name = token.text.rpartition(".")
        if module and module.lower() not in MODULES:
            self.fail(f"unknown name '{token.text}'", token)
        return self.function(name, token) if self.next.text == "(" else self.value(name, token)

    def value(self, name: str, token: _Token) -> Node:
        if token.text in self.variables and not (name in OPERATORS and name in self.parameters):
            if name in self.parameters:
                self.fail(f"'{name}' is both a variable and a parameter: rename the parameter", token)
            return Variable(name)
        if token.text in self.parameters:
            return Constant(float(self.parameters[name]))
        if name in CONSTANTS or name.lower() == "pi":
            return Constant(CONSTANTS[name.lower()])
        if name in VARIABLES or name in OPERATORS:
            momenta = [f"p{axis}" for axis in self.variables]
            shown = [v for v in self.variables if v not in OPERATORS or v in momenta]
            allowed = ", ".join(shown) or "the parameters"
            self.fail(f"'{name}' has no meaning here: this formula may depend on {allowed}", token)
        if ALIASES.get(name.lower(), name.lower()) in FUNCTIONS:
            self.fail(f"'{name}' is a function: write {name}(...)", token)
        if name in CONSTANT_NAMES and "hbar" not in self.parameters:
            self.fail(
                f"unknown name '{name}'; hbar is 1, and constants need [units] or Units.constants", token
            )
        self.fail(
            f"unknown name '{name}'; {suggestion(name, [*self.variables, *self.parameters, 'pi'])}", token
        )

    def function(self, written: str, token: _Token) -> Node:
        name = ALIASES.get(written.lower(), written.lower())
        if name not in FUNCTIONS:
            if written in self.variables or written in self.parameters or written in CONSTANTS:
                self.unexpected("an operator")
            self.fail(f"unknown function '{written}'; {suggestion(written, FUNCTIONS)}", token)
        arguments, doubtful = self.arguments()
        definition = DEFINITIONS.get(name)
        most = len(definition.arguments) if definition else OPERATIONS[name].arity
        least = most - definition.optional if definition else most
        if name in ("min", "max"):
            most = max(most, len(arguments))
        if doubtful and len(arguments) > least:
            self.fail(f"a comma between digits is ambiguous here: {_DECIMAL_COMMA}", doubtful)
        if not least <= len(arguments) <= most:
            count = f"{least} to {most}" if least < most else str(most)
            names = f" ({', '.join(definition.arguments)})" if definition else ""
            self.fail(f"{name} takes {count} argument{'s' * (most > 1)}{names}, got {len(arguments)}", token)
        if name in ("min", "max"):
            return functools.reduce(lambda a, b: self.bounded(call(name, a, b)), arguments)
        if definition is None:
            return call(name, *arguments)
        given = dict(zip(definition.arguments, arguments + [ZERO] * (most - len(arguments)), strict=True))
        for argument in definition.positive + definition.not_negative:
            node, strict = given[argument], argument in definition.positive
            if isinstance(node, Constant) and (np.real(node.value) < 0 or (strict and node.value == 0)):
                rule = "be positive" if strict else "not be negative"
                self.fail(f"{argument} of {name} must {rule}, got {node.value:g}", token)
        node = self.bounded(substitute(_body(name), given))
        text = f"{name}({', '.join(map(render, arguments))})"
        return replace(node, text=text) if isinstance(node, Call) else node

    def arguments(self) -> tuple[list[Node], _Token | None]:
        """The arguments of a call, and a comma among them that could be a decimal comma."""
        self.take("(")
        arguments, doubtful = [self.nested(self.either)], None
        while self.take(","):
            before, comma, after = self.tokens[self.position - 2 : self.position + 1]
            touching = before.start + len(before.text) + 1 == after.start
            if touching and before.text.isdigit() and after.kind == "number" and "." not in after.text:
                doubtful = comma
            arguments.append(self.nested(self.either))
        if not self.take(")"):
            self.unexpected("')'")
        return arguments, doubtful
