"""From the changes between three runs to the error that is left: Richardson's extrapolation."""

from __future__ import annotations

import math
from collections.abc import Sequence

# Exponential convergence passes for this order, at which the error is the first change and no more.
_FASTEST_ORDER = 50.0
# That of the energy in the number of orbitals at a contact interaction, in the limit: the slowest that we
# know. Changes that fall more slowly, or not at all, are extrapolated as if they had it.
_SLOWEST_ORDER = 0.5


def observed_order(sizes: Sequence[float], earlier: float, later: float) -> float:
    """The p for which an error C/size^p gives these changes between three ascending sizes; 0 if none does."""
    from scipy.optimize import brentq

    small, middle, large = sizes

    def excess(order: float) -> float:
        rise, fall = (math.expm1(order * math.log(middle / size)) for size in (small, large))
        return later * rise + earlier * fall

    least = 1e-3
    if excess(_FASTEST_ORDER) <= 0:
        return _FASTEST_ORDER
    return 0.0 if excess(least) >= 0 else float(brentq(excess, least, _FASTEST_ORDER))


def error_per_change(size: float, finer: float, order: float) -> float:
    """How many times larger the error at `size` is than the change on going to `finer`."""
    return 1 / (1 - (size / finer) ** max(order, _SLOWEST_ORDER))
