"""The integral of the residual over time, on nodes that follow the steps and not the samples."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from mctdh_sym.solvers.settings import DEFAULT_SAMPLES
from mctdh_sym.solvers.task import Evolution

# The nodes that every stage has are default samples, whose residual is needed anyway. Without an error
# estimate they serve only to watch the edges, for which fewer do.
_SAMPLES_APART, _SAMPLES_APART_TO_WATCH = 2, 4
_INSET = 1e-6  # of a step: how far from a jump of the interaction its two values are read
# While the residual changes by less than this share between nodes, their distance doubles, up to a factor.
# A collision that matters beside such a level shows in its tails for longer than that distance.
_CALM, _WIDEST = 0.02, 4


class ErrorBound:
    """The trapezoidal rule on the steps, with a value between the nodes that never falls.

    From node to node the residual changes by equal amounts in each step, as it is fast where they are short.
    """

    def __init__(self, task: Evolution | None, steps_apart: int, steady: bool) -> None:
        """`steady` says that no interaction depends on time. Without a propagation there are no nodes."""
        self._fixed, self._steps_apart, self._steady = list[float](), math.inf, steady
        if task is not None:
            apart = _SAMPLES_APART if task.error_estimate else _SAMPLES_APART_TO_WATCH
            self._fixed = np.linspace(task.times[0], task.times[-1], DEFAULT_SAMPLES)[::apart].tolist()
            if task.error_estimate:
                self._steps_apart = steps_apart
        self._time, self._rate = math.nan, 0.0  # at the last node
        self._widening = 1
        self._ends: list[float] = []  # of the steps since then
        self._integral = self._shown = 0.0

    @property
    def is_empty(self) -> bool:
        return math.isnan(self._time)

    def nodes(self, t0: float, t1: float, jumps: tuple[bool, bool] = (False, False)) -> list[float]:
        """Take note of a step, and return its nodes after t0. `jumps`: whether H may jump at either end."""
        if t0 > self._time:
            self._ends.append(t0)
        first, last = bisect_right(self._fixed, t0), bisect_right(self._fixed, t1)
        every = min(self._widening, _SAMPLES_APART_TO_WATCH // _SAMPLES_APART)
        found = self._fixed[first + -first % every : last : every]
        waited = max(len(self._ends) + 1, (t1 - self._time) / (t1 - t0))  # the second, where steps shrink
        if not (found and self._steady) and waited > self._widening * self._steps_apart - 0.5:
            found.append(t1)
        if not self._steady:
            inset = _INSET * (t1 - t0)
            found += [t for t, jump in zip((t0 + inset, t1 - inset), jumps, strict=True) if jump]
        return found

    def add_node(self, t: float, rate: float) -> None:
        if t > self._time:
            self._shown = self.at(t)
            for k, (a, b) in enumerate(pairwise([self._time, *self._ends, t])):
                self._integral += (b - a) * (
                    self._rate + (rate - self._rate) * (k + 0.5) / (len(self._ends) + 1)
                )
            calm = self._steady and abs(rate - self._rate) < _CALM * rate
            self._widening = min(2 * self._widening, _WIDEST) if calm else 1
        self._time, self._rate, self._ends = t, rate, []

    def add(self, amplitude: float) -> None:
        """Count an error that is made at once."""
        self._integral += amplitude
        self._shown += amplitude

    def at(self, t: float) -> float:
        """The bound at a time from the last node to the next."""
        return max(self._shown, self._integral + (t - self._time) * self._rate)

    def memory(self) -> dict[str, np.ndarray | float]:
        node = np.array([self._time, self._rate, *self._ends])
        return {
            "residual_node": node,
            "error_bound": self._integral,
            "error_shown": self._shown,
            "node_widening": self._widening,
        }

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._time, self._rate, *self._ends = map(float, memory["residual_node"])
        self._integral, self._shown = float(memory["error_bound"]), float(memory.get("error_shown", 0.0))
        self._widening = int(memory.get("node_widening", 1))
