"""Compiled kernels on the disk, each under a hash of all that went into it, so that none is ever stale.

The hash covers a kernel's bytecode, the kernels that it calls and the constants that it reads, but no path
and no line number: installations can share a folder, and an edit elsewhere in a file costs nothing.
"""

import hashlib
import inspect
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from mctdh_sym.launcher import is_first

_FOLDER = "mctdh-sym-kernels"
_ADVICE = "set NUMBA_CACHE_DIR to a writable folder to keep them"
_LIBRARIES = ("numba", "numpy")  # the compilers have their own versions of their functions


@cache
def say(message: str) -> None:
    """Tell the user, once."""
    if is_first():
        print(f"mctdh-sym: {message}", file=sys.stderr, flush=True)


class Entry:
    """The place of one piece of compiled code. What is damaged counts as absent.

    Args:
        function: the kernel's Python function.
        circumstances: all else on which the code depends, such as the arguments' types and the processor.
    """

    def __init__(self, function: Callable[..., Any], *circumstances: Any) -> None:
        parts = [sys.version, np.__version__, *circumstances, *_ingredients(function, (), [])]
        self.key = hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
        place = folder(function)
        self._path = place and place / f"{function.__name__}-{self.key}"

    def read(self) -> bytes | None:
        with suppress(OSError):
            checksum, _, content = (self._path.read_bytes() if self._path else b"").partition(b"\n")
            if checksum == self._checksum(content):
                return content
        return None

    def announce(self) -> None:
        """Explain the wait for the compiler."""
        say(f"compiling kernels; {'later runs reuse them' if self._path else _ADVICE}")

    def write(self, content: bytes) -> None:
        """A full disk does not end the run, since the kernel is ready."""
        if self._path is None:
            return
        draft = self._path.with_suffix(f".{os.urandom(8).hex()}")  # others may be writing the same entry
        try:
            draft.write_bytes(self._checksum(content) + b"\n" + content)
            draft.replace(self._path)
        except OSError as error:
            say(f"cannot keep compiled kernels ({error.strerror}); {_ADVICE}")
            with suppress(OSError):
                draft.unlink()

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self.key.encode() + content).hexdigest().encode()


def folder(function: Callable[..., Any]) -> Path | None:
    """The first place for a kernel's code that can be written to."""
    chosen, home = os.environ.get("NUMBA_CACHE_DIR"), os.path.expanduser("~")
    parents = [
        chosen,
        os.path.join(os.path.dirname(function.__code__.co_filename), "__pycache__")
        if os.path.isfile(function.__code__.co_filename)
        else None,
        os.environ.get("XDG_CACHE_HOME") or (os.path.isabs(home) and os.path.join(home, ".cache")),
    ]
    for place in (Path(parent, _FOLDER) for parent in parents if parent):
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            if os.access(place, os.W_OK):
                return place
    with suppress(OSError, AttributeError):  # Windows has no getuid
        return _private_folder()
    return None


def _private_folder() -> Path:
    """A folder among the temporary files that nobody else can write to, since a cache holds code."""
    user = os.getuid()
    place = Path(tempfile.gettempdir(), f"{_FOLDER}-{user}")
    place.mkdir(mode=0o700, exist_ok=True)
    status = place.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != user or status.st_mode & 0o077:
        raise PermissionError(f"{place} is not private")
    return place


def _ingredients(value: Any, names: tuple[str, ...], seen: list[Any]) -> Iterator[Any]:
    """The code and the constants behind a value, to a function that mentions `names`."""
    if isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, np.generic):  # whose repr follows the print options
        yield value.dtype, value.tobytes()
    elif isinstance(value, Number | Enum | np.dtype | str | bytes | slice | type | None):
        yield value
    elif isinstance(value, tuple):
        yield len(value)
        for item in value:
            yield from _ingredients(item, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_exceptiontable, value.co_argcount, value.co_varnames, value.co_names
        yield from _ingredients(value.co_consts, names, seen)
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _of_library(value.__name__) and (value, names) not in seen:
            seen.append((value, names))
            yield from _ingredients(tuple(map(vars(value).get, names)), names, seen)
    elif not inspect.isfunction(function := inspect.unwrap(value)) or _of_library(function.__module__):
        yield getattr(function, "__module__", None), getattr(function, "__name__", type(function))
    elif function in seen:
        yield "again", seen.index(function)
    else:
        seen.append(function)
        names = tuple(_names_in(function.__code__))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        read = (function.__code__, *map(function.__globals__.get, names), *cells, function.__defaults__)
        yield from _ingredients(read, names, seen)


def _of_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
