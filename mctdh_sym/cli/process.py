"""How a process that solves begins. A small job spends more time on imports than on its solver."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

# SciPy asks NumPy for every name that it has, which would import these parts and all that they import.
_SELDOM_NEEDED = ("f2py", "testing")
# Most jobs need no more of scipy.linalg than these, which load in a quarter of the time of the whole.
_WRAPPERS = ("blas", "lapack", "cython_blas")


def quiet_blas() -> None:
    """To be called before NumPy is imported."""
    # OpenBLAS starts a spinning thread for each core as it loads. This way a stage starts them only if it
    # has work for them, and they sleep after 2^20 idle cycles, leaving the cores to the other threads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")


def prepare(module: str) -> None:
    """Set the process up, and import the module that does the work. NumPy must not be imported yet."""
    quiet_blas()
    # pyFFTW's imitations of other libraries, which we do not use, would import scipy.fft and dask.array.
    sys.modules.setdefault("pyfftw.interfaces", ModuleType("pyfftw.interfaces"))
    gc.disable()  # imports make lasting objects, which each collection would scan again
    try:
        numpy = import_module("numpy")
        for name in _SELDOM_NEEDED:
            vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
        _import_ahead_of_package("scipy.linalg", _WRAPPERS)
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()


class _Deferred(ModuleType):
    """Stands for a module, and imports it when one of its names is wanted."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(self.__name__), name)


def _import_ahead_of_package(name: str, modules: tuple[str, ...]) -> None:
    """Import modules of a package. Its `__init__` runs only once the package itself is imported."""
    if name in sys.modules or not (spec := find_spec(name)):
        return
    package = sys.modules[name] = module_from_spec(spec)
    try:
        with suppress(ImportError):  # a release in which they need their package
            for module in modules:
                import_module(f"{name}.{module}")
    finally:
        del sys.modules[name]
        # The later import fills this same object, which has the modules as its attributes.
        vars(spec.loader)["create_module"] = lambda _spec: package
        sys.meta_path.insert(0, _Finder(spec))


class _Finder:
    """Gives the import system one prepared module."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._spec = spec

    def find_spec(self, name: str, *_where: Any, **_named: Any) -> ModuleSpec | None:
        return self._spec if name == self._spec.name else None
