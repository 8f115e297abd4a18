"""The control groups around this process, by which Linux limits a container or a batch job."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path


def group_folders(mount: Path, memberships: Path, controller: str) -> list[Path]:
    """The folders of this process's group and of those above it, whose limits all apply.

    Some may not exist: a container often has its own group at the top of the mount.

    Args:
        mount: where the hierarchies are, normally /sys/fs/cgroup.
        memberships: the list of the process's groups, normally /proc/self/cgroup.
        controller: that of a hierarchy of version 1, such as "cpu"; "" for version 2.
    """
    group = Path()
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in memberships.read_text().splitlines()):
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
    return [mount / controller / part for part in (group, *group.parents)]
