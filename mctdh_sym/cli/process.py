"""How a process that solves begins. A small job spends more time on imports than on its solver."""

import gc
import os
import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

# SciPy asks NumPy for every name that it has, which would import the first two. Of the third most jobs need
# only BLAS and LAPACK, which load in a quarter of the time of the whole.
_POSTPONED = ("numpy.f2py", "numpy.testing", "scipy.linalg")


class _Postponed(ModuleType):
    """A package whose `__init__` runs when one of its own names is wanted, and not for its modules."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        if name in ("blas", "lapack", "cython_blas"):
            return import_module(f"{self.__name__}.{name}")
        assert self.__spec__ and self.__spec__.loader
        self.__class__ = ModuleType  # type: ignore[assignment]
        self.__spec__.loader.exec_module(self)
        return getattr(self, name)


def _postpone(name: str) -> None:
    if name not in sys.modules and (spec := find_spec(name)):
        package = sys.modules[name] = module_from_spec(spec)
        package.__class__ = _Postponed
        parent, _, child = name.rpartition(".")
        setattr(sys.modules[parent], child, package)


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
        for name in _POSTPONED:
            _postpone(name)
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()
