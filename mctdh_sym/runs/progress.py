"""What a run tells the user while it goes: a progress bar, and warnings."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"


@contextmanager
def progress_bar(name: str, wanted: bool | None) -> Iterator[Callable[[float], object]]:
    """Give a function that takes the fraction done. With None, the bar is drawn on a terminal only."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda _fraction: None
        return
    from tqdm import tqdm

    with tqdm(desc=name, total=1.0, bar_format=_FORMAT, leave=False, delay=0.3, miniters=0) as bar:
        yield lambda fraction: bar.update(min(max(fraction, 0.0), 1.0) - bar.n)


def warn(messages: Iterable[str]) -> None:
    """Issue warnings that point at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mctdh_sym."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, stacklevel=level)
