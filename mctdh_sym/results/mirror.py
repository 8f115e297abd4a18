"""The result of a run that is going, with a copy that no other program can reach."""

from __future__ import annotations

import itertools
import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from mctdh_sym.results.draft import copy_whole, drafted

# Compared at the start of the image and of the journal, which is where HDF5 would write first.
_COMPARED_BYTES = 4096


class MirroredFile:
    """Writes to a result and to its nameless `spare`, from which the result is restored if it changes."""

    def __init__(self, path: Path, spare: BinaryIO) -> None:
        self._path, self._spare = path, spare
        self.image_bytes = spare.seek(0, os.SEEK_END)
        self._file = self._opened() if path.exists() else self._restored()

    def write(self, offset: int, pieces: Iterable[memoryview], room: int = 0) -> int:
        self.mend()
        files = self._spare, self._file
        for file in files:
            file.seek(offset)
        end = offset + room
        for piece in pieces:
            end += len(piece)
            for file in files:
                rest = piece
                while rest:
                    rest = rest[os.write(file.fileno(), rest) :]
        for file in files if room else ():
            file.truncate(end)
        return end

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def mend(self) -> None:
        """Restore the result if another program has removed, replaced, cut or rewritten it."""
        with suppress(OSError):
            if os.path.samestat(self._path.stat(), os.fstat(self._file.fileno())) and (
                self._probe(self._file) == self._probe(self._spare)
            ):
                return
        self._file.close()
        self._file = self._restored()

    def _probe(self, file: BinaryIO) -> list[int | bytes]:
        found: list[int | bytes] = [file.seek(0, os.SEEK_END)]
        for offset in 0, self.image_bytes:
            file.seek(offset)
            found.append(file.read(_COMPARED_BYTES))
        return found

    def _restored(self) -> BinaryIO:
        path, kept = self._path, ""
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafted(path) as draft:
            copy_whole(self._spare, draft)
            if path.exists() and path.stat().st_size:
                names = (path.with_name(f"{path.name}.changed-{number}") for number in itertools.count(1))
                aside = path.rename(next(name for name in names if not name.exists()))
                kept = f", and what stood there is now {aside.name}"
        warnings.warn(
            f"{path}: another program changed or removed this file while its run was going. It has been "
            f"restored in full{kept}. Until the run ends, only read it, or work on a copy",
            stacklevel=1,
        )
        return self._opened()

    def _opened(self) -> BinaryIO:
        return open(self._path, "r+b", buffering=0)
