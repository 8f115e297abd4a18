"""From a [[stage]] table to its task."""

from __future__ import annotations

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.jobs.faults import Reported
from mctdh_sym.jobs.job import Apply, Kick
from mctdh_sym.jobs.schema import ApplySection, KickSection, PropagateSection, RelaxSection, StageSection
from mctdh_sym.jobs.values import FAULTY, Scope
from mctdh_sym.solvers.settings import DEFAULT_SAMPLES, MAX_SAMPLES, Propagate, Relax

Task = Relax | Propagate | Kick | Apply

_OF_THE_STAGE = (*StageSection.model_fields, "orbitals", "keep_states")


def read_task(section: StageSection, scope: Scope) -> Task:
    """The task, or `Reported`. A faulty key is left out and the rest is tried again, to find every fault."""
    if isinstance(section, KickSection | ApplySection):
        return (Kick if isinstance(section, KickSection) else Apply)(**section.given(*_OF_THE_STAGE))
    assert isinstance(section, RelaxSection | PropagateSection)
    settings = {key: getattr(section, key) for key in section.model_fields_set.difference(_OF_THE_STAGE)}
    dropped = {key for key, value in settings.items() if value is FAULTY}
    while "method" not in dropped:  # the method decides what the other keys mean
        left = {key: value for key, value in settings.items() if key not in dropped}
        try:
            task = Relax(**left) if isinstance(section, RelaxSection) else _propagate(left, dropped)
        except InputError as error:
            if error.key in dropped:
                break
            if (error.key, "core" in dropped) != ("symmetrize_every", True):
                scope.faults.add((*scope.place, error.key), error.reason)
            dropped.add(error.key)
        else:
            if not dropped:
                return task
            break
    raise Reported


def _propagate(settings: dict, dropped: set[str]) -> Propagate:
    if "times" in settings:
        for key in settings.keys() & {"time", "samples"}:
            raise InputError("cannot be given together with `times`", key)
        if settings["times"][:1] != (0,):
            raise InputError("has to start at 0, where the stage's clock starts", "times")
    else:
        if "time" not in settings and not dropped & {"time", "times"}:
            raise InputError("is missing: how long is the propagation?", "time")
        # Where the time is at fault, any other lets the remaining keys be checked.
        time, samples = settings.pop("time", 1.0), settings.pop("samples", DEFAULT_SAMPLES)
        if time <= 0:
            raise InputError(f"expected a positive number, got {time:g}", "time")
        if not 2 <= samples <= MAX_SAMPLES:
            raise InputError(f"expected a whole number from 2 to {MAX_SAMPLES}, got {samples}", "samples")
        settings["times"] = np.linspace(0.0, time, samples)
    return Propagate(**settings)
