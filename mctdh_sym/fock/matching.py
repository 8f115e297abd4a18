"""The configurations that two axes share.

Axes of bosons may differ in their limits and trailing orbitals. Of two with fermions, the one with fewer
particles leaves out so many leading orbitals, which are full.
"""

import numpy as np

from mctdh_sym.fock.indexing import rank_table
from mctdh_sym.fock.sector import Strings
from mctdh_sym.fock.window import boson_matches


def _fermion_matches(strings: Strings, other: Strings, start: int, stop: int) -> np.ndarray:
    """A configuration keeps its digits, which follow the zeros of the full orbitals; see `indexing`."""
    ours, theirs = rank_table(strings), rank_table(other)[other.particles - strings.particles :]
    rest, places = np.arange(start, stop), np.zeros(stop - start, np.int64)
    for k in reversed(range(strings.particles)):
        digits = ours[k].searchsorted(rest, "right") - 1
        rest, places = rest - ours[k, digits], places + theirs[k, digits]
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
