"""The decorator for every kernel: compiled on first use, kept on the disk, and free of the GIL."""

import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

from mctdh_sym.fock.kernel_cache import Entry, say
from mctdh_sym.fock.native import machine
from mctdh_sym.fock.native.kinds import Tuple, Unsupported, kind_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Whoever sets one of these wants numba: the first asks for it, and the others are numba's own.
_NUMBA_SETTINGS = (
    "MCTDH_SYM_NUMBA",
    "NUMBA_DISABLE_JIT",
    "NUMBA_BOUNDSCHECK",
    "NUMBA_CPU_NAME",
    "NUMBA_CPU_FEATURES",
)

_compiling = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Multiplications and additions may fuse, but are not reordered."""
    return cast(Function, Kernel(function))


class Kernel:
    """A function that `native` compiles if it can, and numba otherwise.

    Its specialisations form a chain. Each passes arguments of other types on to the one before it, and the
    first to `_first_call`, which adds another.
    """

    def __init__(self, function: Any) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.refusal: str | None = None  # why numba has taken over
        self._latest: Callable[..., Any] = self._first_call
        self._specialised: set[Tuple] = set()

    # A method would cost more than a small kernel does.
    __call__ = property(attrgetter("_latest"))

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def _first_call(self, *arguments: Any) -> Any:
        if self.refusal is None:
            with _compiling:
                try:
                    self._specialise(Tuple(tuple(map(kind_of, arguments))))
                except Unsupported as reason:
                    self.refusal = str(reason)
                except Exception as error:  # such as a release of llvmlite that works differently
                    self.refusal = f"{type(error).__name__}: {error}"
                    say(f"numba takes over, which starts more slowly ({self.refusal})")
        return self._latest(*arguments) if self.refusal is None else self._numba(*arguments)

    def _specialise(self, kinds: Tuple) -> None:
        if kinds in self._specialised:  # by another thread meanwhile
            return
        if any(os.environ.get(name, "0") not in ("", "0") for name in _NUMBA_SETTINGS):
            raise Unsupported("a setting asks for numba")
        entry = Entry(self.py_func, kinds, machine.target(), _translator_digest())
        symbol, code = f"kernel_{entry.key}", entry.read()
        if code is None:
            from mctdh_sym.fock.native.program import translate

            text = translate(self.py_func, kinds, symbol)
            entry.announce()
            entry.write(code := machine.compile_text(text))
        self._latest = machine.load(code, symbol, self._latest)
        self._specialised.add(kinds)

    @cached_property
    def _numba(self) -> Callable[..., Any]:
        from mctdh_sym.fock.with_numba import dispatcher

        return dispatcher(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this kernel when it compiles another that calls it."""
        return cast(Any, self._numba)._numba_type_


@cache
def _translator_digest() -> str:
    sources = sorted(
        path for path in Path(machine.__file__).parent.iterdir() if path.suffix in (".py", ".ll")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
