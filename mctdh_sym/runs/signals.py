"""Holding SIGINT and SIGTERM back until a checkpoint has been written."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

# Wrappers such as `timeout` deliver one request twice within an instant; a person takes longer.
_SECOND_PRESS_SECONDS = 1.0


class Stopped(Exception):
    """Raised between two steps, once all is saved, to leave the solver."""


class StopRequest:
    """`signal` is the number of the first signal that came, or 0."""

    def __init__(self) -> None:
        self.signal = 0
        self._since = 0.0

    def take(self, number: int, _frame: Any) -> None:
        """The handler. A second Ctrl-C does not wait for the step to end."""
        if not self.signal:
            self.signal, self._since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > _SECOND_PRESS_SECONDS:
            raise KeyboardInterrupt


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Turn the signals into a request; on leaving, hand the signal to whoever had it before."""
    request = StopRequest()
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            # None is a handler installed outside Python, which could not be put back.
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                earlier[number] = signal.signal(number, request.take)
    try:
        yield request
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
    if request.signal:
        signal.raise_signal(request.signal)
