"""Quantum dynamics of identical particles: MCTDHF and MCTDHB with symmetry-preserving integrators.

`run` carries out a job file; `relax` and `propagate` do the same from Python objects. Names load on
first use, so that importing the package, and with it the command line, starts no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mctdh_sym.launcher import enlist as _enlist

if TYPE_CHECKING:
    from hamiltonians.errors import InputError
    from mctdh_sym.results.result import Result, StageResult, load
    from mctdh_sym.runs.operations import apply_operator, kick, product_state
    from mctdh_sym.runs.propagate import propagate
    from mctdh_sym.runs.relax import relax
    from mctdh_sym.runs.response import response
    from mctdh_sym.runs.run import resume, run
    from mctdh_sym.solvers.detection import Photoelectrons
    from mctdh_sym.solvers.settings import AutoOrbitals
    from mctdh_sym.state import State
    from mctdh_sym.studies import converge, scan

__all__ = [
    "AutoOrbitals",
    "InputError",
    "Photoelectrons",
    "Result",
    "StageResult",
    "State",
    "apply_operator",
    "converge",
    "kick",
    "load",
    "product_state",
    "propagate",
    "relax",
    "response",
    "resume",
    "run",
    "scan",
]

_HOMES = {
    "hamiltonians.errors": ("InputError",),
    "mctdh_sym.results.result": ("Result", "StageResult", "load"),
    "mctdh_sym.runs.operations": ("apply_operator", "kick", "product_state"),
    "mctdh_sym.runs.propagate": ("propagate",),
    "mctdh_sym.runs.relax": ("relax",),
    "mctdh_sym.runs.response": ("response",),
    "mctdh_sym.runs.run": ("resume", "run"),
    "mctdh_sym.solvers.detection": ("Photoelectrons",),
    "mctdh_sym.solvers.settings": ("AutoOrbitals",),
    "mctdh_sym.state": ("State",),
    "mctdh_sym.studies": ("converge", "scan"),
}
_NAMESPACES = ("analysis", "lowrank", "plots")

_enlist()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("mctdh-sym")
    if name in _NAMESPACES:
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_NAMESPACES])
