"""How long the steps of a propagation are, and what error each may have."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hamiltonians.timeline import examine
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.state import State

ROUNDING = 4e-16  # the smallest local error that is asked for
STRIDE = 64  # steps that may be taken at once; a stride never passes a multiple of this count
_CRAWL = 16 * STRIDE  # steps over which progress is measured


class BreakdownError(Exception):
    """No further step can be taken."""


@dataclass
class Pace:
    """What carries over from step to step: plain numbers, for checkpoints."""

    time: float
    step: float  # the next one to try
    last_step: float = 0.0  # or stride
    steps: int = 0
    rejected: int = 0
    radius: float = 0.0  # the fastest frequency of a core of many bosons, else 0
    floor: float = 1e-13  # the amplitude below which orbitals are held back; at first, rounding
    milestone: float = -math.inf  # the time at the last multiple of `_CRAWL` steps


def shrinkage(excess: float, order: int) -> float:
    """The factor for a step whose error was `excess` times what is allowed."""
    return max(0.8 * excess ** (-1 / order), 0.02) if math.isfinite(excess) else 0.1


class Pacer:
    """The step-size control of one stage.

    Attributes:
        amplitudes: the square roots of all natural occupations, one step ago.
    """

    def __init__(self, system: System, task: Propagate, state: State) -> None:
        self._task, self._start, self.end = task, float(task.times[0]), float(task.times[-1])
        self.duration = self.end - self._start
        self.timeline = examine(system.hamiltonian, self._start, self.end)
        self._stops = sorted(map(float, {*self.timeline.breakpoints, *task.breakpoints, self.end}))
        self._highest_floor = 0.03 * task.tolerance
        self._credit = min(max(2 * (1e-6 / task.tolerance) ** 0.3, 0.5), 10.0)
        kinetic = min(
            part.kinetic_energies(rows, self._start).mean()
            for part, rows in zip(system.one_body, state.orbitals, strict=True)
        )
        self._response = 1 / kinetic if kinetic > 0 else math.inf
        self.pace = Pace(self._start, 1e-3 * self.duration)
        self.amplitudes = np.empty(0)

    def allowed(self, h: float) -> float:
        """The estimated local error that a step may have.

        Each gets its share of the tolerance by length. The estimate is that of a method of lower order, and
        overstates the error the more, the shorter the steps are: hence the credit. The second term lets
        the very short steps at a singular start or a jump through; its sum grows only with the logarithm of
        their number.
        """
        share = self._credit * (h / self.duration + 0.03 / (self.pace.steps + 10))
        return max(self._task.tolerance * min(share, 0.1), ROUNDING)

    def gains(self, spectra: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        """What each density matrix gains if its amplitudes keep growing while the system responds.

        `spectra` holds the natural occupations of each species, with the rotation to its natural orbitals.
        """
        pace, before = self.pace, self.amplitudes
        now = self.amplitudes = np.sqrt(np.concatenate([values for values, _ in spectra]))
        gains = np.zeros(len(now))
        if before.shape == now.shape and pace.last_step:
            ahead = min(self._response, self.end - pace.time) / pace.last_step
            gains = np.minimum(np.maximum(now - before - 1e-14, 0.0) * ahead, 1.0) ** 2
        matrices, first = [], 0
        for values, rotation in spectra:
            matrices.append((rotation.conj().T * gains[first : first + len(values)]).dot(rotation))
            first += len(values)
        return matrices

    def next_time(self, angle: float) -> float:
        """The end of the step to try. It skips no feature of H(t), and leaves no sliver before a stop.

        `angle` limits its length times the core's fastest frequency.
        """
        pace, t = self.pace, self.pace.time
        h = min(pace.step, self.timeline.limit(t), self._task.max_step or math.inf)
        if pace.radius:
            h = min(h, angle / pace.radius)
        stop = self._stops[bisect_right(self._stops, t)]
        return stop if t + h >= stop else t + min(h, 0.5 * (stop - t))

    def stride(self, t1: float) -> list[float]:
        """The time now, t1, and as many more at that spacing as one step could span, up to a `STRIDE`."""
        t, h = self.pace.time, t1 - self.pace.time
        stop = self._stops[bisect_right(self._stops, t)]
        room = min(self.timeline.limit(t), stop - t - h)  # the last steps share what is left
        count = min(int(room / h), STRIDE - self.pace.steps % STRIDE)
        return [t, t1, *(t1 + k * h for k in range(1, count))]

    def is_stop(self, t: float) -> bool:
        """Whether H may jump at this time."""
        return t == self._start or t == self._stops[bisect_left(self._stops, t)]

    def reject(self, t1: float, excess: float, order: int) -> None:
        """Shorten the step, whose error was `excess` times what is allowed."""
        pace, finite = self.pace, math.isfinite(excess)
        pace.step = (t1 - pace.time) * shrinkage(excess, order)
        pace.rejected += 1
        if pace.last_step and self.amplitudes.min() < 100 * pace.floor:
            self._raise_floor()
        if pace.step < 1e-15 * max(abs(pace.time), 1e-6 * self.duration):
            raise BreakdownError("the step size collapsed" if finite else "values are no longer finite")

    def accept(self, t1: float, growth: float, steps: int = 1) -> None:
        """Move on to t1 in so many steps. The next may be longer by a factor."""
        pace = self.pace
        pace.last_step, pace.time, pace.steps = t1 - pace.time, t1, pace.steps + steps
        h = pace.last_step / steps
        if h < 0.02 * (t1 - self._start) and self.amplitudes.min() < self._highest_floor:
            self._raise_floor()
        # A step that a stop or a limit cut short says nothing against the longer one.
        pace.step = max(h * growth, pace.step if growth > 1 else 0.0)

    def _raise_floor(self) -> None:
        """Steps fail or crawl while an orbital is all but empty: it may be spinning faster than any step.

        Hold it back, up to an amplitude that the tolerance cannot see.
        """
        self.pace.floor = max(self.pace.floor, min(3 * self.pace.floor, self._highest_floor))

    def require_progress(self) -> None:
        """Give up where a thousand steps gain next to nothing, unless that is a singular start."""
        pace = self.pace
        if pace.steps % _CRAWL == 0:
            if pace.time - pace.milestone < min(1e-6 * self.duration, 0.1 * (pace.time - self._start)):
                raise BreakdownError("the step size collapsed")
            pace.milestone = pace.time
