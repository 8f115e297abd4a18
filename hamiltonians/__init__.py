"""What the system is: grids, species, potentials, interactions and laser fields, in any units."""

from hamiltonians.cavity import Cavity
from hamiltonians.drives.field import Field
from hamiltonians.drives.pulses import gaussian_pulse, sin2_pulse, trapezoid_pulse
from hamiltonians.errors import InputError
from hamiltonians.formulas.formula import Formula
from hamiltonians.grids.axes.lattice import Lattice
from hamiltonians.grids.axes.plane_waves import Axis
from hamiltonians.grids.axes.walls import Walls
from hamiltonians.grids.grid import Grid
from hamiltonians.hamiltonian import Hamiltonian
from hamiltonians.interactions import Contact, Dipolar, Pair, PairFourier, Products
from hamiltonians.models import torsion
from hamiltonians.molecules.molecule import Molecule
from hamiltonians.species import Bosons, Fermions, Species
from hamiltonians.spheres.sphere import Scaling, Sphere
from hamiltonians.tables.table import Table, read_table
from hamiltonians.units import Units, fs_to_time, intensity_to_field, nm_to_frequency

__all__ = [
    "Axis",
    "Bosons",
    "Cavity",
    "Contact",
    "Dipolar",
    "Fermions",
    "Field",
    "Formula",
    "Grid",
    "Hamiltonian",
    "InputError",
    "Lattice",
    "Molecule",
    "Pair",
    "PairFourier",
    "Products",
    "Scaling",
    "Species",
    "Sphere",
    "Table",
    "Units",
    "Walls",
    "fs_to_time",
    "gaussian_pulse",
    "intensity_to_field",
    "nm_to_frequency",
    "read_table",
    "sin2_pulse",
    "torsion",
    "trapezoid_pulse",
]
