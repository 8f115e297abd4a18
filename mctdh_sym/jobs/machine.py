"""How much memory this process can count on."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import psutil

from hamiltonians.errors import InputError
from mctdh_sym.cgroups import group_folders
from mctdh_sym.processes import working

MEMORY_VARIABLE = "MCTDH_SYM_MEMORY_GB"

# For control groups of version 2 and 1: the limit's file, and the entries of memory.stat that count what
# cannot be dropped. The usage files count the page cache too, and that includes shared memory and tmpfs.
_CGROUP_FILES = {
    "": ("memory.max", ("anon", "shmem")),
    "memory": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
_NO_LIMIT = 2**62  # version 1 has no "max", and gives nearly 2^63 instead

_budget = ContextVar("budget", default=math.inf)
_planned = ContextVar[int | None]("planned", default=None)
_measure = ContextVar[Callable[[], float]]("measure")


@contextmanager
def memory_budget(size: float) -> Iterator[None]:
    """Count on at most `size` bytes meanwhile: for a limit that the operating system does not know."""
    token = _budget.set(size)
    try:
        yield
    finally:
        _budget.reset(token)


@contextmanager
def memory_measured_once() -> Iterator[None]:
    """Ask the operating system only once meanwhile: for checks that follow each other at once."""
    token = _measure.set(cache(_measured_bytes))
    try:
        yield
    finally:
        _measure.reset(token)


@contextmanager
def planning_for(count: int | None) -> Iterator[None]:
    """Meanwhile estimates are for each of so many processes, however many there are now."""
    token = _planned.set(count)
    try:
        yield
    finally:
        _planned.reset(token)


def planned_processes() -> int:
    """The number of processes that estimates are for."""
    return _planned.get() or working().size


def is_for_elsewhere() -> bool:
    """Whether estimates are for more processes than there are, and so for machines that are not known."""
    return planned_processes() > working().size


def in_each_process() -> str:
    """The words that follow an amount of memory."""
    return f" in each of {count} processes" if (count := planned_processes()) > 1 else ""


def available_bytes() -> float:
    """What is free, within every limit on the process, and what the process holds already.

    The processes of a team share out what their machine has free, and all go by the one that has the least.
    """
    return _measure.get(_measured_bytes)()


def _measured_bytes() -> float:
    return min(working().gather(_own_bytes(working().on_node)))


def _own_bytes(sharers: int) -> float:
    if setting := os.environ.get(MEMORY_VARIABLE):
        with suppress(ValueError):
            if float(setting) > 0:
                return float(setting) * 1e9 / sharers
        raise InputError(f"expected a positive number of gigabytes, got {setting!r}", MEMORY_VARIABLE)
    process = psutil.Process()
    held = process.memory_info()
    free = min([psutil.virtual_memory().available, *cgroup_room(Path("/"))])
    # Mapped files are counted as free already, and mapped shared memory is not ours to reuse.
    limits = [max(free, 0) / sharers + held.rss - getattr(held, "shared", 0), _budget.get()]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(max(limit - held.vms, 0) + held.rss)
    return float(min(limits))


def cgroup_room(root: Path) -> Iterator[int]:
    """The bytes left under each control group around this process, such as a container or a batch job."""
    for controller, (limit_file, used_entries) in _CGROUP_FILES.items():
        for folder in group_folders(root / "sys/fs/cgroup", root / "proc/self/cgroup", controller):
            with suppress(OSError, ValueError):  # no such group in this mount, or the limit "max"
                if (limit := int((folder / limit_file).read_bytes())) < _NO_LIMIT:
                    yield limit - _used(folder, used_entries)


def _used(folder: Path, entries: tuple[str, ...]) -> int:
    with suppress(OSError, ValueError):
        statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        return sum(int(statistics.get(entry, 0)) for entry in entries)
    return 0


def size_text(size: float) -> str:
    """A number of bytes to two or three digits, in decimal units."""
    if not math.isfinite(size):
        return "more than 1e100 bytes"
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 999.5:
            return f"{size:.3g} {unit}" if size >= 10 else f"{size:.2g} {unit}"
    return f"{size:.1e} TB"
