"""Tables as CSV files, in which a name from a job stays plain text."""

from __future__ import annotations

import csv
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import TextIO

from hamiltonians.errors import InputError

# A spreadsheet evaluates a cell that starts with one of these. The apostrophe marks a cell as text, and is
# itself in the list so that `original_text` can undo the marking.
_ACTIVE = ("=", "+", "-", "@", "'")


def cell_text(value: object) -> str:
    """The text of one cell: numbers with all their digits, None empty, and anything else inert."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return repr(float(value))
    text = str(value)
    return "'" + text if text.lstrip().startswith(_ACTIVE) else text


def original_text(cell: str) -> str:
    """The text that `cell_text` was given."""
    return cell.removeprefix("'")


def write_rows(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table to an open stream. Pass numbers as numbers: the text "-1" is marked as text."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(cell_text, header))
    writer.writerows(map(cell_text, row) for row in rows)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file, with the same suffix, that takes the place of `path` once it is whole.

    Raises:
        InputError: if no file can be made there.
        OSError: if the writing fails, as on a full disk.
    """
    target = Path(path)
    scratch = target.parent / f".{secrets.token_hex(6)}{target.suffix}"
    if not target.parent.is_dir():
        raise InputError(f"cannot be written: the folder {target.parent} does not exist", str(target))
    try:
        if target.is_dir():
            raise InputError("cannot be written: this is a folder", str(target))
        scratch.touch()
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", str(target)) from error
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table in UTF-8. A reader sees the old file or the whole new one."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        write_rows(stream, header, rows)
