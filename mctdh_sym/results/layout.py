"""The names and numbers that the writer and the reader of the HDF5 image share."""

import re
import zlib
from collections.abc import Mapping
from urllib.parse import unquote

import numpy as np

FORMAT = "mctdh-sym result"
VERSION = 1
CHECKSUM = "crc32"

_SPECIAL = re.compile(r"^\.|[/%\x00-\x1f\x7f]")


def checksum(contents: Mapping[str, np.ndarray | bytes], start: bytes = b"") -> int:
    """The CRC-32 of `start` and the contents, in the order of their names. HDF5 guards only its metadata."""
    value = zlib.crc32(start)
    for _, content in sorted(contents.items()):
        value = zlib.crc32(
            content if isinstance(content, bytes) else np.ascontiguousarray(content).data, value
        )
    return value


def escape(name: str) -> str:
    """A name as one HDF5 link: what HDF5 would read as a path is percent-encoded."""
    return _SPECIAL.sub(lambda match: f"%{ord(match.group()):02X}", name)


def unescape(link: str) -> str:
    """The inverse of `escape`."""
    return unquote(link)
