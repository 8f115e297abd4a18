"""Leaving out the empty tail of a nearly condensed core.

With most bosons in orbital 0, the amplitudes fall exponentially with the number outside it. The
solvers keep the configurations up to a depletion K, and move K so that the last two shells, the only
ones that a pair interaction couples to the rest, stay below a given amplitude.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mctdh_sym.fock import FockSpace, Sector
from mctdh_sym.fock.counting import configurations
from mctdh_sym.state import State

_WORTHWHILE = 1000  # configurations; below this a cut saves less than it costs to watch
_FIRST_CUT = 8


def is_cut(space: FockSpace) -> bool:
    return any(sector.depletion is not None for sector in space.sectors)


@lru_cache(maxsize=64)
def _worthwhile(sectors: tuple[Sector, ...]) -> bool:
    return configurations(tuple(replace(sector, depletion=None) for sector in sectors)) > _WORTHWHILE


def _may_cut(space: FockSpace, s: int) -> bool:
    sector = space.sectors[s]
    return sector.sign > 0 and sector.orbitals > 1 and _worthwhile(space.sectors)


def _cut_at(space: FockSpace, s: int, depletion: int) -> FockSpace:
    return space.replace(s, depletion=depletion if depletion < space.sectors[s].counts[0] else None)


def first_cut(space: FockSpace) -> FockSpace:
    """A small space to start a condensate in."""
    for s in range(len(space.sectors)):
        if _may_cut(space, s):
            space = _cut_at(space, s, _FIRST_CUT)
    return space


def raised(space: FockSpace, shells: int) -> FockSpace:
    """The space with each cut moved up."""
    for s, sector in enumerate(space.sectors):
        if sector.depletion is not None:
            space = _cut_at(space, s, sector.depletion + shells)
    return space


def edge_amplitude(space: FockSpace, core: np.ndarray) -> float:
    """The largest amplitude in the last two shells of a cut."""
    cut = [s for s, sector in enumerate(space.sectors) if sector.depletion is not None]
    return max((float(np.sqrt(space.depletion_weights(core, s)[-2:].sum())) for s in cut), default=0.0)


def fitting_space(space: FockSpace, cores: Sequence[np.ndarray], amplitude: float, shrink: bool) -> FockSpace:
    """A space in which the last two shells of every core stay below `amplitude`; if possible, `space`."""
    fit = space
    for s, sector in enumerate(space.sectors):
        if sector.depletion is None and not (shrink and _may_cut(space, s)):
            continue
        weights = sum(space.depletion_weights(core, s) for core in cores)
        tails = np.sqrt(np.cumsum(weights[::-1])[::-1])  # type: ignore[index]
        top, needed = len(tails) - 1, int(np.count_nonzero(tails >= amplitude)) + 1
        ample = max(int(np.count_nonzero(tails >= 0.01 * amplitude)) + 3, _FIRST_CUT)
        if needed > top and sector.depletion is not None:
            fit = _cut_at(fit, s, top + max(2, top // 4))
        elif shrink and ample < 0.75 * top:
            fit = _cut_at(fit, s, ample)
    return fit


def fitted(state: State, amplitude: float) -> State:
    """The state with its cuts moved up or down to where the amplitude is negligible."""
    return state.moved(fitting_space(state.space, [state.amplitudes], amplitude, shrink=True))
