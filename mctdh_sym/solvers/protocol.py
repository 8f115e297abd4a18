"""What a solver tells its caller while it runs, and when it ends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from mctdh_sym.state import State


@dataclass(frozen=True)
class Sample:
    """One record of a stage's time series.

    Attributes:
        time: real or imaginary time; the iteration count for a direct minimisation.
        values: series keyed by path: ``(quantity,)`` or ``(quantity, species or observable name)``.
            The keys and shapes are the same for every sample of a stage.
        state: builds the state at this time. Valid only during the call that hands over the sample.
    """

    time: float
    values: Mapping[tuple[str, ...], np.ndarray | float | complex]
    state: Callable[[], State]


@dataclass(frozen=True)
class Snapshot:
    """All that a solver needs to go on exactly where it was.

    Attributes:
        state: the latest good state.
        memory: the solver's own numeric arrays and scalars, under plain names; cores are `packed`.
    """

    state: State
    memory: Mapping[str, Any]


class Monitor:
    """Receives a solver's output. This base class discards it."""

    def sample(self, sample: Sample) -> None:
        """Take the next record."""

    def step(self, fraction: float, snapshot: Callable[[], Snapshot]) -> None:
        """Note progress (0 to 1) between two steps. May raise, to stop the solver.

        A run resumed from ``snapshot()`` emits exactly the samples that follow this call. It is called
        here or not at all, and its result may be kept: the solver must not change those arrays later.
        """


@dataclass(frozen=True)
class Outcome:
    """The end of a stage.

    Attributes:
        state: the final state; after a breakdown, the last good one.
        final: the record of that state.
        converged: whether the stage reached its tolerance or its end.
        steps: accepted steps or iterations.
        warnings: what the user has to know, including why the stage did not converge.
        broke_down: whether the stage stopped on values that are not finite or a collapsing step.
        details: further figures for the summary: numbers, arrays, or tables of them.
        arrays: what else is stored, beside the state.
    """

    state: State
    final: Sample
    converged: bool
    steps: int
    warnings: tuple[str, ...] = ()
    broke_down: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
