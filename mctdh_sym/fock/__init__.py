"""Packed (anti-)symmetric cores and their kernels; docs/core.md states the conventions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mctdh_sym.fock.sector import Sector

if TYPE_CHECKING:
    from mctdh_sym.fock.operator import Operator
    from mctdh_sym.fock.space import FockSpace

__all__ = ["FockSpace", "Operator", "Sector"]

# Loaded on demand, so that counting configurations imports no kernel.
_MODULES = {"FockSpace": "space", "Operator": "operator"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
