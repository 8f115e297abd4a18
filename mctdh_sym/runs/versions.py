"""The versions that a result records."""

import platform
import sys
from functools import cache
from importlib.metadata import PackageNotFoundError, version

_DISTRIBUTIONS = ("mctdh-sym", "numpy", "scipy", "numba", "llvmlite", "pyfftw", "h5py")


@cache
def versions() -> dict[str, str]:
    """Those of Python, of this package and of the libraries that touch the numbers."""
    return {"python": platform.python_version(), **{name: _version(name) for name in _DISTRIBUTIONS}}


def _version(name: str) -> str:
    # A loaded module answers at once; the metadata take a search of the path.
    try:
        return getattr(sys.modules.get(name), "__version__", None) or version(name)
    except PackageNotFoundError:
        return "unknown"
