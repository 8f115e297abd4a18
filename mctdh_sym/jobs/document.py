"""TOML as people type it, and the line on which each key stands.

tomllib does the parsing. One pass over the tokens comes first: it respells what word processors and
Fortran habits put into a file, and notes the lines, which tomllib does not report.
"""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

from mctdh_sym.jobs import limits
from mctdh_sym.jobs.faults import Fault, JobError, Place, fold

_DOUBLE = '"\u201c\u201d\u201e\u00ab\u00bb'
_SINGLE = "'\u2018\u2019\u201a"
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u2060\x1a"
_ENDS = r"(?=[^\S\n]*(?:[,.=\]}#\n]|$))"
_TOKEN = re.compile(
    rf"""(?P<space>(?:[^\S\n]|[{_INVISIBLE}])+)
    |(?P<comment>\#[^\n]*)
    |(?P<string>\"\"\"(?:\\.|[^\\])*?\"{{3,5}}|'''.*?'{{3,5}}|"(?:\\.|[^"\\\n])*"{_ENDS}|'[^'\n]*'{_ENDS})
    |(?P<curly>[{_DOUBLE}][^{_DOUBLE}\n]*[{_DOUBLE}]|[{_SINGLE}][^{_SINGLE}\n]*[{_SINGLE}])
    |(?P<mark>[\[\]{{}},=\n])
    |(?P<word>[^\s\[\]{{}},=\#{_DOUBLE}{_SINGLE}{_INVISIBLE}]+|.)""",
    re.VERBOSE | re.DOTALL,
)
_NUMBER = re.compile(r"([+-]?)(?=\.?\d)(\d*)(\.\d*)?(?:[de]([+-]?\d+))?", re.ASCII)
_MINUS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"))


def read_document(text: str, source: str = "") -> tuple[dict[str, Any], dict[Place, int]]:
    """The job's tables, and the line of each place in them."""
    text = re.sub(r"\r+\n|\r", "\n", text)
    scanner = _Scanner(source)
    clean = "".join(scanner.take(token.lastgroup or "", token.group()) for token in _TOKEN.finditer(text))
    try:
        return tomllib.loads(clean), scanner.lines
    except ValueError as error:
        raise JobError([_explain(str(error), text)], source) from None


def without_comments(text: str) -> str:
    """The text with as many lines."""
    return _TOKEN.sub(lambda token: "" if token.lastgroup == "comment" else token.group(), text)


def _respell(word: str) -> str:
    """A bare number or truth value in TOML's spelling; anything else as it is."""
    plain = word.translate(_MINUS).lower()
    if plain.strip(".") in ("true", "false"):
        return plain.strip(".")
    if not (match := _NUMBER.fullmatch(plain)):
        return word
    sign, whole, fraction, exponent = match.groups()
    fraction = fraction.ljust(2, "0") if fraction else ""
    return f"{sign}{whole or '0'}{fraction}{f'e{exponent}' if exponent else ''}"


