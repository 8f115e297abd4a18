"""Reading a result file that a run may be writing or replacing."""

from __future__ import annotations

import io
import os
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from hamiltonians.errors import InputError

# Smaller files are read at once, so that the thousands of results of a scan hold no descriptors.
WHOLE_FILE_BYTES = 4 << 20


def result_path(given: object, key: str = "path") -> Path:
    """The path of a result file. `Path` alone would turn the folder "runs/" into the file "runs"."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"expected the path of a result file, got a {type(given).__name__}", key)
    if os.fspath(given).endswith(("/", os.sep)):
        raise InputError("this names a folder; give the name of a file, such as out.h5", os.fspath(given))
    return Path(given)


def look_again(path: Path) -> None:
    """Before a file is sought that another machine has just made. NFS renews its view of an opened folder."""
    with suppress(OSError):
        os.close(os.open(os.path.dirname(os.path.realpath(path)), os.O_RDONLY))


class Source:
    """The file that a path named when it was opened, even if the path is since replaced or removed.

    Reads name their offset, so threads and forked processes can share a source. With a `descriptor`, that
    file is read, and the path only names it.
    """

    def __init__(self, path: Path, descriptor: int | None = None) -> None:
        self.path = path
        self._content: bytes | None = None
        with open(path if descriptor is None else os.dup(descriptor), "rb") as file:
            file.seek(0)
            if os.fstat(file.fileno()).st_size <= WHOLE_FILE_BYTES or not hasattr(os, "preadv"):
                self._content = file.read()
            else:
                self._descriptor = os.dup(file.fileno())
                weakref.finalize(self, os.close, self._descriptor)

    def __getstate__(self) -> dict[str, Any]:
        # A descriptor means nothing in another process.
        return {"path": self.path, "_content": bytes(self.read(0, self.size))}

    @property
    def size(self) -> int:
        """The present length in bytes."""
        return os.fstat(self._descriptor).st_size if self._content is None else len(self._content)

    def read_into(self, offset: int, buffer: memoryview) -> int:
        """Fill `buffer` from `offset`, as far as the file goes; return the count of bytes."""
        if self._content is not None:
            part = memoryview(self._content)[offset : offset + len(buffer)]
            buffer[: len(part)] = part
            return len(part)
        done = 0
        # One call moves at most 2 GB.
        while done < len(buffer) and (count := os.preadv(self._descriptor, [buffer[done:]], offset + done)):
            done += count
        return done

    def read(self, offset: int, count: int) -> bytearray:
        """Up to `count` bytes from `offset`."""
        data = bytearray(max(0, min(count, self.size - offset)))
        del data[self.read_into(offset, memoryview(data)) :]
        return data

    def stream(self) -> io.RawIOBase:
        """A file object with a position of its own."""
        return _Stream(self)

    def damaged(self, cause: object) -> InputError:
        """The error for contents that cannot be read."""
        return InputError(f"the file is damaged ({cause})", str(self.path))


class _Stream(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source = source
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._source.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = self._source.read_into(self._position, memoryview(buffer).cast("B"))
        self._position += count
        return count
