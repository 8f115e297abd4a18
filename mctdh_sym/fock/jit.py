"""The decorator for every numba kernel: cached on disk, free of the GIL, and open about compiling."""

import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mctdh_sym.fock.kernel_cache import CheckedFiles

Function = TypeVar("Function", bound=Callable[..., Any])

ADVICE = "set NUMBA_CACHE_DIR to a writable folder to keep them"
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Says once that kernels are being compiled; numba sends no such event for a cache hit."""

    def __init__(self) -> None:
        self.cached: dict[Any, bool] = {}
        self.said: set[str] = set()

    def say(self, message: str) -> None:
        if message not in self.said:
            self.said.add(message)
            print(f"mctdh-sym: {message}", file=sys.stderr, flush=True)

    def on_start(self, compilation: Any) -> None:
        cached = self.cached.get(compilation.data["dispatcher"])
        if cached is not None:
            self.say(f"compiling kernels; {'later runs reuse them' if cached else ADVICE}")

    def on_end(self, compilation: Any) -> None:
        """Nothing is left to say."""


_notice = _Notice()
event.register("numba:compile", _notice)


def _private_folder() -> str:
    """A folder among the temporary files that nobody else can write to, since a cache holds code."""
    user = os.getuid()
    folder = os.path.join(tempfile.gettempdir(), f"mctdh-sym-kernels-{user}")
    os.makedirs(folder, mode=0o700, exist_ok=True)
    status = os.lstat(folder)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != user or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def _enable_caching(dispatcher: Any) -> bool:
    # numba tries NUMBA_CACHE_DIR, __pycache__ and the user's cache, and raises if none is writable.
    with suppress(RuntimeError):
        dispatcher.enable_caching()
        return True
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _private_folder()
        dispatcher.enable_caching()
    except (RuntimeError, OSError, AttributeError):  # Windows has no getuid
        return False
    finally:
        numba.config.CACHE_DIR = configured
    return True


def _survive_failed_saves(cache: Any) -> None:
    """numba would let a full disk or quota end the run, although the kernel is ready."""
    save = cache.save_overload

    def save_or_warn(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError as error:
            _notice.say(f"cannot keep compiled kernels ({error.strerror}); {ADVICE}")

    cache.save_overload = save_or_warn


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Multiplications and additions may fuse, but are not reordered."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT hands the function back
        _notice.cached[dispatcher] = _enable_caching(dispatcher)
        if _notice.cached[dispatcher]:
            cache = dispatcher._cache
            cache._cache_file = CheckedFiles(cache._cache_file, function, _OPTIONS)
            _survive_failed_saves(cache)
    return cast(Function, dispatcher)
