"""The names and numbers that the writer and the reader of the HDF5 image share."""

import json
import re
import zlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

import numpy as np

FORMAT = "mctdh-sym result"
VERSION = 2
CHECKSUM = "crc32"
CONTENTS = "contents"

_SPECIAL = re.compile(r"^\.|[/%\x00-\x1f\x7f]")
_UNLISTED_ARRAYS = re.compile(r"core|(orbitals|solver)\..+")  # those of a file without CONTENTS


def checksum(contents: Mapping[str, np.ndarray | bytes], start: bytes = b"") -> int:
    """The CRC-32 of `start` and the contents, in the order of their names. HDF5 guards only its metadata."""
    value = zlib.crc32(start)
    for _, content in sorted(contents.items()):
        value = zlib.crc32(
            content if isinstance(content, bytes) else np.ascontiguousarray(content).data, value
        )
    return value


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
