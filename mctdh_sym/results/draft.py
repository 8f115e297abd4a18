"""Replacing a locked file as a whole, so that a crash leaves the old one or the new one."""

from __future__ import annotations

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def hidden_beside(path: Path, role: str) -> Path:
    """The name of a file that serves another."""
    return path.with_name(f".{path.name}.{role}")


def copy_whole(source: BinaryIO, target: BinaryIO) -> None:
    """Copy all of a file to an empty one. Unbuffered, a write to a full disk could be short and not fail."""
    source.seek(0)
    with open(target.fileno(), "wb", closefd=False) as buffered:
        shutil.copyfileobj(source, buffered)


@contextmanager
def drafted(path: Path) -> Iterator[io.FileIO]:
    """An empty file that takes the place of `path` once it is written. On any failure `path` stays."""
    # The lock makes a fixed name safe, and so the next run clears away what a killed one left.
    draft = hidden_beside(path, "draft")
    try:
        draft.unlink(missing_ok=True)
        with open(draft, "x+b", buffering=0) as file:
            yield file
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
