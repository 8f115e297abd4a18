"""Examine a Hamiltonian's time dependence, so that a solver never steps over a part of it."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from hamiltonians.drives.panels import Panels
from hamiltonians.drives.signals import Signal, Watched
from hamiltonians.hamiltonian import Hamiltonian

_SAME_TIME = 1e-13  # relative to the latest time


class Timeline:
    """What a solver has to respect within one span of time.

    Attributes:
        breakpoints: where the Hamiltonian may jump or have a kink, strictly inside the span. At such a
            time it has the value of either side, so evaluate it a few units of round-off inside the step.
    """

    def __init__(self, t0: float, t1: float, resolved: Sequence[Panels], warnings: Sequence[str]) -> None:
        self.warnings = tuple(warnings)
        self._slack = _SAME_TIME * max(abs(t0), abs(t1))
        found = np.unique(np.concatenate([[], *(panels.breakpoints for panels in resolved)]))
        found = found[found < t1 - self._slack]
        self.breakpoints = found[np.diff(found, prepend=t0) > self._slack]
        self._breakpoints = [*self.breakpoints.tolist(), math.inf]
        starts = np.unique(np.concatenate([[t0], *(panels.edges[:-1] for panels in resolved)]))
        longest = np.full(len(starts), np.inf)
        for panels in resolved:
            # A panel that reaches from one break or end to the next sets no limit of its own.
            fixed = np.isin(panels.edges, [t0, t1, *panels.breakpoints])
            lengths = np.where(fixed[:-1] & fixed[1:], np.inf, np.diff(panels.edges))
            longest = np.minimum(longest, lengths[np.searchsorted(panels.edges, starts, "right") - 1])
        self._starts, self._longest = [*starts.tolist(), math.inf], longest.tolist()

    def limit(self, t: float) -> float:
        """The longest step from t that crosses no breakpoint and is no longer than any panel it enters."""
        now = t + self._slack
        step = self._breakpoints[bisect.bisect_right(self._breakpoints, now)] - t
        panel = max(bisect.bisect_right(self._starts, now) - 1, 0)
        while (distance := self._starts[panel] - t) < step:
            step = min(step, max(self._longest[panel], distance))
            panel += 1
        return step


def examine(hamiltonian: Hamiltonian, t0: float, t1: float) -> Timeline:
    """The timeline from t0 to t1. Raises InputError if anything is not finite or not defined in between."""
    t0, t1 = float(min(t0, t1)), float(max(t0, t1))
    if hamiltonian.is_constant or t0 == t1:
        return Timeline(t0, t1, [], [])
    laser = hamiltonian._laser if any(species.charge for species in hamiltonian.species) else None
    watched: list[Signal | Watched] = [signal for signal, _ in laser.parts] if laser else []
    watched += [part for h in hamiltonian.one_body for part in h.watched]
    watched += [part for operator in hamiltonian.pairs.values() for part in operator.watched]
    watched += hamiltonian.mode.watched if hamiltonian.mode else ()
    resolved, warnings = [], []
    for part in watched:
        if part.tree.variables:
            resolved.append(part.panels(t0, t1))
            if not resolved[-1].complete:
                warnings.append(
                    f"{part.key}: varies too fast or too noisily to be examined in full up to t = {t1:g}, so"
                    " a short feature could be missed; set max_step below its shortest time scale"
                )
    if laser:
        laser.require_finite(t0, t1)
    return Timeline(t0, t1, resolved, list(dict.fromkeys(warnings)))
