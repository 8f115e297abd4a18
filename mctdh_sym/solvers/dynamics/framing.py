"""The frames of a propagation. If steps turn out much shorter than expected, their rivals get one trial.

Only steps are counted, and no clock is read, so that a run repeats itself and resumes as it would have gone.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from mctdh_sym.solvers.dynamics.pacing import Pacer
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State

_WINDOW = 16  # steps over which their rate is measured; enough for a step to find its length
_MARGIN = 1.5  # the gain that a rival must promise, since its cost is known only roughly


class _Phase(IntEnum):
    FIRST = 0
    TRIAL = 1
    KEPT_FIRST = 2
    KEPT_RIVALS = 3


class Framing:
    """Holds the `frames` for the next step, one for each species. The `first` stay unless one has a rival."""

    def __init__(self, system: System, state: State, pacer: Pacer) -> None:
        self._pacer, start = pacer, pacer.pace.time
        self.frames = self.first = [
            part.stepping_frame(rows, start, pacer.duration, not system.pairs)
            for part, rows in zip(system.one_body, state.orbitals, strict=True)
        ]
        self._rivals = [frame.rival for frame in self.frames if frame.rival]
        self._phase, self._since, self._first_rate = _Phase.FIRST, start, 0.0

    def memory(self) -> dict[str, np.ndarray]:
        return {"framing": np.array([self._phase, self._since, self._first_rate])}

    def restore(self, memory: Mapping[str, Any]) -> None:
        phase, self._since, self._first_rate = memory.get("framing", (0, self._pacer.pace.time, 0.0))
        self._enter(_Phase(int(phase)))

    def _enter(self, phase: _Phase) -> None:
        self._phase = phase
        if phase not in (_Phase.TRIAL, _Phase.KEPT_RIVALS):
            self.frames = self.first
        elif self.frames is self.first:
            self.frames = [frame.rival.make() if frame.rival else frame for frame in self.first]

    def review(self) -> None:
        """After each step."""
        pace, rivals = self._pacer.pace, self._rivals
        if not rivals or self._phase > _Phase.TRIAL or pace.steps % _WINDOW or pace.time == self._since:
            return
        rate, self._since = _WINDOW / (pace.time - self._since), pace.time
        cost = max(rival.cost for rival in rivals)
        if self._phase is _Phase.TRIAL:
            self._enter(_Phase.KEPT_RIVALS if cost * rate < self._first_rate else _Phase.KEPT_FIRST)
            return
        # A trial in vain is to cost no more than the steps so far, nor than those to come.
        stake = sum(rival.setup for rival in rivals) + _WINDOW * cost
        promising = rate > _MARGIN * cost * max(rival.pace for rival in rivals)
        if promising and min(pace.steps, rate * (self._pacer.end - pace.time)) > stake:
            self._first_rate = rate
            self._enter(_Phase.TRIAL)
