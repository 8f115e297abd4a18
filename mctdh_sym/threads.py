"""One thread count for the compiled kernels, BLAS and FFTW.

The three take turns and never nest: the kernels hold BLAS to one thread while theirs run. Kernels and
FFTW leave small work to one thread by themselves; for BLAS that is decided here, stage by stage.
"""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any

from hamiltonians.errors import InputError, native
from mctdh_sym.cgroups import group_folders
from mctdh_sym.processes import working

# BLAS threads wait for each other by spinning, so they get only products of a millisecond or more.
_THREADED_BLAS_WORK = 1 << 22
_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")
# For control groups of version 2 and 1, the files with the allowed time and its period.
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}


def available_cores() -> int:
    """How many cores this process may use: those of its affinity, within its quotas and its Slurm task."""
    cores = len(_affinity())
    return min(cores, _count_in("SLURM_CPUS_PER_TASK") or cores, *_quotas())


def _affinity() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _fair_share() -> int:
    """The cores that fall to this process, if each is shared by all of the team that may run on it."""
    team = working()
    affinities = team.gather(_affinity())
    users = Counter(core for rank in team.neighbours for core in affinities[rank])
    share = sum(1 / users[core] for core in affinities[team.rank])
    return max(
        min(int(round(share, 6)), available_cores(), *(quota // team.on_node for quota in _quotas())), 1
    )


def _quotas() -> Iterator[int]:
    """The cores' worth of time that each control group with a quota allows."""
    for controller, names in _QUOTA_FILES.items():
        for folder in group_folders(_CGROUP, _MEMBERSHIPS, controller):
            with suppress(OSError, ValueError, ZeroDivisionError):  # no such group, or the quota "max"
                time, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if time > 0:
                    yield math.ceil(time / period)


def _count_in(variable: str) -> int:
    """The number, or the first of the numbers, in an environment variable; 0 if there is none."""
    setting = os.environ.get(variable, "").split(",")[0].strip()
    return int(setting) if setting.isdecimal() else 0


def thread_count(wanted: int | None = None) -> int:
    """The threads to use: those wanted, else OMP_NUM_THREADS, but never more than there are cores.

    All processes of a team take the lowest count of any, since the rounding of BLAS depends on it.
    """
    return min(working().gather(_own_count(wanted)))


def _own_count(wanted: int | None) -> int:
    if wanted is None:
        cores = available_cores() if working().size == 1 else _fair_share()
        return min(cores, _count_in("OMP_NUM_THREADS") or cores)
    if isinstance(wanted, bool) or not isinstance(native(wanted), Integral) or wanted < 1:
        raise InputError(f"expected a whole number of at least 1, got {wanted!r}", "threads")
    return 1 if wanted == 1 else min(int(wanted), available_cores())


@contextmanager
def limited_threads(count: int, points: int, orbitals: int) -> Iterator[None]:
    """Use `count` threads for a stage of so many grid points and orbitals; then put all back."""
    from hamiltonians.grids import fourier
    from mctdh_sym.fock import threads as kernels

    earlier = kernels.get_threads()
    try:
        kernels.set_threads(count)
        fourier.set_threads(count)
        with _blas().limit(limits=count if points * orbitals**2 >= _THREADED_BLAS_WORK else 1):
            yield
    finally:
        kernels.set_threads(earlier)
        fourier.set_threads(earlier)


@cache
def _blas() -> Any:
    # SciPy brings a BLAS of its own, and the controller sees only what is loaded.
    import scipy.linalg.blas  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
