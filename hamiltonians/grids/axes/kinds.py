"""The kinds of axis by their keys, in a job and in a result file."""

from typing import Any

from hamiltonians.errors import InputError
from hamiltonians.grids.axes.lattice import Lattice
from hamiltonians.grids.axes.line import Line
from hamiltonians.grids.axes.plane_waves import Axis
from hamiltonians.grids.axes.walls import Walls


def axis_of(walls: bool = False, **keys: Any) -> Line:
    """The inverse of `Line.stored`."""
    if "sites" in keys:
        return Lattice(**keys)
    if not walls:
        return Axis(**keys)
    if keys.pop("periodic", False):
        raise InputError("an axis between walls cannot be periodic too", "periodic")
    return Walls(**keys)
