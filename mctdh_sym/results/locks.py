"""The operating system's locks on files, which end with the process however that ends."""

from __future__ import annotations

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hamiltonians.errors import InputError


@contextmanager
def locked(path: Path, key: str, writer: str, target: str) -> Iterator[None]:
    """Hold the lock of a file that exists for this alone. Where there are no locks, warn and go on.

    Args:
        path: the lock's file.
        key: the name of what it guards.
        writer, target: for messages, what holds the lock and what it guards, such as "run" and "file".
    """
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot write there: {error.strerror}", key) from None
        try:
            taken = _try_lock(descriptor, exclusive=True)
            if taken is False:
                raise InputError(f"another {writer} is writing this {target}", key)
            # The last holder may have removed the file between our opening and our locking it.
            if taken is None or _names(path, descriptor):
                try:
                    if taken is None:
                        text = f"there are no file locks here, so nothing keeps a second {writer} out"
                        warnings.warn(f"{key}: {text}; start only one at a time", stacklevel=1)
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return
        finally:
            os.close(descriptor)


def open_for_writing(path: Path) -> bool:
    """Whether a program holds the lock that HDF5 takes to write to a file."""
    with open(path, "rb") as file:
        return _try_lock(file.fileno(), exclusive=False) is False


def _try_lock(descriptor: int, *, exclusive: bool) -> bool | None:
    """Whether the lock was free; None where the system has no locks."""
    try:
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except ImportError:
        return None
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _names(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    except FileNotFoundError:
        return False
