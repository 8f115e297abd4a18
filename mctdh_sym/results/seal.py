"""Making HDF5 refuse to write to an image. It would cut off, or overwrite, the journal behind it.

The HDF5 format lets a message say "if you do not know me, do not open the file for writing". Unlike a lock,
this holds after the run is killed, on any file system, and for programs that turn HDF5's locking off.
"""

from __future__ import annotations

import os
import struct
from typing import BinaryIO

_UNKNOWN_TYPE = 0xFF
_FAIL_IF_UNKNOWN_AND_WRITING = 1 << 3
# An object header of version 1, with one reference and one message of 16 bytes, then that message.
_EXTENSION = struct.pack("<BxHII4x", 1, 1, 1, 16) + struct.pack(
    "<HHB3x8s", _UNKNOWN_TYPE, 8, _FAIL_IF_UNKNOWN_AND_WRITING, b"journal"
)
# A superblock of version 2: its start, the addresses of its extension and of the end, the root's address.
_SUPERBLOCK = struct.Struct("<20sQQ8s")
_WORD = 0xFFFFFFFF


def seal(file: BinaryIO) -> None:
    """Give an image from `write_image` a superblock extension with such a message."""
    file.seek(0)
    start, _, end, root = _SUPERBLOCK.unpack(file.read(_SUPERBLOCK.size))
    superblock = _SUPERBLOCK.pack(start, end, end + len(_EXTENSION), root)
    file.seek(0)
    file.write(superblock + struct.pack("<I", _lookup3(superblock)))
    file.seek(0, os.SEEK_END)
    file.write(_EXTENSION)


def _lookup3(data: bytes) -> int:
    """Bob Jenkins's hash, which is HDF5's checksum of metadata."""

    def rotated(word: int, bits: int) -> int:
        return (word << bits | word >> (32 - bits)) & _WORD

    a = b = c = 0xDEADBEEF + len(data)
    for number, (x, y, z) in enumerate(struct.iter_unpack("<3I", data + bytes(-len(data) % 12))):
        for bits in (4, 6, 8, 16, 19, 4) if number else ():
            a, b, c = b, (c + b) & _WORD, (a - c) & _WORD ^ rotated(c, bits)
        a, b, c = (a + x) & _WORD, (b + y) & _WORD, (c + z) & _WORD
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, ((c ^ b) - rotated(b, bits)) & _WORD, a
    return b
