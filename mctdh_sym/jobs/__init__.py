"""Job files: from TOML text to validated stages, each with its Hamiltonian.

The names load on first use, so that listing the bundled jobs imports no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mctdh_sym.jobs.faults import JobError
    from mctdh_sym.jobs.job import Job, Stage, StoredState
    from mctdh_sym.jobs.reader import load_job, parse_job

__all__ = ["Job", "JobError", "Stage", "StoredState", "load_job", "parse_job"]

_MODULES = {"JobError": "faults", "load_job": "reader", "parse_job": "reader"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'job')}"), name)
