"""The one way in which a result file is written: under a lock, replaced as a whole, then appended to."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from hamiltonians.errors import InputError
from mctdh_sym.results.draft import copy_whole, drafted, hidden_beside
from mctdh_sym.results.journal import Journal
from mctdh_sym.results.locks import locked, open_for_writing
from mctdh_sym.results.mirror import MirroredFile
from mctdh_sym.results.read import read_source
from mctdh_sym.results.record import RunRecord
from mctdh_sym.results.seal import seal
from mctdh_sym.results.source import Source
from mctdh_sym.results.write import write_image


class ResultFile:
    """A result that this process alone may write. `claim` makes one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.written = False
        self._spare: BinaryIO | None = None

    def require_closed(self) -> None:
        """Refuse a file that another program is changing: what it has yet to write would be lost."""
        if open_for_writing(self.path):
            raise InputError("a program has this file open for writing; close it there first", str(self.path))

    def replace(self, record: RunRecord) -> None:
        """Make the file a plain HDF5 image of the record. On any failure it stays as it was."""
        with drafted(self.path) as draft:
            write_image(record, draft)
        self.written = True

    @contextmanager
    def journal(self, record: RunRecord) -> Iterator[Journal]:
        """Make the file an image of the record, append events to it, and fold them in if all goes well."""
        # In the result's own folder, since the one for temporary files may be small, or in memory.
        with tempfile.TemporaryFile(dir=self.path.parent, prefix=".", buffering=0) as self._spare:
            with drafted(self.path) as draft:
                write_image(record, draft)
                seal(draft)
                copy_whole(draft, self._spare)
            self.written = True
            with closing(MirroredFile(self.path, self._spare)) as mirror:
                yield Journal(mirror, mirror.image_bytes)
                mirror.mend()
            self.compact()

    def compact(self) -> None:
        """Fold the journal into the image."""
        assert self._spare is not None
        try:
            self.replace(read_source(Source(self.path, self._spare.fileno()), settled=True))
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            self._spare.truncate(0)  # there may be room for two copies, if not for three
            self.replace(read_source(Source(self.path), settled=True))


def lock_of(path: Path) -> Path:
    """The file that exists while a result is claimed."""
    return hidden_beside(Path(os.path.realpath(path)), "lock")


@contextmanager
def claim(path: Path, *, existing: bool) -> Iterator[ResultFile]:
    """Lock a result for writing; `existing` says whether it may be there already.

    Raises:
        InputError: if it may not, if another run is writing it, or if it cannot be written.
    """
    key, target = str(path), Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist", key)
    if os.path.exists(target) and not target.is_file():
        raise InputError("this is a folder or a device; give the name of a file, such as out.h5", key)
    with locked(lock_of(path), key, "run", "file"):
        if target.exists() and not existing:
            raise InputError(
                "the file exists; replace it with --force (force=True), go on with it by `resume`, "
                "or choose another name",
                key,
            )
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError("the file is read-only", key)
        yield ResultFile(target)
