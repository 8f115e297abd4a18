"""Ready-made systems."""

import math

from hamiltonians.drives.field import Field
from hamiltonians.errors import InputError, suggestion
from hamiltonians.grids.axes.plane_waves import Axis
from hamiltonians.grids.grid import Grid
from hamiltonians.hamiltonian import Hamiltonian
from hamiltonians.interactions import Pair
from hamiltonians.species import Bosons, Fermions

_STATISTICS = {"fermions": Fermions, "bosons": Bosons}


def torsion(
    count: int = 3, statistics: str = "fermions", points: int = 128, laser: bool = False
) -> Hamiltonian:
    """The torsion model of Ceruti and Lubich (BIT 60, 2020): V = 1 - cos x, W = cos(x1 - x2) - 1, on a ring.

    With `laser`, it is driven by their pulse A(t) = 100 exp(-t^2 / tau^2) sin(100 t), tau = 0.2 pi.

    Args:
        count: the number of particles.
        statistics: "fermions" or "bosons".
        points: of the grid on the ring.
        laser: whether the pulse drives it.
    """
    kind = _STATISTICS.get(str(statistics).lower())
    if kind is None:
        raise InputError(f"unknown '{statistics}'; {suggestion(str(statistics), _STATISTICS)}", "statistics")
    grid = Grid(Axis(points, -math.pi, math.pi, periodic=True))
    pulse = [Field("100*exp(-(t/(0.2*pi))^2)*sin(100*t)")] if laser else []
    return Hamiltonian(grid, kind(count, "1 - cos(x)"), Pair("cos(r) - 1"), *pulse)
