"""How a process that solves begins. A small job spends more time on imports than on its solver."""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# SciPy asks NumPy for every name that it has, which would import these parts and all that they import.
_SELDOM_NEEDED = ("f2py", "testing")


class _Deferred(ModuleType):
    """Stands for a module, and imports it when one of its names is wanted."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(self.__name__), name)


def prepare(module: str) -> None:
    """Set the process up, and import the module that does the work. NumPy must not be imported yet."""
    # OpenBLAS starts a spinning thread for each core as it loads. This way a stage starts them only if it
    # has work for them, and they sleep after 2^20 idle cycles, leaving the cores to the other threads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # pyFFTW's imitations of other libraries, which we do not use, would import scipy.fft and dask.array.
    sys.modules.setdefault("pyfftw.interfaces", ModuleType("pyfftw.interfaces"))
    gc.disable()  # imports make lasting objects, which each collection would scan again
    try:
        numpy = import_module("numpy")
        for name in _SELDOM_NEEDED:
            vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()
