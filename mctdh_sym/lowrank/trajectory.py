"""What `integrate` returns."""

from collections.abc import Iterable, Sequence

import numpy as np

from mctdh_sym.lowrank.tucker import SymmetricTucker


class Trajectory(list[SymmetricTucker]):
    """The list of Y at the requested times, with a record of the steps that led there.

    Args:
        values: Y at the requested times.
        taken: the time and the rank at the start and after each step.
        error: the estimate of the relative error, if there is one.

    Attributes:
        step_times: the start, and the end of each step; `np.diff` of it gives the steps.
        ranks: the rank at each of the `step_times`.
        error: with `accuracy`, the estimate of what it bounds; else None.
    """

    def __init__(
        self,
        values: Iterable[SymmetricTucker],
        taken: Sequence[tuple[float, int]],
        error: float | None = None,
    ) -> None:
        super().__init__(values)
        self.step_times = np.array([t for t, _ in taken])
        self.ranks = np.array([rank for _, rank in taken])
        self.error = error
