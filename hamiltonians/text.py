"""Decode text files as people save them."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass

from hamiltonians.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN = {
    b"PK\x03\x04": "a spreadsheet or an archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or a document",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array file",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}
_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)


@dataclass(frozen=True)
class Decoded:
    """A file's text, with "\\n" for every line end and no byte-order mark.

    Attributes:
        guessed: whether it was not Unicode, and was read as Windows-1252. Other code pages agree with that
            on ASCII alone.
    """

    name: str
    text: str
    guessed: bool

    def warnings(self, lines: Iterable[tuple[int, str]]) -> tuple[str, ...]:
        """One warning if the guess touches any of these lines, which come numbered and without comments."""
        for number, line in lines if self.guessed else ():
            if not line.isascii():
                return (
                    f"{self.name} is not UTF-8, so it was read as Windows-1252, which makes line {number}"
                    f" {line.strip()[:60]!r}; save it as UTF-8 to be sure of such characters",
                )
        return ()


def decode(data: bytes, name: str) -> Decoded:
    """The text of the file `name`, which is UTF-8, UTF-16 or UTF-32, or else taken for Windows-1252."""
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}: save it as plain text")
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data[:400].count(0) > len(data[:400]):
        # Mostly Latin text in UTF-16 has a zero in every other byte.
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[0:400:2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name} is not valid {encoding.upper()} at byte {error.start}") from error
        text, guessed = data.decode("cp1252", errors="replace"), True
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if control := re.search(r"[\x00-\x08\x0e-\x1f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name} is not a text file: line {line} has the control character {control[0]!r}")
    return Decoded(name, text, guessed)


def plain_signs(text: str) -> str:
    """The text with typographic minus signs, spaces and digits made plain, and invisible marks removed."""
    return text if text.isascii() else text.translate(_SIGNS)
