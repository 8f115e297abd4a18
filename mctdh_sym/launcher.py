"""Whether `mpiexec` or `srun` started this process as one of several. It imports nothing that takes time."""

from __future__ import annotations

import atexit
import os
import stat
import sys
from contextlib import suppress
from importlib import import_module
from typing import NamedTuple

SWITCH = "MCTDH_SYM_MPI"  # 0 leaves each process to itself
_OWNER = "_MCTDH_SYM_LAUNCHED"  # the id of the launched process, by which its children know that they are not
# The variables for the rank and the size. Slurm comes last, since an mpiexec may itself go through srun.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, srun with PMI-2
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # srun with PMIx, or with no MPI; not set in a batch script
)


class Launch(NamedTuple):
    """This process's place among those that were started together."""

    rank: int
    size: int


def launch() -> Launch | None:
    """None for a process that is alone, or was spawned by a launched one, or is told to stay alone."""
    for names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            alone = int(size) < 2 or os.environ.get(SWITCH) == "0" or _is_spawned()
            return None if alone else Launch(int(rank), int(size))
    return None


def is_first() -> bool:
    """Whether this is the process that speaks for all."""
    return (place := launch()) is None or place.rank == 0


def enlist() -> None:
    """On import. The others must hear of it if this process ends, even before its first calculation."""
    if launch():
        os.environ[_OWNER] = str(os.getpid())
        atexit.register(_leave)


def _leave() -> None:
    if os.environ.get(_OWNER) == str(os.getpid()):
        import_module("mctdh_sym.processes.team").leave()


def _is_spawned() -> bool:
    if _OWNER in os.environ:
        return os.environ[_OWNER] != str(os.getpid())
    if "multiprocessing" in sys.modules and import_module("multiprocessing").current_process().name != (
        "MainProcess"
    ):
        return True
    if "PMI_FD" not in os.environ:
        return False
    with suppress(OSError, ValueError):  # `subprocess` closes the line to the launcher; a shell hands it on
        return not stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode)
    return True
