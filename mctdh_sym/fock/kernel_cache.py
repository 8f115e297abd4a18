"""numba's cache of a kernel, made to notice when it is stale or damaged.

numba stamps a kernel with its own file alone, although the machine code holds the kernels that it calls and
the constants that it reads. It also trusts whatever it finds on the disk.
"""

import hashlib
import inspect
import pickle
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import IndexDataCacheFile
from numba.core.serialize import dumps

# numba compiles its own versions of their functions, and checks its own release.
_LIBRARIES = ("numba", "numpy")


@cache
def _file_digest(name: str) -> str:
    """The hash of a source file when it was first asked for. An upgrade may replace it under a process."""
    try:
        return hashlib.sha256(Path(name).read_bytes()).hexdigest()
    except OSError:
        return ""


def _fingerprint(function: Callable[..., Any], options: Mapping[str, Any]) -> str:
    """A hash of all that is compiled into a kernel."""
    parts = [np.__version__, sorted(options.items()), *_ingredients(function, (), set())]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _ingredients(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """The constants and source files behind a value, to a function that mentions `names`."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, Number | np.generic | np.dtype | str | bytes | type | None):
        yield repr(value)
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, names, seen)
    elif isinstance(value, ModuleType):
        if not _of_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _ingredients(tuple(map(vars(value).get, names)), names, seen)
    elif inspect.isfunction(function := inspect.unwrap(value)) and function not in seen:
        seen.add(function)
        if not _of_library(function.__module__):
            yield f"{function.__qualname__} {_file_digest(function.__code__.co_filename)}"
            names = tuple(_names_in(function.__code__))
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            read = (*map(function.__globals__.get, names), *cells, function.__defaults__)
            yield from _ingredients(read, names, seen)


def _of_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


class CheckedFiles(IndexDataCacheFile):
    """The index and the machine code of one kernel. What is stale or damaged counts as absent.

    Each piece of code carries its own stamp and signature. numba writes the index first and reuses the
    files' names, so after a kill, or a race between two processes, a fresh index can point to other code.

    Args:
        plain: numba's own object for these files.
        function: the kernel's Python function.
        options: those with which it is compiled.
    """

    def __init__(
        self, plain: IndexDataCacheFile, function: Callable[..., Any], options: Mapping[str, Any]
    ) -> None:
        vars(self).update(vars(plain))
        self._function, self._options = function, options
        _file_digest(function.__code__.co_filename)

    def load(self, key: Any) -> Any:
        # Not before the first call: a kernel may call one that is defined after it.
        self._source_stamp = _fingerprint(self._function, self._options)
        try:
            checksum, content = super().load(key)
            if checksum == zlib.crc32(content):
                stamp, found, code = pickle.loads(content)
                return code if (stamp, found) == (self._source_stamp, key) else None
        except Exception:  # a damaged pickle can raise anything
            pass
        return None

    def save(self, key: Any, code: Any) -> None:
        content = dumps((self._source_stamp, key, code))
        super().save(key, (zlib.crc32(content), content))

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}
