"""Where a propagation takes its photoelectron spectrum."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from hamiltonians.errors import InputError
from mctdh_sym.solvers.options import Options, as_whole, option, require_positive, require_whole

_MOST = 20_000  # energies or angles


def _require_axis(value: Any, key: str, low: float, high: float, meaning: str) -> None:
    if not isinstance(value, list | tuple):
        require_whole(as_whole(value), key, 2, _MOST)
    elif not 0 < len(value) <= _MOST or not all(
        isinstance(x, Real) and low <= float(x) <= high for x in value
    ):
        raise InputError(f"expected how many, or a list of {meaning}", key)


@dataclass(frozen=True)
class Photoelectrons(Options):
    """Where to take the photoelectron spectrum. Its yield and mean energy are integrals over all of it.

    Attributes:
        energies: how many, evenly in the momentum, or a list of them; by default as the stage's length needs.
        angles: how many, or a list of them in degrees from the z axis.
        max_energy: by default that of the sphere's `momentum`.
    """

    energies: Any = option(
        "numbers", None, _require_axis, math.ulp(1.0), 1 / math.ulp(1.0), "positive energies"
    )
    angles: Any = option("numbers", None, _require_axis, 0, 180, "degrees from 0 to 180")
    max_energy: float | None = option("number", None, require_positive)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("energies", "angles"):
            value = getattr(self, name)
            object.__setattr__(self, name, tuple(value) if isinstance(value, list) else as_whole(value))


def require_detection(value: object, key: str) -> None:
    if not isinstance(value, Photoelectrons | bool):
        raise InputError(f"expected true, false or their settings, got {value!r}", key)