@dataclass
class _Scanner:
    """Follows the nesting of a TOML text token by token. It leaves malformed text for tomllib to refuse."""

    source: str
    lines: dict[Place, int] = field(default_factory=dict)
    line: int = 1
    table: Place = ()  # opened by the last header
    value: Place | None = None  # where the next value goes; None while a key is being read
    key: list[str] = field(default_factory=list)
    brackets: int = 0  # 1 or 2 within a header
    nesting: list[tuple[str, Place]] = field(default_factory=list)  # the open inline tables and arrays
    lengths: dict[Place, int] = field(default_factory=dict)  # of the arrays of tables so far

    def take(self, kind: str, token: str) -> str:
        """Note a token and return it as tomllib is to see it, with as many lines."""
        if kind == "space":
            return " "
        if kind == "comment":
            return ""
        if kind == "curly":
            quote = '"' if token[0] in _DOUBLE else "'"
            token = f"{quote}{token[1:-1]}{quote}"
        if kind == "mark":
            self._mark(token)
        elif self.value is None:
            token = self._key_part(token, bare=kind == "word")
        elif kind == "word":
            token = _respell(token)
        self.line += token.count("\n")
        return token

    def _key_part(self, token: str, bare: bool) -> str:
        parts = token.split(".") if bare else [token[1:-1]]
        if not self.key and (self.brackets or not (self.table or self.nesting)):
            # [[Stage]] and [[stage]] have to land in one array, in the file's order.
            token = token.replace(parts[0], parts[0].lower(), 1)
        self.key += filter(None, parts)
        self._limit(len(self.key))
        if bare:  # TOML 1.0 wants quotes around keys that are not ASCII
            return ".".join(part if part.isascii() else f"'{part}'" for part in token.split("."))
        return token

    def _mark(self, mark: str) -> None:
        if mark == "\n":
            if not self.nesting:
                self.value, self.key, self.brackets = None, [], 0
        elif mark == "=":
            self.value = self._note((*(self.nesting[-1][1] if self.nesting else self.table), *self.key))
            self.key = []
        elif mark in "[{" and self.value is not None:
            self.nesting.append((mark, self._note(self.value)))
            self._limit(len(self.nesting))
            self.value = (*self.value, 0) if mark == "[" else None
        elif mark == "[":
            self.brackets += 1
        elif mark == "," and self.nesting:
            opened, place = self.nesting[-1]
            last = self.value[-1] if self.value else None
            self.value = (*place, last + 1) if opened == "[" and isinstance(last, int) else None
        elif mark in "]}" and self.nesting:
            self.value = self.nesting.pop()[1]
        elif mark == "]" and self.key:
            self._header()

    def _header(self) -> None:
        place: Place = ()
        for depth, part in enumerate(fold(tuple(self.key)), start=1):
            place = (*place, part)
            if self.brackets == 2 and depth == len(self.key):
                self.lengths[place] = self.lengths.get(place, 0) + 1
            if place in self.lengths:
                place = (*place, self.lengths[place] - 1)
        self.table, self.key = self._note(place), []

    def _note(self, place: Place) -> Place:
        for end in range(1, len(place) + 1):
            self.lines.setdefault(fold(place[:end]), self.line)
        return place

    def _limit(self, depth: int) -> None:
        if depth > limits.NESTING:
            reason = f"nested more than {limits.NESTING} deep; is a closing bracket missing?"
            raise JobError([Fault(reason, line=self.line)], self.source)


_HINTS = (
    (
        r"Cannot (overwrite|declare)|Duplicate",
        r"^\s*\[(?!\[)",
        "each stage or interaction starts with [[...]]",
    ),
    (r"Cannot overwrite|Duplicate", r"=", "a key may stand only once in a table"),
    (r"", r"=\s*\S*\d,\d", "write numbers with a decimal point and no separators"),
    (r"", r"\\", "write a path with / or in single quotes"),
    (r"", r"^[^}]*\{[^}]*$|,\s*\}", "a table in braces stays on one line, with no comma at its end"),
    (r"", r"^\s*(;|//|!|%)", "a comment starts with #"),
    (r"", r"^\s*\w+\s*:", "write key = value"),
    (
        r"Invalid value|Expected newline|Unclosed",
        r"=[^\"']*[A-Za-z*/^(\u03c0]",
        "formulas and words need quotes",
    ),
)


def _explain(message: str, text: str) -> Fault:
    """tomllib's complaint, with the line itself and its likely cure."""
    match = re.search(r" \(at line (\d+), column \d+\)", message)
    if not match:
        return Fault(f"not valid TOML: {message}")
    number = int(match[1])
    line = text.split("\n")[number - 1].strip()[:200]
    hints = (hint for said, seen, hint in _HINTS if re.search(said, message) and re.search(seen, line))
    reason = f"not valid TOML ({message[: match.start()]}): {line!r}"
    return Fault("; ".join([reason, *[hint for hint in [next(hints, "")] if hint]]), line=number)
