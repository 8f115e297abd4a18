"""Fitting a joint cut to a state.

The amplitude of a weakly depleted configuration is about a product of one factor for each boson outside the
condensates. The cost of an orbital is the logarithm of that factor, in units that put the cut at `BUDGET`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mctdh_sym.fock.counting import DEAREST, may_join, may_price
from mctdh_sym.fock.joint.space import JointSpace
from mctdh_sym.fock.sector import BUDGET, Sector
from mctdh_sym.fock.space import FockSpace
from mctdh_sym.processes import ALONE

_CHEAPEST = 8  # below it whole numbers are too coarse, and a species that wide needs the floors of a window
_MARGIN = 0.1  # of the amplitude allowed: what a new cut aims at
_LEAST_GROWTH, _MOST_GROWTH = 1.03, 1.25  # of the reach of every orbital, when the cut is pressed
_LOOSEST = 0.01  # an amplitude above which a tail says little about its decay
_LARGEST_GATHERED = 2**24  # configurations of a spread core that every process may hold for a moment
_GAIN, _KEPT_GAIN = 6.0, 3.0  # in size beside windows, for a joint cut to replace them, and to stay
_SHRUNK = 0.7  # of a size: the least gain for which tables are built anew
_LONGEST_AXIS = 2**62  # of the hull, for its index to fit in an integer

Costs = dict[int, np.ndarray]  # of each orbital but the first, by species


def costs_of(space: FockSpace) -> Costs:
    return {s: np.array(sector.costs) for s, sector in enumerate(space.sectors) if sector.costs}


def priced(space: FockSpace, costs: Costs) -> FockSpace:
    """The space with these costs, rounded down. A species for which they are too low gets their window."""

    def sector(old: Sector, new: np.ndarray) -> Sector:
        if new.min() >= _CHEAPEST:
            return old.priced(new.clip(max=DEAREST).astype(int))
        return old.within((0, int(BUDGET / new[j:].min())) for j in range(len(new)))

    if not costs:
        return space
    new = space.of_sectors(
        [sector(old, costs[s]) if s in costs else old for s, old in enumerate(space.sectors)]
    )
    return space if new == space else new


def widened(space: FockSpace, factor: float) -> FockSpace:
    """The space in which every orbital that has a cost reaches so many times as far."""
    return priced(space, {s: own / factor for s, own in costs_of(space).items()})


def raised(space: FockSpace, bosons: int) -> FockSpace:
    """The space with room for so many more bosons in any orbital that has a cost."""
    return widened(space, 1 + bosons * max(max((0, *sector.costs)) for sector in space.sectors) / BUDGET)


def edge_amplitude(space: FockSpace, core: np.ndarray) -> float:
    """The amplitude that belongs just beyond the cut, by the decay that the last shells show.

    A shell is as thick as the cheapest pair of bosons. All count from which the dearest pair leaves the cut.
    """
    if not isinstance(space, JointSpace):
        return 0.0
    costs, weights = np.concatenate(list(costs_of(space).values())), space.spending(core)
    total, shell = weights.sum() or 1.0, 2 * int(costs.min())
    ends = range(BUDGET, BUDGET - 2 * int(costs.max()), -shell)
    shares = [(weights[end + 1 - shell : end + 1].sum() / total) ** ((BUDGET + shell) / end) for end in ends]
    return math.sqrt(total * max(shares))


def _reach(weights: np.ndarray, amplitude: float) -> tuple[int, float]:
    """The last index from which on the weights add up to more than an amplitude, and their decay to there."""
    tails = np.cumsum(weights[::-1])[::-1] / weights.sum()
    last = int(np.count_nonzero(tails > amplitude**2)) - 1
    # Weights that end at once, as those of a number state do, have decayed within the next pair of bosons.
    abrupt = -math.log(amplitude) / (last + 2)
    return last, max(-0.5 * math.log(tails[last]) / last, abrupt) if last else math.inf


def _wanted(
    space: FockSpace, cores: Sequence[np.ndarray], species: list[int], seen: float, aim: float
) -> Costs:
    """The costs that leave the relative amplitude `aim` at the edge, from the tails down to `seen`."""
    depth, costs = -math.log(aim), {}
    for s in species:
        (axis,) = space.axes(s)
        parts = [space.marginal(core, axis) for core in cores]
        numbers, weights = parts[0][0], sum(weights for _, weights in parts)
        decays = np.array([_reach(np.bincount(column, weights), seen)[1] for column in numbers.T[1:]])
        costs[s] = np.round((BUDGET * decays / depth).clip(1, 2 * DEAREST))
    # Each orbital alone decays faster than all together do.
    spent = space.summed({s: np.append(0, own).astype(int) for s, own in costs.items()}).ravel()
    weights = np.bincount(spent, sum(abs(core.ravel()) ** 2 for core in cores))
    reach = max(depth / _reach(weights, seen)[1], _reach(weights, aim)[0])
    return {s: own * BUDGET / reach for s, own in costs.items()}


def fitted(
    space: FockSpace,
    cores: Sequence[np.ndarray],
    windows: FockSpace,
    amplitude: float,
    edge: Callable[[], float],
    shrink: bool,
) -> FockSpace:
    """`windows`, which is `space` with fitting windows, but with a fitting joint cut where that is smaller.

    Args:
        amplitude, edge: what is allowed at any limit, and what the cores have there.
        shrink: whether configurations may be given up.
    """
    old = costs_of(space)
    if not (
        old
        or (shrink and may_join(windows.sectors) and (not space.is_spread or space.size <= _LARGEST_GATHERED))
    ):
        return windows
    species = [s for s in range(len(space.sectors)) if may_price(windows.sectors[s]) and (shrink or s in old)]
    pressed = any(edge_amplitude(space, core) >= amplitude for core in cores)
    size = max(map(space.norm, cores))
    if not (pressed or shrink) or not size > 0:
        return windows
    seen, aim = (min(value / size, _LOOSEST) for value in (max(amplitude, edge()), _MARGIN * amplitude))
    whole = space.on(ALONE)
    costs = _wanted(whole, [whole.unpacked(space.packed(core)) for core in cores], species, seen, aim)
    costs = {s: own for s, own in costs.items() if s in old or own.min() >= _CHEAPEST}
    fit = aimed = priced(windows, costs)
    if old and pressed:
        steps = {s: costs[s].clip(own / _MOST_GROWTH, own / _LEAST_GROWTH) for s, own in old.items()}
        fit = priced(windows, costs | steps)
    if not old:
        return fit if _GAIN * fit.size < windows.size and max(fit.hull.shape) < _LONGEST_AXIS else windows
    if not pressed and (
        fit.size > _SHRUNK * windows.size
        or any(edge_amplitude(fit, space.embed(core, fit)) >= amplitude for core in cores)
    ):
        return windows
    return fit if _KEPT_GAIN * aimed.size < aimed.hull.size else fit.hull


def joined_condensates(space: FockSpace, species: Iterable[int]) -> FockSpace:
    """The smallest joint cut for species that are all in their first orbital, if their windows are large."""
    if not (costs_of(space) or may_join(space.sectors)):
        return space
    sectors = {s: space.sectors[s] for s in species if may_price(space.sectors[s])}
    return priced(space, {s: np.full(sector.orbitals - 1, DEAREST) for s, sector in sectors.items()})
