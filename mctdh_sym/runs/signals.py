"""Holding SIGINT and SIGTERM back until a checkpoint has been written.

A step that ends soon is finished. A long one is abandoned wherever it is, by an exception from the signal's
handler. Python runs that between any two calls of compiled code, so no solver has to look for it.
The other processes of a team hear of that exception, or of the request, at their next meeting.
"""

from __future__ import annotations

import _thread
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mctdh_sym.processes import working
from mctdh_sym.processes.interface import STOP_SIGNALS

# Wrappers such as `timeout` deliver one request twice within an instant; a person takes longer.
_SECOND_PRESS_SECONDS = 1.0
# A step of a small job is finished, so that nothing is lost; batch systems wait tens of seconds.
_GRACE_SECONDS = 0.5


class Stopped(Exception):
    """Raised once all is saved, to leave the solver."""


class Abandoned(BaseException):
    """Raised within a step. It is no `Exception`, so that nothing on the way takes it for a fault."""


class StopRequest:
    """`signal` is the number of the first signal that came, or 0. None comes unless it is `listening`."""

    def __init__(self) -> None:
        self.signal, self.listening = 0, False
        self._since, self._step_began = 0.0, time.process_time()
        self._exposed = self._overdue = self._reminded = False
        self._timer: threading.Timer | None = None

    def take(self, number: int, _frame: Any) -> None:
        """The handler. A second Ctrl-C does not wait for the checkpoint."""
        if not self.signal:
            self.signal, self._since = number, time.monotonic()
            left = _GRACE_SECONDS - (time.process_time() - self._step_began)
            self._overdue = left <= 0
            if not self._overdue:
                self._timer = threading.Timer(left, self._remind)
                self._timer.start()
        elif self._reminded:
            self._overdue, self._reminded = True, False
        elif number == signal.SIGINT and time.monotonic() - self._since > _SECOND_PRESS_SECONDS:
            raise KeyboardInterrupt
        if self._exposed:
            self.expose()

    def agreed(self) -> int:
        """The signal that any process of the team at work has had, which all then take as theirs."""
        (number,) = working().highest("a look for signals", numbers=[self.signal])
        self.signal = self.signal or number
        return number

    def _remind(self) -> None:
        self._reminded = True
        _thread.interrupt_main(signal.Signals(self.signal))

    def expose(self, new_step: bool = False) -> None:
        """From here on, what runs may be abandoned."""
        if new_step:
            self._step_began = time.process_time()
        self._exposed = True
        if self._overdue:
            self._exposed = False
            raise Abandoned

    def shield(self) -> bool:
        """From here on it may not. Returns whether it might before."""
        before, self._exposed = self._exposed, False
        return before

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()


@contextmanager
def deferred_signals() -> Iterator[StopRequest]:
    """Turn the signals into a request; on leaving, hand the signal to whoever had it before."""
    request = StopRequest()
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            # None is a handler installed outside Python, which could not be put back.
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                earlier[number] = signal.signal(number, working().between_operations(request.take))
    request.listening = bool(earlier)
    try:
        yield request
        request.agreed()
    finally:
        request.close()
        for number, handler in earlier.items():
            signal.signal(number, handler)
    if request.signal:
        signal.raise_signal(request.signal)
