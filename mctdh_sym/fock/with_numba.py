"""Kernels compiled by numba, and kept in `kernel_cache`.

numba's own cache stamps a kernel with its file alone, although the machine code holds the kernels that it
calls and the constants that it reads. It also trusts whatever it finds on the disk.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.serialize import dumps

from mctdh_sym.fock.kernel_cache import Entry, folder

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def dispatcher(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba's version of a function."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder(function) or "")
    with suppress(RuntimeError):  # nowhere to write
        compiled.enable_caching()
    numba.config.CACHE_DIR = configured
    if hasattr(getattr(compiled, "_cache", None), "_cache_file"):
        compiled._cache._cache_file = _Files(function)
    else:
        Entry(function).announce()
    return compiled


class _Files:
    """Stands in for numba's IndexDataCacheFile. A key holds the arguments' types and the processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _entry(self, key: Any) -> Entry:
        home = self._function.__module__, self._function.__qualname__  # numba's code refers to its module
        return Entry(self._function, numba.__version__, _OPTIONS, numba.config.BOUNDSCHECK, home, key)

    def load(self, key: Any) -> Any:
        entry = self._entry(key)
        if content := entry.read():
            return pickle.loads(content)
        entry.announce()
        return None

    def save(self, key: Any, code: Any) -> None:
        self._entry(key).write(dumps(code))
