"""How much memory this process can count on."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from hamiltonians.errors import InputError

MEMORY_VARIABLE = "MCTDH_SYM_MEMORY_GB"

# For control groups of version 2 and 1: the folder, the limit's file, and the entry of memory.stat that
# counts what cannot be dropped. The usage files count the page cache too.
_CGROUP_FILES = {"": ("", "memory.max", "anon"), "memory": ("memory", "memory.limit_in_bytes", "total_rss")}


def available_bytes() -> float:
    """What is free, within every limit on the process, and what the process holds already."""
    if setting := os.environ.get(MEMORY_VARIABLE):
        with suppress(ValueError):
            if float(setting) > 0:
                return float(setting) * 1e9
        raise InputError(f"expected a positive number of gigabytes, got {setting!r}", MEMORY_VARIABLE)
    process = psutil.Process()
    held = process.memory_info()
    room = [psutil.virtual_memory().available, *cgroup_room(Path("/"))]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(limit - held.vms)
    return float(max(min(room), 0) + held.rss)


def cgroup_room(root: Path) -> Iterator[int]:
    """The bytes left under each control group around this process, such as a container or a batch job."""
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            mount, limit_file, used_entry = _CGROUP_FILES[controller]
            group = Path(path.lstrip("/"))
            for folder in (root / "sys/fs/cgroup" / mount / part for part in (group, *group.parents)):
                with suppress(OSError, ValueError):  # no such group in this mount, or the limit "max"
                    yield int((folder / limit_file).read_text()) - _statistic(folder, used_entry)


def _statistic(folder: Path, entry: str) -> int:
    with suppress(OSError, ValueError, KeyError):
        return int(dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))[entry])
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
