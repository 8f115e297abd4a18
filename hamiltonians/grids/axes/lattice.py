"""An axis of lattice sites."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hamiltonians.errors import real_number
from hamiltonians.grids.axes.line import Line, frozen, point_count, switch


@dataclass(frozen=True)
class Lattice(Line):
    """Sites at x = 0..sites-1, with the kinetic term -hopping sum_j (exp(iqA) a+_{j+1} a_j + h.c.).

    A cell has the length 1, so a `Contact` is the Hubbard U. A species' mass plays no part along this axis.

    Args:
        sites: how many there are.
        hopping: the J of all species, of either sign.
        periodic: whether the last site is joined to the first. A ring of two sites has two bonds.

    >>> Lattice(4, hopping=0.5).coordinates
    array([0., 1., 2., 3.])
    """

    sites: int
    hopping: float = 1.0
    periodic: bool = False

    continuous = False

    def __post_init__(self) -> None:
        sites = point_count(self.sites, "sites")
        vars(self).update(
            sites=sites,
            hopping=real_number(self.hopping, "hopping"),
            periodic=switch(self.periodic, "periodic"),
            points=sites,
            min=0.0,
            max=float(sites),
        )

    @property
    def spacing(self) -> float:
        return 1.0

    @property
    def standing(self) -> bool:
        return not self.periodic

    @cached_property
    def coordinates(self) -> np.ndarray:
        return frozen(np.arange(self.sites, dtype=float))

    def dispersion(self, k: np.ndarray, mass: float, derivative: int = 0) -> np.ndarray:
        return (
            2
            * self.hopping
            * (-np.cos(k) if derivative == 0 else np.sin(k) if derivative == 1 else np.cos(k))
        )

    def over(self, hbar: float) -> Self:
        return replace(self, hopping=self.hopping / hbar)

    def band_bottom(self) -> float:
        return -2 * abs(self.hopping)

    def softest(self, mass: float) -> float:
        return abs(self.hopping) * min(2 * np.pi / self.sites, 1.0) ** 2

    def describe(self) -> str:
        return f"a {'ring' if self.periodic else 'chain'} of {self.sites} sites, hopping {self.hopping:g}"

    def stored(self) -> dict[str, Any]:
        return asdict(self)
