"""The configurations that two axes share.

Axes of bosons may differ in their limits and trailing orbitals. Of two with fermions, the one with fewer
particles leaves out so many leading orbitals, which are full.
"""

from math import comb

import numpy as np

from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.window import boson_matches


def _fermion_matches(strings: Strings, other: Strings, start: int, stop: int) -> np.ndarray:
    """The k-th fermion, in orbital j, adds C(j, k) to the index; those in the full orbitals add nothing."""
    full, rest = other.particles - strings.particles, np.arange(start, stop)
    places = np.zeros_like(rest)
    for k in range(strings.particles, 0, -1):
        orbitals = range(strings.orbitals - strings.particles + k)
        ours, theirs = np.array([(comb(j, k), comb(j + full, k + full)) for j in orbitals]).T
        held = ours.searchsorted(rest, "right") - 1
        rest, places = rest - ours[held], places + theirs[held]
    return places


def matched(old: Strings, new: Strings, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The index in `old` and in `new` of what they share, among a stretch of the shorter one."""
    smaller, larger = sorted((old, new), key=lambda strings: (strings.size, strings.particles))
    places = (boson_matches if old.sign > 0 else _fermion_matches)(smaller, larger, start, stop)
    shared = np.flatnonzero(places >= 0)
    return (shared + start, places[shared]) if smaller is old else (places[shared], shared + start)


def embedded(core: np.ndarray, axis: int, old: Strings, new: Strings) -> np.ndarray:
    """The core with one axis replaced by another."""
    source, target = matched(old, new, 0, min(old.size, new.size))
    moved = np.zeros((*core.shape[:axis], new.size, *core.shape[axis + 1 :]), core.dtype)
    moved.swapaxes(0, axis)[target] = core.swapaxes(0, axis)[source]
    return moved
