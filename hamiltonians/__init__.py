"""What the system is: grids, species, potentials, interactions and laser fields, with hbar = 1."""

from .errors import InputError
from .field import Field
from .formulas import Formula
from .grid import Axis, Grid
from .hamiltonian import Hamiltonian
from .interactions import Contact, Pair, Products
from .models import torsion
from .pulses import gaussian_pulse, sin2_pulse, trapezoid_pulse
from .species import Bosons, Fermions, Species
from .tables import Table, read_table
from .units import fs_to_time, intensity_to_field, nm_to_frequency

__all__ = [
    "Axis",
    "Bosons",
    "Contact",
    "Fermions",
    "Field",
    "Formula",
    "Grid",
    "Hamiltonian",
    "InputError",
    "Pair",
    "Products",
    "Species",
    "Table",
    "fs_to_time",
    "gaussian_pulse",
    "intensity_to_field",
    "nm_to_frequency",
    "read_table",
    "sin2_pulse",
    "torsion",
    "trapezoid_pulse",
]
