"""One thread count for the compiled kernels, BLAS and FFTW."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import TYPE_CHECKING

from hamiltonians.errors import InputError

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian
    from mctdh_sym.solvers.settings import OrbitalCount


def available_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(wanted: int | None = None) -> int:
    """The threads to use: those wanted, else OMP_NUM_THREADS, but never more than there are cores."""
    if wanted is None:
        setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
        wanted = int(setting) if setting.isdecimal() and int(setting) else available_cores()
    elif isinstance(wanted, bool) or not isinstance(wanted, Integral) or wanted < 1:
        raise InputError(f"expected a whole number of at least 1, got {wanted!r}", "threads")
    return min(int(wanted), available_cores())


@contextmanager
def limited_threads(
    count: int | None, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]
) -> Iterator[None]:
    """Share out the threads for one stage."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
