"""The total spin of a species of spin 1/2, from S_+ = sum_i a+_(i up) a_(i down) and no density matrix."""

from math import prod

import numpy as np

from mctdh_sym.fock.arrays import prepared
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.one_hole import OneHole
from mctdh_sym.fock.space import FockSpace
from mctdh_sym.fock.tables import Table


@kernel
def _flip(tables: tuple[np.ndarray, ...], raising: bool, low: np.ndarray, high: np.ndarray) -> None:
    """Add S_+ low to high, or else S_- high to low. Both are (outer, up, down, inner)."""
    up_places, up_signs, down_places, down_signs = tables
    for outer in range(len(low)):
        for i in range(len(up_places)):
            for a in range(low.shape[1]):
                sign = up_signs[i, a]
                below, above = low[outer, a], high[outer, up_places[i, a]]
                for b in range(len(above) if sign != 0 else 0):
                    weight, place = sign * down_signs[i, b], down_places[i, b]
                    for x in range(low.shape[3]):
                        if raising:
                            above[b, x] += weight * below[place, x]
                        else:
                            below[place, x] += weight * above[b, x]


def flipped(space: FockSpace, core: np.ndarray, s: int, raising: bool) -> tuple[FockSpace, np.ndarray]:
    """S_+ core or S_- core, with its space. One orbital is turned at a time, which suits any storage."""
    (up, down), step = space.sectors[s].counts, 1 if raising else -1
    target, (gaining, losing) = space.replace(s, counts=(up + step, down - step)), space.axes(s)[::step]
    out, into = OneHole(space, losing), OneHole(target, gaining)
    total = np.zeros(target.shape, core.dtype)
    for unit in np.eye(space.sectors[s].active.orbitals):
        total += into.filled(out(core, unit), unit)
    return target, total


class SpinLadder:
    """S_+ and S_- S_+ = S^2 - S_z (S_z + 1) of species s, on the cores of a space."""

    def __init__(self, space: FockSpace, s: int) -> None:
        sector, (first, second) = space.sectors[s], space.axes(s)
        up, down = sector.strings
        self._shape, self._projection = space.shape, (up.particles - down.particles) / 2
        self._tables: tuple[np.ndarray, ...] = ()
        outer, inner = prod(space.shape[:first]), prod(space.shape[second + 1 :])
        self._low, self._high = (outer, up.size, down.size, inner), (0, 0, 0, 0)
        if down.particles and up.particles < sector.orbitals:
            self._tables = (*Table.of(up.fewer(-1), 1), *Table.of(down, 1))
            self._high = (outer, up.fewer(-1).size, down.fewer(1).size, inner)

    def _raised(self, core: np.ndarray) -> np.ndarray:
        low = prepared(core, self._shape, "the core").reshape(self._low)
        high = np.zeros(self._high, low.dtype)
        if self._tables:
            _flip(self._tables, True, low, high)
        return high

    def excess(self, core: np.ndarray) -> np.ndarray:
        """S_- S_+ core."""
        high = self._raised(core)
        low = np.zeros(self._low, high.dtype)
        if self._tables:
            _flip(self._tables, False, low, high)
        return low.reshape(self._shape)

    def mean_excess(self, core: np.ndarray) -> float:
        """<S_- S_+> of a normalised core."""
        high = self._raised(core)
        return float(np.vdot(high, high).real)

    def squared(self, core: np.ndarray) -> float:
        """<S^2> of a normalised core."""
        return self.mean_excess(core) + self._projection * (self._projection + 1)


class _SpreadLadder(SpinLadder):
    def __init__(self, space: FockSpace, s: int) -> None:
        (up, down), self._space, self._s = space.sectors[s].counts, space, s
        self._projection, self._is_highest = (up - down) / 2, not down or up == space.sectors[s].orbitals

    def excess(self, core: np.ndarray) -> np.ndarray:
        if self._is_highest:
            return np.zeros_like(core)
        return flipped(*flipped(self._space, core, self._s, True), self._s, False)[1]

    def mean_excess(self, core: np.ndarray) -> float:
        if self._is_highest:
            return 0.0
        space, high = flipped(self._space, core, self._s, True)
        return space.norm(high) ** 2


def ladder_of(space: FockSpace, s: int) -> SpinLadder:
    return (_SpreadLadder if space.is_spread else SpinLadder)(space, s)
