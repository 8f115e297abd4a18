"""The names and numbers that the writer and the reader of the HDF5 image share."""

import re
from urllib.parse import unquote

FORMAT = "mctdh-sym result"
VERSION = 1

_SPECIAL = re.compile(r"^\.|[/%\x00-\x1f\x7f]")


def escape(name: str) -> str:
    """A name as one HDF5 link: what HDF5 would read as a path is percent-encoded."""
    return _SPECIAL.sub(lambda match: f"%{ord(match.group()):02X}", name)


def unescape(link: str) -> str:
    """The inverse of `escape`."""
    return unquote(link)
