"""The journal: the events of a run that is going, written behind the end of a finished HDF5 image.

HDF5 cannot be changed in place without the risk that a crash spoils all of it, but it ignores what
follows its end. Events are only ever appended there, so a crash can tear the last one and no other.

Checkpoints are the exception, or a week of them would fill the disk. They take turns in two *slots*,
frames whose body is room for another frame, so that one is whole while the other is overwritten.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, Protocol

import numpy as np

from mctdh_sym.processes import working
from mctdh_sym.results import frames
from mctdh_sym.results.bundle import Bundle
from mctdh_sym.results.record import Ending, Heading, Mark, RunRecord, ending_from
from mctdh_sym.results.series import Block
from mctdh_sym.results.source import Source

# A new slot is this much larger than its first checkpoint, since solvers' memories and bases grow.
_SLOT_MARGIN = 1.5
# A checkpoint up to this size is read at once by a process on its own, since a run may reuse its slot.
_READ_AT_ONCE_BYTES = 10**9
_NOTHING = Bundle()


class Storage(Protocol):
    """The file that a journal is written to."""

    def write(self, offset: int, pieces: Iterable[memoryview], room: int = 0) -> int:
        """Write the pieces in a row, with `room` bytes left free after them; return where that ends."""

    def sync(self) -> None:
        """Wait until all is on the disk."""


class Journal:
    """Writes events to a file from byte `start` on. After an OSError it must not be used again."""

    def __init__(self, storage: Storage, start: int) -> None:
        self._storage = storage
        self._end = start
        self._slots = [(0, 0), (0, 0)]  # offset and size of the room in each
        self._checkpoints = 0
        self._legs_ended = 0

    def begin(self, heading: Heading) -> None:
        self._append({"event": "begin", "heading": asdict(heading)})

    def samples(self, rows: np.ndarray) -> None:
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        self._append({"event": "samples"}, Bundle(arrays=columns))

    def keep(self, time: float, state: Bundle) -> None:
        self._append({"event": "keep", "time": time}, state)

    def save(self, mark: Mark, snapshot: Bundle) -> None:
        # What the checkpoint vouches for has to be on the disk before the checkpoint is.
        self._storage.sync()
        note = {"mark": asdict(mark), "number": self._checkpoints, "leg": self._legs_ended, "upto": self._end}
        pieces = frames.Encoded(note, snapshot)
        turn = self._checkpoints % 2
        if pieces.size > self._slots[turn][1]:
            self._slots[turn] = self._new_slot(int(pieces.size * _SLOT_MARGIN))
        self._storage.write(self._slots[turn][0], pieces)
        self._storage.sync()
        self._checkpoints += 1

    def end(self, ending: Ending, state: Bundle) -> None:
        self._append({"event": "end", "ending": asdict(ending)}, state)
        self._storage.sync()
        self._legs_ended += 1

    def _new_slot(self, size: int) -> tuple[int, int]:
        head = memoryview(frames.head({"event": "slot"}, size))
        self._end = self._storage.write(self._end, [head], room=size)
        return self._end - size, size

    def _append(self, note: Mapping[str, Any], bundle: Bundle = _NOTHING) -> None:
        self._end = self._storage.write(self._end, frames.Encoded(note, bundle))


def replay(record: RunRecord, source: Source, start: int, *, thorough: bool, settled: bool) -> None:
    """Apply the journal at byte `start` to the record of the image before it, up to the first torn frame.

    Unless `thorough`, the bodies that a checkpoint vouches for are verified only when they are read.
    A file is `settled` if no run can be writing it.
    """
    slots, end = [], start
    for _, frame in _walk(source, start):
        end = frame.end
        if frame.note["event"] == "slot":
            slots.append(frame.body)
    saved, snapshot = _latest_checkpoint(source, slots, end, settled)
    trusted = saved.get("upto", start)

    reader, legs_before, reached = _ColumnReader(source), record.legs_done, start
    for offset, frame in _walk(source, start):
        if frame.note["event"] != "slot":
            if (thorough or frame.end > trusted) and frame.bundle(source) is None:
                break
            _apply(record, frame.note, reader, offset)
        reached = frame.end

    if saved and trusted <= reached and legs_before + saved["leg"] == record.legs_done:
        record.save(Mark(**saved["mark"]), snapshot)


def _walk(source: Source, offset: int) -> Iterator[tuple[int, frames.Frame]]:
    while frame := frames.frame_at(source, offset):
        yield offset, frame
        offset = frame.end


def _latest_checkpoint(
    source: Source, slots: Sequence[int], end: int, settled: bool
) -> tuple[Mapping[str, Any], Bundle]:
    """Its note, empty if there is none, and its snapshot."""
    found = [frame for slot in slots if (frame := frames.frame_at(source, slot))]
    for frame in sorted(found, key=lambda frame: -frame.note["number"]):
        at_once = not settled and working().size == 1 and frame.end - frame.body <= _READ_AT_ONCE_BYTES
        if frame.note["upto"] <= end and (snapshot := frame.bundle(source, at_once=at_once)):
            return frame.note, snapshot
    return {}, _NOTHING


def _apply(record: RunRecord, note: Mapping[str, Any], reader: _ColumnReader, offset: int) -> None:
    state = partial(frames.load, reader.source, offset)
    match note["event"]:
        case "begin":
            record.begin(Heading(**note["heading"]))
        case "samples":
            row = np.dtype([(name, kind, tuple(shape[1:])) for name, kind, shape in note["arrays"]])
            count = note["arrays"][0][2][0]
            record.stages[-1].series.append(row, Block(count, partial(reader.read, offset)))
        case "keep":
            record.keep(note["time"], state)
        case "end":
            record.end(ending_from(note["ending"]), state)


class _ColumnReader:
    """Remembers one frame, because the columns of a block are mostly wanted in a row."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._latest = (-1, _NOTHING)

    def read(self, offset: int, name: str) -> np.ndarray:
        latest = self._latest
        if latest[0] != offset:
            latest = self._latest = (offset, frames.load(self.source, offset))
        return latest[1].arrays[name]
