"""The one way in which a result file is written: under a lock, replaced as a whole, then appended to."""

from __future__ import annotations

import errno
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hamiltonians.errors import InputError
from mctdh_sym.results.journal import Journal
from mctdh_sym.results.read import read_record
from mctdh_sym.results.record import RunRecord
from mctdh_sym.results.write import write_image


class ResultFile:
    """A result that this process alone may write. `claim` makes one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.written = False

    def replace(self, record: RunRecord) -> None:
        """Make the file a plain HDF5 image of the record. On any failure it stays as it was."""
        # The lock makes a fixed name safe, and so the next run clears away what a killed one left.
        draft = _beside(self.path, "draft")
        try:
            draft.unlink(missing_ok=True)
            with open(draft, "x+b", buffering=0) as file:
                write_image(record, file)
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(self.path, draft)
            os.replace(draft, self.path)
            self.written = True
        finally:
            draft.unlink(missing_ok=True)
        # Not every file system can sync a folder.
        with suppress(OSError), _descriptor(self.path.parent, os.O_RDONLY) as folder:
            os.fsync(folder)

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """Append events to the image that `replace` has just written."""
        with _descriptor(self.path, os.O_WRONLY | getattr(os, "O_BINARY", 0)) as descriptor:
            yield Journal(descriptor, os.fstat(descriptor).st_size)

    def compact(self) -> None:
        """Fold the journal into the image."""
        self.replace(read_record(self.path))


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
    with _locked(_beside(target, "lock"), key):
        if target.exists() and not existing:
            raise InputError(
                "the file exists; replace it with --force (force=True), go on with it by `resume`, "
                "or choose another name",
                key,
            )
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError("the file is read-only", key)
        yield ResultFile(target)


def _beside(path: Path, role: str) -> Path:
    return path.with_name(f".{path.name}.{role}")


@contextmanager
def _descriptor(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _locked(path: Path, key: str) -> Iterator[None]:
    """Hold the system's lock on a file of its own, which ends with the process however that ends.

    The result cannot carry the lock: it is replaced, and HDF5 readers would be shut out.
    """
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot write there: {error.strerror}", key) from None
        try:
            _lock(descriptor, key)
            # The last holder may have removed the file between our opening and our locking it.
            if _names(path, descriptor):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return
        finally:
            os.close(descriptor)


def _lock(descriptor: int, key: str) -> None:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if isinstance(error, OSError) and error.errno in (errno.EAGAIN, errno.EACCES):
            raise InputError("another run is writing this file", key) from None
        warnings.warn(f"{key}: there are no file locks here, so nothing keeps a second run out", stacklevel=1)


def _names(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    except FileNotFoundError:
        return False
