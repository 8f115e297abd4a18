"""Checksummed frames, the unit of the journal.

A frame is a fixed head, a JSON note and a body of raw arrays. One checksum covers the head and the note,
so that a reader can walk the frames without reading their bodies; another covers the body.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.processes import LazyArray
from mctdh_sym.processes.parts import Stored, in_pieces
from mctdh_sym.results.bundle import Bundle, stays_in_file, summed
from mctdh_sym.results.source import Source

_MAGIC = b"MSJ1"
_LEAD = struct.Struct("<4sI")  # magic, CRC-32 of the sizes and the note
_SIZES = struct.Struct("<IQI")  # length of the note, length of the body, CRC-32 of the body
_HEAD_BYTES = _LEAD.size + _SIZES.size


def head(note: Mapping[str, Any], body_bytes: int, body_checksum: int = 0) -> bytes:
    """All of a frame but its body."""
    text = json.dumps(note).encode()
    guarded = _SIZES.pack(len(text), body_bytes, body_checksum) + text
    return _LEAD.pack(_MAGIC, zlib.crc32(guarded)) + guarded


class Encoded:
    """A frame as pieces to write in order, `size` bytes in all. Contiguous arrays are not copied."""

    def __init__(self, note: Mapping[str, Any], bundle: Bundle) -> None:
        self._arrays = bundle.arrays.values()
        listed = [(name, array.dtype.str, array.shape) for name, array in bundle.arrays.items()]
        body_bytes = sum(array.dtype.itemsize * math.prod(array.shape) for array in self._arrays)
        self._head = head({**note, "facts": bundle.facts, "arrays": listed}, body_bytes, _sum(self._arrays))
        self.size = len(self._head) + body_bytes

    def __iter__(self) -> Iterator[memoryview]:
        yield memoryview(self._head)
        yield from _body(self._arrays)


def _body(arrays: Iterable[Stored]) -> Iterator[memoryview]:
    return (piece.view(np.uint8).data for array in arrays for piece in in_pieces(array))


def _sum(arrays: Iterable[Stored]) -> int:
    return reduce(lambda checksum, piece: zlib.crc32(piece, checksum), _body(arrays), 0)


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame with a sound head, which begins at `start` and whose body lies from `body` to `end`."""

    note: Mapping[str, Any]
    start: int
    body: int
    end: int
    checksum: int

    def bundle(self, source: Source, *, at_once: bool = False) -> Bundle | None:
        """The contents; None if the body is torn. Large cores stay in the file, unless read `at_once`."""
        arrays: dict[str, Stored] = {}
        offset = self.body
        try:
            for name, kind, shape in self.note["arrays"]:
                array = _Stretch(self, source, offset, np.dtype(kind), tuple(shape))
                lazy = not at_once and stays_in_file(name, array.dtype, array.shape)
                arrays[name] = array if lazy else array.unwatched(0, math.prod(shape)).reshape(shape)
                offset += array.dtype.itemsize * math.prod(shape)
            checksum = summed(lambda: _sum(arrays.values()), arrays.values(), self.checksum)
        except _Overwritten:
            return None
        return Bundle(self.note["facts"], arrays) if (offset, checksum) == (self.end, self.checksum) else None


class _Overwritten(InputError):
    """A checkpoint has given way to a later one."""


@dataclass
class _Stretch(LazyArray):
    """An array in the body of a frame."""

    frame: Frame
    source: Source
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]

    def unwatched(self, start: int, stop: int) -> np.ndarray:
        data = np.zeros((stop - start) * self.dtype.itemsize, np.uint8)
        self.source.read_into(self.offset + start * self.dtype.itemsize, data.data)
        return data.view(self.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        entries = self.unwatched(start, stop)
        now = frame_at(self.source, self.frame.start)  # whatever overwrites a frame begins with its head
        if now is None or (now.end, now.checksum) != (self.frame.end, self.frame.checksum):
            raise _Overwritten(
                "its run has replaced this checkpoint; read the file again", str(self.source.path)
            )
        return entries


def frame_at(source: Source, offset: int) -> Frame | None:
    """The frame that starts at `offset`; None if there is none, or it is cut short."""
    fixed = source.read(offset, _HEAD_BYTES)
    if len(fixed) < _HEAD_BYTES:
        return None
    magic, checksum = _LEAD.unpack_from(fixed)
    note_bytes, body_bytes, body_checksum = _SIZES.unpack_from(fixed, _LEAD.size)
    body = offset + _HEAD_BYTES + note_bytes
    if magic != _MAGIC or body + body_bytes > source.size:
        return None
    text = source.read(offset + _HEAD_BYTES, note_bytes)
    if zlib.crc32(fixed[_LEAD.size :] + text) != checksum:
        return None
    return Frame(json.loads(text), offset, body, body + body_bytes, body_checksum)


def load(source: Source, offset: int) -> Bundle:
    """The contents of a frame that was whole when it was written."""
    frame = frame_at(source, offset)
    bundle = None if frame is None else frame.bundle(source)
    if bundle is None:
        raise source.damaged(f"the record at byte {offset} fails its checksum")
    return bundle
