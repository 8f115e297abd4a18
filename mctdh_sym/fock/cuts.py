"""Moving the limits of bosonic cores to where the amplitudes are negligible.

A condensate's amplitudes fall exponentially with the number of bosons outside its orbital, and those of a
fragmented state on both sides of the mean occupations. A pair interaction couples only the last two shells
inside a limit to the configurations beyond it. Those are the edge.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mctdh_sym.fock.counting import configurations
from mctdh_sym.fock.joint import costs
from mctdh_sym.fock.sector import FIRST_CUT, Sector
from mctdh_sym.fock.space import FockSpace

_WORTHWHILE = 1000  # configurations; below this a cut saves less than it costs to watch
# A depletion cut has the quicker kernels, so a window has to be so much smaller to replace it, and to stay.
_WINDOW_GAIN, _KEPT_GAIN = 3.0, 2.0
_SHRUNK = 0.75  # of a size: the least gain for which tables are built anew
_GROWTH = 0.5  # of a size, about
_AMPLE = 1e-2  # of the weight allowed at the edge: what is left there after shrinking
_NEGLIGIBLE = 1e-15  # a relative amplitude that is round-off
_OUTWARD = np.array([-1, 1])  # of a floor and a cap


def is_cut(space: FockSpace) -> bool:
    return any(sector.depletion is not None for sector in space.sectors)


@lru_cache(maxsize=64)
def _worthwhile(sectors: tuple[Sector, ...]) -> bool:
    return configurations(tuple(replace(sector, depletion=None) for sector in sectors)) > _WORTHWHILE


def may_cut(space: FockSpace, s: int) -> bool:
    sector = space.sectors[s]
    return sector.sign > 0 and sector.orbitals > 1 and _worthwhile(space.sectors)


def _limits(sector: Sector) -> np.ndarray:
    return np.array(sector.strings[0].limits).reshape(-1, 2)


def _cut_species(space: FockSpace) -> Iterator[tuple[int, Sector]]:
    """Those with limits of their own."""
    cut = ((s, one) for s, one in enumerate(space.sectors) if one.depletion is not None)
    return ((s, one) for s, one in cut if one.orbitals > 1 and not one.costs)


def fragments(sector: Sector) -> tuple[int, ...]:
    """The orbitals that are occupied in every configuration, if there are several."""
    floors = [sector.particles - cap for _, cap in sector.window[:1]] + [floor for floor, _ in sector.window]
    full = tuple(j for j, floor in enumerate(floors) if floor)
    return full if len(full) > 1 else ()


def holding(space: FockSpace, s: int, limits: np.ndarray) -> FockSpace:
    """The space in which species s has these limits (M - 1, 2), or a depletion cut if that is as good."""
    old = space.sectors[s]
    new = old.within(limits.tolist())
    plain = old.within([(0, int(limits[0, 1]))] * len(limits))
    gain = plain.strings[0].size / new.strings[0].size
    # The kernels between two wide species gain nothing from a depletion cut, and their sizes multiply.
    crossed = sum(1 for _ in _cut_species(space)) > 1
    keeps = fragments(new) or gain > (1 if crossed else _KEPT_GAIN if old.window else _WINDOW_GAIN)
    return space.like(s, new if keeps else plain)


def around(space: FockSpace, s: int, means: np.ndarray, reach: np.ndarray | float = FIRST_CUT) -> FockSpace:
    """A small space for species s, in which each orbital is within `reach` of its mean occupation."""
    if not may_cut(space, s):
        return space
    reach = np.broadcast_to(reach, len(means))
    after = np.cumsum(means[:0:-1])[::-1] + np.maximum.accumulate(reach[:0:-1])[::-1]
    return holding(space, s, np.column_stack([np.floor(means - reach)[1:], np.ceil(after)]).astype(int))


def first_cut(space: FockSpace) -> FockSpace:
    """A small space to start a condensate in."""
    for s, sector in enumerate(space.sectors):
        space = around(space, s, np.zeros(sector.orbitals))
    return costs.joined_condensates(space, range(len(space.sectors)))


def raised(space: FockSpace, shells: int) -> FockSpace:
    """The space with each limit moved out."""
    for s, sector in _cut_species(space):
        space = space.like(s, sector.within((_limits(sector) + shells * _OUTWARD).tolist()))
    return costs.raised(space, shells)


def covering(spaces: Iterable[FockSpace]) -> FockSpace:
    """The smallest space that holds all of these, which differ in their limits only."""
    space, *others = spaces
    for other in others:
        ours, theirs = costs.costs_of(space), costs.costs_of(other)
        for s in ours.keys() - theirs.keys():
            space = space.replace(s, costs=())
        space = costs.priced(space, {s: np.minimum(ours[s], theirs[s]) for s in ours.keys() & theirs.keys()})
        for s, sector in _cut_species(space):
            both = np.array([_limits(sector), _limits(other.sectors[s])]) * _OUTWARD
            space = space.like(s, sector.within((both.max(axis=0) * _OUTWARD).tolist()))
    return space


@lru_cache(maxsize=64)
def _binding(sector: Sector) -> np.ndarray:
    """Which of its limits leave out any configuration."""
    return _limits(sector) != (0, sector.particles)


def edge_amplitude(space: FockSpace, core: np.ndarray) -> float:
    """The largest amplitude at any limit."""
    weight = costs.edge_amplitude(space, core) ** 2
    for s, sector in _cut_species(space):
        weight = max([weight, *space.tails(core, s)[..., 1][_binding(sector)].tolist()])
    return weight**0.5


def fitting_space(space: FockSpace, cores: Sequence[np.ndarray], amplitude: float, shrink: bool) -> FockSpace:
    """A space at whose edge every core stays below `amplitude`; if possible, `space`.

    A limit that the cores press on moves out by a share of its range. With `shrink`, others may move in.
    """
    windows = _fitting_windows(space, cores, amplitude, shrink)
    return costs.fitted(
        space, cores, windows, amplitude, lambda: max(edge_amplitude(space, core) for core in cores), shrink
    )


def _fitting_windows(
    space: FockSpace, cores: Sequence[np.ndarray], amplitude: float, shrink: bool
) -> FockSpace:
    dimensions = sum(sector.orbitals - 1 for _, sector in _cut_species(space))
    fit, growth = space, _GROWTH / max(dimensions, 2)
    for s, sector in enumerate(space.sectors):
        is_free = sector.depletion is None and not (shrink and may_cut(space, s))
        if sector.orbitals == 1 or sector.costs or is_free:
            continue
        tails, limits = np.sum([space.tails(core, s) for core in cores], axis=0), _limits(sector)
        ranges = np.array(sector.strings[0].tops[::-1])[:, None]
        pressed = (tails[..., 1] >= amplitude**2) & _binding(sector)
        moves = pressed * np.maximum((ranges * growth).astype(int), 2)
        if shrink:
            spare = (tails < _AMPLE * amplitude**2).sum(axis=2) - 3
            spare = np.minimum(spare, np.maximum(limits[:, 1:] - FIRST_CUT, 0)).clip(0)
            moves -= spare
        if moves.any():
            moved = holding(fit, s, limits + moves * _OUTWARD)
            if pressed.any() or moved.size < _SHRUNK * fit.size:
                fit = moved
    return fit


def tight_space(space: FockSpace, s: int, core: np.ndarray, amplitude: float) -> FockSpace:
    """The smallest space at whose edge for species s the core stays below an amplitude."""
    if space.sectors[s].costs:
        return space
    return holding(space, s, _occupied_limits(space, s, core, amplitude) + 2 * _OUTWARD)


def _occupied_limits(space: FockSpace, s: int, core: np.ndarray, amplitude: float) -> np.ndarray:
    """Those beyond which the core stays below an amplitude."""
    limits = _limits(space.sectors[s])
    if not len(limits):
        return limits.astype(int)
    return limits - (space.tails(core, s) <= amplitude**2).sum(axis=2) * _OUTWARD


def extended(space: FockSpace, core: np.ndarray, s: int, orbitals: int) -> FockSpace:
    """A space for the core with so many orbitals of species s. What was too small to cut may now be cut."""
    wider, size = space.replace(s, orbitals=orbitals), space.norm(core)
    condensates = []
    for u, sector in enumerate(space.sectors):
        if not sector.costs and may_cut(wider, u):
            limits = _occupied_limits(space, u, core, _NEGLIGIBLE * size)
            condensates += [u] * (not limits.any())
            if sector.depletion is None:
                limits = np.pad(limits, ((0, wider.sectors[u].orbitals - sector.orbitals), (0, 0)))
                wider = holding(wider, u, limits + FIRST_CUT * _OUTWARD)
    return costs.joined_condensates(wider, condensates)


def occupied_space(space: FockSpace, core: np.ndarray) -> FockSpace:
    """The space without the empty tails of a bosonic core, but with room to move a pair of bosons."""
    cut, size = space, space.norm(core)
    for s, sector in enumerate(space.sectors):
        if sector.sign > 0 and sector.orbitals > 1 and size > 0:
            cut = cut.like(s, tight_space(space, s, core, _NEGLIGIBLE * size).sectors[s])
    return cut
