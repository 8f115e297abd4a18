"""Checksummed frames, the unit of the journal.

A frame is a fixed head, a JSON note and a body of raw arrays. One checksum covers the head and the note,
so that a reader can walk the frames without reading their bodies; another covers the body.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mctdh_sym.results.bundle import Bundle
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


def encode(note: Mapping[str, Any], bundle: Bundle) -> list[memoryview]:
    """A frame as pieces to write in order. Contiguous arrays are not copied."""
    body = [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data for array in bundle.arrays.values()]
    checksum = 0
    for piece in body:
        checksum = zlib.crc32(piece, checksum)
    arrays = [(name, array.dtype.str, array.shape) for name, array in bundle.arrays.items()]
    full_note = {**note, "facts": bundle.facts, "arrays": arrays}
    return [memoryview(head(full_note, sum(map(len, body)), checksum)), *body]


@dataclass(frozen=True, slots=True)
class Frame:
    """A frame with a sound head, whose body lies from `body` to `end`."""

    note: Mapping[str, Any]
    body: int
    end: int
    checksum: int

    def bundle(self, source: Source) -> Bundle | None:
        """The contents; None if the body is torn."""
        arrays = {}
        offset, checksum = self.body, 0
        for name, kind, shape in self.note["arrays"]:
            data = np.zeros(np.dtype(kind).itemsize * math.prod(shape), np.uint8)
            offset += source.read_into(offset, data.data)
            checksum = zlib.crc32(data.data, checksum)
            arrays[name] = data.view(kind).reshape(shape)
        whole = (offset, checksum) == (self.end, self.checksum)
        return Bundle(self.note["facts"], arrays) if whole else None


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
    return Frame(json.loads(text), body, body + body_bytes, body_checksum)


def load(source: Source, offset: int) -> Bundle:
    """The contents of a frame that was whole when it was written."""
    frame = frame_at(source, offset)
    bundle = None if frame is None else frame.bundle(source)
    if bundle is None:
        raise source.damaged(f"the record at byte {offset} fails its checksum")
    return bundle
