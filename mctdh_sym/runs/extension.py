"""Carrying a finished propagation on to a later time, as more of the same stage."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.jobs.job import Stage
from mctdh_sym.results.record import Ending, RunRecord
from mctdh_sym.solvers.protocol import Monitor, Sample, Snapshot
from mctdh_sym.solvers.settings import MAX_SAMPLES
from mctdh_sym.solvers.tasks.propagate import Propagate

# Two times closer than this share of the spacing of the samples are one time.
_SAME_TIME = 1e-6


def extended(stage: Stage, start: float | None, end: float) -> Stage:
    """The leg of a propagation from `start` (None: the job's own final time) to `end`.

    Samples keep their even spacing, and the last is at `end` whether or not it falls on it.
    """
    task = stage.task
    if not isinstance(task, Propagate):
        raise InputError(
            f"only a propagation can be extended, and the last stage, {stage.name}, is none", "time"
        )
    start = float(task.times[-1]) if start is None else start
    spacing = float(task.times[-1]) / (len(task.times) - 1)
    if not end > start + _SAME_TIME * spacing:
        raise InputError(
            f"expected a time after {start:g}, where stage {stage.name} ends, got {end:g}", "time"
        )
    if end / spacing > MAX_SAMPLES:
        raise InputError(f"this takes {end / spacing:.3g} samples; the limit is {MAX_SAMPLES}", "time")
    between = np.arange(math.floor(start / spacing + _SAME_TIME) + 1, math.ceil(end / spacing - _SAME_TIME))
    return replace(stage, task=replace(task, times=np.array([start, *(between * spacing), end])))


def plan_extension(record: RunRecord, last: Stage, time: float) -> None:
    """Add a leg up to `time`, unless the run already ends there, so that asking twice does no harm."""
    from hamiltonians.timeline import examine

    if isinstance(time, bool) or not isinstance(time, Real) or not math.isfinite(time):
        raise InputError(f"expected a finite number, got {time!r}", "time")
    if record.broke_down:
        raise InputError("a run that broke down cannot be extended", "time")
    start = record.extensions[-1] if record.extensions else None
    if isinstance(last.task, Propagate):
        start = float(last.task.times[-1]) if start is None else start
        if math.isclose(time, start, rel_tol=1e-12):
            return
    extended(last, start, float(time))
    assert start is not None
    examine(last.hamiltonian, start, float(time))
    record.extensions += (float(time),)


class Joint(Monitor):
    """Joins a leg's samples to those before: its first is a repeat, and its error bound starts anew."""

    def __init__(self, recorder: Monitor, earlier: Ending) -> None:
        self._recorder, self._earlier = recorder, earlier

    def shifted(self, sample: Sample) -> Sample:
        """The sample with the error bound of the whole stage."""
        if "error_bound" not in self._earlier.values:
            return sample
        bound = sample.values["error_bound",] + self._earlier.values["error_bound"]
        return replace(sample, values={**sample.values, ("error_bound",): bound})

    def sample(self, sample: Sample) -> None:
        if sample.time > self._earlier.values["time"]:
            self._recorder.sample(self.shifted(sample))

    def step(self, fraction: float, snapshot: Callable[[], Snapshot]) -> None:
        self._recorder.step(fraction, snapshot)


def joined(earlier: Ending, later: Ending) -> Ending:
    """The ending of a stage of two legs. Whole numbers among the details are counts, and add up."""
    counts = {
        name: v + earlier.details.get(name, 0) for name, v in later.details.items() if isinstance(v, int)
    }
    return replace(
        later,
        converged=earlier.converged and later.converged,
        steps=earlier.steps + later.steps,
        seconds=earlier.seconds + later.seconds,
        warnings=tuple(dict.fromkeys(earlier.warnings + later.warnings)),
        details={**later.details, **counts},
    )
