"""Between a solver and a result: buffers samples, and decides when to flush and to checkpoint.

Each process has its own clock. So a team meets after every step, and does what is due for any of them.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import itemgetter
from time import perf_counter
from typing import Any

import numpy as np

from mctdh_sym.processes import working
from mctdh_sym.results.bundle import pack_snapshot, pack_state
from mctdh_sym.results.record import Mark, Sink
from mctdh_sym.results.series import row_type, rows_per_block
from mctdh_sym.runs.signals import Abandoned, Stopped, StopRequest
from mctdh_sym.solvers.protocol import Monitor, Sample, Snapshot

# Samples reach the file this soon, for `show` and `plot`; later, within this share of the time so far,
# which keeps the number of blocks small however long the run.
_FLUSH_SECONDS = 1.0
_FLUSH_SHARE = 1e-3
# The first checkpoint comes this early and the gaps double from there, so a young run has a state too.
_FIRST_CHECKPOINT_SECONDS = 1.0
# A snapshot is held in memory for the case that a step is abandoned. It is renewed after so many seconds, or
# after so many times what it took to make, if that is longer.
_HOLD_SECONDS = 0.1
_HOLD_FACTOR = 50
_COMPARED = "the results of a step"


@dataclass(frozen=True)
class Controls:
    """How a run is to be carried out. With `progress` None, a bar is drawn on a terminal only."""

    threads: int = 1
    progress: bool | None = None
    checkpoint_every: float = float("inf")
    stop: StopRequest = field(default_factory=StopRequest)


class Recorder(Monitor):
    """Sends the output of one leg to a sink.

    Args:
        mark: where the leg stands as the solver starts.
        keep_states: keep the state of every k-th sample of the stage; 0 keeps none.
        span: the first and last time of a leg whose progress is proportional to its time.
    """

    def __init__(
        self,
        sink: Sink,
        mark: Mark,
        controls: Controls,
        progress: Callable[[float], object],
        keep_states: int = 0,
        span: tuple[float, float] | None = None,
    ) -> None:
        self._sink, self._controls, self._progress = sink, controls, progress
        self._team, self._digest = working(), 0
        self._keep_states, self._span = keep_states, span
        self._samples, self._states, self._steps, self._time = (
            mark.samples,
            mark.states,
            mark.steps,
            mark.time,
        )
        self._rows = np.empty(0)
        self._filled = 0
        self._values: Callable[[Any], tuple] = tuple
        self._began = perf_counter()
        self._solver_began = self._began - mark.seconds
        self._flush_due = self._began + _FLUSH_SECONDS
        self._checkpoint_due = self._next_checkpoint(self._began)
        self._held: tuple[Mark, Snapshot] | None = None
        self._hold_due = self._began if controls.stop.listening else float("inf")

    @property
    def seconds(self) -> float:
        """The leg's wall time so far, without that spent on storing."""
        return perf_counter() - self._solver_began

    @property
    def counts(self) -> tuple[int, int]:
        """How many samples and kept states the stage has."""
        return self._samples, self._states

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """Around a solver. If its step is abandoned or finds no memory, the latest snapshot is saved."""
        stop = self._controls.stop
        try:
            with self._team.together("a stage"):
                try:
                    stop.expose(new_step=True)
                    yield
                finally:
                    stop.shield()
                self._team.highest(_COMPARED, self._digest)
        except (Abandoned, MemoryError) as cause:
            if all(self._team.gather(self._held is not None)) and self._held is not None:
                self._filled = max(self._filled - (self._samples - self._held[0].samples), 0)
                self._save(*self._held)
            if isinstance(cause, MemoryError):
                raise
            raise Stopped from None
        finally:
            self._held = None

    def sample(self, sample: Sample) -> None:
        exposed = self._controls.stop.shield()
        if not len(self._rows):
            row = row_type(sample.values)
            self._rows = np.empty(rows_per_block(row), row)
            self._values = itemgetter(*sample.values)
        self._rows[self._filled] = (sample.time, *self._values(sample.values))
        if self._team.size > 1:
            self._digest = zlib.crc32(self._rows[self._filled].tobytes(), self._digest)
        self._filled += 1
        self._time = float(sample.time)
        if self._keep_states and self._samples % self._keep_states == 0:
            self._store(lambda: self._sink.keep(self._time, pack_state(sample.state())))
            self._states += 1
        self._samples += 1
        if self._filled == len(self._rows):
            self.flush()
        if exposed:
            self._controls.stop.expose()

    def step(self, fraction: float, snapshot: Callable[[], Snapshot]) -> None:
        stop = self._controls.stop
        exposed = stop.shield()
        self._steps += 1
        self._progress(fraction)
        now = perf_counter()
        wishes = stop.signal, now >= self._checkpoint_due, now >= self._hold_due
        stopping, saving, holding = self._team.highest(_COMPARED, self._digest, numbers=wishes)
        if stopping or saving:
            self._save(*self._hold(fraction, snapshot))
            if stopping:
                raise Stopped
        else:
            if holding:
                self._hold(fraction, snapshot)
            if now >= self._flush_due:
                self.flush()
        if exposed:
            stop.expose(new_step=True)

    def flush(self) -> None:
        """Hand over the samples in the buffer."""
        if self._filled:
            self._store(lambda: self._sink.samples(self._rows[: self._filled]))
            self._filled = 0
        now = perf_counter()
        self._flush_due = now + max(_FLUSH_SECONDS, _FLUSH_SHARE * (now - self._began))

    def _hold(self, fraction: float, snapshot: Callable[[], Snapshot]) -> tuple[Mark, Snapshot]:
        time = (
            self._time if self._span is None else self._span[0] + fraction * (self._span[1] - self._span[0])
        )
        start, self._held = perf_counter(), None  # not two in memory at once
        self._held = Mark(self._samples, self._states, self._steps, self.seconds, float(time)), snapshot()
        spent = perf_counter() - start
        self._solver_began += spent
        self._hold_due = max(self._hold_due, start + max(_HOLD_SECONDS, _HOLD_FACTOR * spent))
        return self._held

    def _save(self, mark: Mark, snapshot: Snapshot) -> None:
        self.flush()
        self._store(lambda: self._sink.save(mark, pack_snapshot(snapshot)))
        self._checkpoint_due = self._next_checkpoint(perf_counter())

    def _next_checkpoint(self, now: float) -> float:
        every = self._controls.checkpoint_every
        if every == float("inf"):
            return every
        return now + min(every, max(_FIRST_CHECKPOINT_SECONDS, now - self._began))

    def _store(self, action: Callable[[], None]) -> None:
        start = perf_counter()
        action()
        self._solver_began += perf_counter() - start
