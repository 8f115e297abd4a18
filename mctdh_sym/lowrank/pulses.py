"""Finds the pulses and jumps of F(t, .) that a long step could pass over unawares."""

import numpy as np

from mctdh_sym.lowrank.arguments import ROUND_OFF
from mctdh_sym.lowrank.equation import Equation
from mctdh_sym.lowrank.multilinear import complete, generic, pad
from mctdh_sym.lowrank.tucker import SymmetricTucker, symmetry_of

# The tails of a Gaussian show at this spacing if its width is above a 300th of the time.
_SAMPLES = 40
# A fourth difference so far above the median marks something that the samples do not resolve.
_OUTLIER = 100.0


def sudden_times(equation: Equation, y: SymmetricTucker, t0: float, t1: float) -> list[float]:
    """Return times inside (t0, t1) that enclose each sudden change of F(t, Y), for a fixed Y."""
    # With generic vectors and entries, so that terms show which vanish at this Y.
    basis = complete(y.basis, min(y.rank + y.order, len(y.basis)))
    core, symmetry = pad(y.core, basis.shape[1]), symmetry_of(y)
    core = core + 1e-3 * y.norm() * symmetry.project(generic(core.shape))
    restricted = equation.restrict(symmetry.modes(basis, y.order))
    times, weights = np.linspace(t0, t1, _SAMPLES + 1), generic((2, core.size))
    values = np.array([weights @ restricted(t, core).ravel() for t in times])
    bends = np.linalg.norm(np.diff(values, 4, axis=0), axis=1)
    usual = max(_OUTLIER * np.median(bends), ROUND_OFF * np.abs(values).max())
    # Each stretch of outliers is one event, with its middle at the largest.
    found = []
    for stretch in np.split(np.arange(len(bends)), np.flatnonzero(np.diff(bends > usual)) + 1):
        if bends[stretch[0]] > usual:
            middle = 2 + stretch[np.argmax(bends[stretch])]
            found += times[middle - 1 : middle + 2].tolist()
    return found
