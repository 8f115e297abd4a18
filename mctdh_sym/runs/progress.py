"""What a run tells the user while it goes: a progress bar, and warnings."""

from __future__ import annotations

import os
import stat
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from mctdh_sym.launcher import is_first, launch

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"
_NOT_THE_USER = ("mctdh_sym.", "contextlib")  # modules
_LAUNCHERS = ("mpiexec", "mpirun", "prterun", "orterun")


@contextmanager
def progress_bar(
    name: str, wanted: bool | None, *, resumed: bool = False, delay: float = 0.3
) -> Iterator[Callable[[float], object]]:
    """Give a function that takes the fraction done.

    Args:
        wanted: with None, the bar is drawn on a terminal only.
        resumed: the first fraction is earlier work, which tells nothing of the time left.
        delay: the bar appears with the first fraction after so many seconds; with 0, at once.
    """
    if not shows_progress(wanted):
        yield lambda _fraction: None
        return
    from tqdm import tqdm

    with tqdm(
        desc=name, total=1.0, bar_format=_FORMAT, leave=False, delay=delay, miniters=0, **_size()
    ) as bar:

        def advance(fraction: float) -> None:
            nonlocal resumed
            fraction = min(max(fraction, 0.0), 1.0)
            if resumed:
                bar.initial = bar.n = bar.last_print_n = fraction
                resumed = False
            bar.update(fraction - bar.n)

        yield advance


def shows_progress(wanted: bool | None) -> bool:
    """Whether this process is to tell of its progress. With None, on a terminal only."""
    if wanted is None:
        wanted = sys.stderr is not None and (sys.stderr.isatty() or _launched_from_terminal())
    return wanted and is_first()


def _launched_from_terminal() -> bool:
    """Whether the errors of mpiexec, which passes on ours through a pipe, go to a terminal."""
    if launch() and stat.S_ISFIFO(os.fstat(2).st_mode):
        import psutil

        with suppress(OSError, psutil.Error):
            for parent in psutil.Process().parents():
                if parent.name().startswith(_LAUNCHERS):
                    return os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return False


def _size() -> dict[str, Any]:
    """tqdm draws nothing on a terminal that reports no size, as those of containers and `script` may."""
    with suppress(OSError, ValueError, AttributeError):
        if not all(os.get_terminal_size(sys.stderr.fileno())):
            return {"ncols": 79, "nrows": 24}
    return {}


def warn(messages: Iterable[str]) -> None:
    """Issue warnings that point at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USER):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, stacklevel=level)
