"""What a run tells the user while it goes: a progress bar, and warnings."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from mctdh_sym.launcher import is_first

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"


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
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not (wanted and is_first()):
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
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mctdh_sym."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, stacklevel=level)
