"""Read rows of numbers from text, however it was saved. What could be read in two ways is refused."""

import csv
import re

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.text import decode, plain_signs

MOST_BYTES = 64 * 2**20
MOST_COLUMNS = 32
_MOST_TITLE_LINES = 200

_COMMENT = re.compile(r"#|^\s*\"?(?:%|!|//|```)")
_SPREADSHEET_ERROR = re.compile(
    r"(?:N/A|N/D|NV|[A-Z/0]{3,8}[!?])\"?\s*(?:$|[,;\t]|[-+]?[0-9])"
)  # after its #
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_NOT_A_TITLE = re.compile(r"[-+]?(?:[.,]?[0-9][0-9.,']*(?:[ed][-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")

_Line = tuple[int, str]


def read_rows(data: bytes, name: str) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """The numbers (rows, columns) of a file, the names of the columns if it gives them, and warnings."""
    if len(data) > MOST_BYTES:
        raise InputError(f"{name} is larger than the limit of {MOST_BYTES // 2**20} MB for a table")
    decoded = decode(data, name)
    lines: list[_Line] = []
    comments: list[_Line] = []
    for number, line in enumerate(decoded.text.split("\n"), 1):
        content, *comment = _COMMENT.split(plain_signs(line), maxsplit=1)
        if comment and _SPREADSHEET_ERROR.match(comment[0]):
            content = plain_signs(line)
        if content.strip(' \t,;|"'):
            lines.append((number, content))
        elif comment and len(comments) < _MOST_TITLE_LINES:
            comments.append((number, comment[0]))
    warnings = decoded.warnings(lines)
    try:
        return *_table(lines, comments, name), warnings
    except InputError as error:
        raise InputError("; ".join([error.reason, *warnings])) from None


def _table(lines: list[_Line], comments: list[_Line], name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    first = next((k for k, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]) if _is_data(line)), None)
    if first is None:
        raise InputError(f"{name} has no rows of numbers; expected at least 2 columns, such as x and V")
    separator = _separator(lines[first:])
    width = len(_cells(lines[first][1], separator))
    while first and _is_faulty_row(_cells(lines[first - 1][1], separator), width):
        first -= 1
    rows = _rectangular([(number, _cells(line, separator)) for number, line in lines[first:]], name)
    # The header is the nearest line above the numbers that has a name for each column; NumPy's is a comment.
    above = [line for line in comments if line[0] < lines[first][0]][-1:] + lines[:first]
    headers = [cells for _, line in above[::-1] if len(cells := _cells(line, separator)) == width]
    named = [cells for cells in headers if any(re.match(r"(?i)(?:[xyzrt]|time)\b", cell) for cell in cells)]
    header = (named or headers or [[]])[0]
    used = [k for k in range(width) if not _is_idle([cells[k] for _, cells in rows], header[k : k + 1])]
    if len(used) < width:
        rows = [(number, [cells[k] for k in used]) for number, cells in rows]
    # Semicolons come from the locales in which a point separates thousands.
    numbers = _numbers(rows, name, ",." if separator == ";" else ",")
    return numbers, tuple(header[k] for k in used if header)


def _is_faulty_row(cells: list[str], width: int) -> bool:
    """Whether a line just above the first sound row is one too: a fault must not pass for a title."""
    return len(cells) == width and any(
        re.fullmatch(r"(?:[\W\d]|(?<=[\d.])[eEdD])*\d\W*", c[:60]) for c in cells
    )


def _is_idle(cells: list[str], label: list[str]) -> bool:
    """Whether a column is empty, holds remarks, or is the unnamed row index that pandas writes."""
    if label == [""] and all(cell == str(k) for k, cell in enumerate(cells)):
        return True
    return all(not cell or (cell[0].isalpha() and not _NOT_A_TITLE.fullmatch(cell)) for cell in cells)


def _is_data(line: str) -> bool:
    """Whether a line starts with two numbers."""
    words = [word.strip(",") for word in re.findall(r"[^\s;|\"]+", line[:1000]) if word.strip(",")]
    if len(words) == 1 or (words and words[0].count(",") > 1):
        words = list(filter(None, words[0].split(",")))
    return len(words) > 1 and all(map(_NOT_A_TITLE.fullmatch, words[:2]))


def _separator(lines: list[_Line]) -> str | None:
    """The character between columns; None for runs of spaces."""
    sample = [line.strip(" ") for _, line in lines[:1000]]
    for separator in ";|":
        if separator in sample[0]:
            return separator
    if (
        re.search(r'^,|,\s|\s,(?![0-9])|",|,"|,$', sample[0])
        or len(sample[0].split()) == 1
        or sample[0].split()[0].count(",") > 1
    ):
        return "," if "," in sample[0] else None
    # Tabs may also pad columns to line them up, and then they come in runs or beside spaces.
    return (
        "\t"
        if all(
            line.count("\t") == sample[0].count("\t") > 0 and not re.search(r"[0-9] +[-+.0-9]", line)
            for line in sample
        )
        else None
    )


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < 10_000:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def _rectangular(rows: list[tuple[int, list[str]]], name: str) -> list[tuple[int, list[str]]]:
    """The rows, all as wide as the first. Empty cells at the end of a row may be there or not."""
    first, width = rows[0][0], len(rows[0][1])
    if width > MOST_COLUMNS:
        raise InputError(f"{name}, line {first}: {width} columns; a table has one row for each point")
    for number, cells in rows:
        if any(cells[width:]) or any(rows[0][1][len(cells) :]):
            raise InputError(
                f"{name}, line {number}: {len(cells)} column{'s' * (len(cells) != 1)}"
                f" ({' | '.join(cells)[:60]}), but line {first} has {width}. Start a comment with #; with"
                " decimal commas, separate the columns by semicolons"
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    return rows


def _numbers(rows: list[tuple[int, list[str]]], name: str, marks_in_doubt: str) -> np.ndarray:
    """A mark in `marks_in_doubt` is taken as decimal only if some number shows that it is."""
    marked: dict[str, tuple[int, str]] = {}  # the first number with each mark
    values, doubtful = [], set(marks_in_doubt)
    for number, cells in rows:
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                hint = "; leave out thousands separators" * bool(re.fullmatch(r"[-+]?[0-9.,' ]{5,}", cell))
                raise InputError(f"{name}, line {number}: expected a finite number, got {cell[:40]!r}{hint}")
            if mark := "." if "." in cell else "," if "," in cell else "":
                marked.setdefault(mark, (number, cell))
                if mark in doubtful and not _GROUPED.fullmatch(cell):
                    doubtful.remove(mark)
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
    for mark in doubtful & set(marked):
        line, cell = marked[mark]
        raise InputError(
            f"{name}, line {line}: the '{mark}' in {cell!r} may mark decimals or thousands; leave out"
            f" thousands separators, or write one number with more decimals, such as {cell}0"
        )
    return np.array(values).reshape(len(rows), -1)
