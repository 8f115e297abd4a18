"""The names and numbers that the writer and the reader of the HDF5 image share."""

import json
import re
import zlib
from collections.abc import Iterator, Mapping
from math import prod
from typing import Any
from urllib.parse import unquote

import numpy as np

from mctdh_sym.processes.parts import Stored, in_pieces

FORMAT = "mctdh-sym result"
VERSION = 2
CHECKSUM = "crc32"
CONTENTS = "contents"

_SPECIAL = re.compile(r"^\.|[/%\x00-\x1f\x7f]")
_UNLISTED_ARRAYS = re.compile(r"core|(orbitals|solver)\..+")  # those of a file without CONTENTS


def checksum(contents: Mapping[str, Stored | bytes], start: bytes = b"") -> int:
    """The CRC-32 of `start` and the contents, in the order of their names. HDF5 guards only its metadata."""
    value = zlib.crc32(start)
    for _, content in sorted(contents.items()):
        for piece in [content] if isinstance(content, bytes) else (part.data for part in in_pieces(content)):
            value = zlib.crc32(piece, value)
    return value


def boxes(shape: tuple[int, ...], start: int, flat: np.ndarray) -> Iterator[tuple[tuple, np.ndarray]]:
    """Split the entries of an array from `start` on, flat in C order, into blocks: index and view of each."""
    while len(flat):
        at = tuple(map(int, np.unravel_index(start, shape)))
        axis = next(
            a for a in range(len(shape)) if not any(at[a + 1 :]) and prod(shape[a + 1 :]) <= len(flat)
        )
        inner = prod(shape[axis + 1 :])
        count = min(len(flat) // inner, shape[axis] - at[axis])
        block, flat, start = flat[: count * inner], flat[count * inner :], start + count * inner
        yield (*at[:axis], slice(at[axis], at[axis] + count)), block.reshape(count, *shape[axis + 1 :])


def bundle_contents(group: Any) -> tuple[list[str], list[str]]:
    """The attributes and the links of a state's HDF5 group that are the state's, and not a user's."""
    if CONTENTS in group.attrs:
        contents = json.loads(group.attrs[CONTENTS])
        return contents["facts"], contents["arrays"]
    return ["grid", "species"], list(filter(_UNLISTED_ARRAYS.fullmatch, group))


def escape(name: str) -> str:
    """A name as one HDF5 link: what HDF5 would read as a path is percent-encoded."""
    return _SPECIAL.sub(lambda match: f"%{ord(match.group()):02X}", name)


def unescape(link: str) -> str:
    """The inverse of `escape`."""
    return unquote(link)
