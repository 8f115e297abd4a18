"""Read rows of numbers from text, however it was saved. What could be read in two ways is refused."""

import csv
import re

import numpy as np

from .errors import InputError
from .text import decode, plain_signs

MOST_BYTES = 64 * 2**20
MOST_COLUMNS = 16
_MOST_TITLE_LINES = 200

_COMMENT = re.compile(r"#|^\s*\"?(?:%|!|//)")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_NOT_A_TITLE = re.compile(r"[-+]?(?:[.,]?[0-9][-+0-9.,'eEdD]*|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")

_Line = tuple[int, str]


def read_rows(data: bytes, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """The numbers (rows, columns) of a file, and the names of the columns if it gives them."""
    if len(data) > MOST_BYTES:
        raise InputError(f"{name} is larger than the limit of {MOST_BYTES // 2**20} MB for a table")
    lines, comments = [], []
    for number, line in enumerate(plain_signs(decode(data, name)).split("\n"), 1):
        content, *comment = _COMMENT.split(line, maxsplit=1)
        if comment and content.rstrip(" ").endswith((",", ";", "\t")) and comment[0][:1].isupper():
            content = line  # a spreadsheet's #N/A or #DIV/0! is no comment
        if content.strip(' \t,;|"'):
            lines.append((number, content))
        elif comment and len(comments) < _MOST_TITLE_LINES:
            comments.append((number, comment[0]))
    first = next((k for k, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]) if _is_data(line)), None)
    if first is None:
        raise InputError(f"{name} has no rows of numbers")
    separator = _separator(lines[first:])
    rows = _rectangular([(number, _cells(line, separator)) for number, line in lines[first:]], name)
    # The header is the nearest line above the numbers that has a name for each column; NumPy's is a comment.
    above = sorted(line for line in comments if line[0] < lines[first][0])[-1:] + lines[:first][::1]
    headers = (tuple(filter(None, _cells(line, separator))) for _, line in reversed(above))
    header = [cells for cells in headers if len(cells) == len(rows[0][1])]
    named = [cells for cells in header if any(re.match(r"(?i)(?:[xyzrt]|time)\b", cell) for cell in cells)]
    return _numbers(rows, name), (named or header or [()])[0]


def _is_data(line: str) -> bool:
    """Whether a line is meant as a row, be it a faulty one: a fault must not pass for a title."""
    words = re.findall(r"[^\s;|\"]+", line)
    if len(words) == 1:
        words = list(filter(None, words[0].split(",")))
    numeric = [bool(_NOT_A_TITLE.fullmatch(word.strip(","))) for word in words if word.strip(",")]
    return bool(numeric) and (all(numeric) or (len(numeric) == 2 and any(numeric) and numeric[0]))


def _separator(lines: list[_Line]) -> str | None:
    """The character between columns; None for runs of spaces."""
    sample = [line.strip(" ") for _, line in lines[:1000]]
    for separator in ";|":
        if separator in sample[0]:
            return separator
    if re.search(r'^,|,\s|\s,(?![0-9])|",|,"|,$', sample[0]) or len(sample[0].split()) == 1:
        return "," if "," in sample[0] else None
    # Tabs may also pad columns to line them up, and then they come in runs or beside spaces.
    return (
        "\t"
        if all(line.count("\t") == sample[0].count("\t") > 0 and " " not in line for line in sample)
        else None
    )


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < 10_000:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def _rectangular(rows: list[tuple[int, list[str]]], name: str) -> list[tuple[int, list[str]]]:
    """The rows without the columns that are empty throughout, as spreadsheets leave them."""
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    first, width = rows[0][0], len(rows[0][1])
    if width > MOST_COLUMNS:
        raise InputError(f"{name}, line {first}: {width} columns; a table has one row for each point")
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{name}, line {number}: {len(cells)} column{'s' * (len(cells) != 1)} ({' | '.join(cells)[:60]}),"
                f" but line {first} has {width}. Start a comment with #; with decimal commas, separate the"
                " columns by semicolons"
            )
    used = [k for k in range(width) if any(cells[k] for _, cells in rows)]
    return rows if len(used) == width else [(number, [cells[k] for k in used]) for number, cells in rows]


def _numbers(rows: list[tuple[int, list[str]]], name: str) -> np.ndarray:
    marked: dict[str, tuple[int, str]] = {}  # the first number with each decimal mark
    values, commas_settled = [], False
    for number, cells in rows:
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                hint = "; leave out thousands separators" * bool(re.fullmatch(r"[-+0-9.,' ]{5,}", cell))
                raise InputError(f"{name}, line {number}: expected a finite number, got {cell[:40]!r}{hint}")
            if "." in cell:
                marked.setdefault(".", (number, cell))
            elif "," in cell:
                marked.setdefault(",", (number, cell))
                commas_settled = commas_settled or not _GROUPED.fullmatch(cell)
            value = float(cell.replace(",", ".").lower().replace("d", "e"))
            if abs(value) > 1e308:
                raise InputError(f"{name}, line {number}: {cell[:40]!r} is too large")
            values.append(value)
    if len(marked) == 2:
        (line, cell), (other_line, other) = marked[","], marked["."]
        raise InputError(
            f"{name} has both {cell!r} (line {line}) and {other!r} (line {other_line}): use one decimal mark,"
            " and no thousands separators"
        )
    if "," in marked and not commas_settled:
        line, cell = marked[","]
        raise InputError(
            f"{name}, line {line}: the comma in {cell!r} may mark decimals or thousands; write decimals with a"
            " point, and no thousands separators"
        )
    return np.array(values).reshape(len(rows), -1)
