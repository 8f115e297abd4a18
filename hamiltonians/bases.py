"""The kinds of basis. A new one is a folder of its own and a line here."""

from collections.abc import Mapping
from typing import Any

from hamiltonians.errors import InputError
from hamiltonians.grids.basis import GridBasis
from hamiltonians.grids.grid import Grid
from hamiltonians.interfaces.basis import Basis
from hamiltonians.molecules.basis import MolecularBasis
from hamiltonians.molecules.molecule import Molecule
from hamiltonians.spheres.basis import SphereBasis
from hamiltonians.spheres.sphere import Sphere

Domain = Grid | Molecule | Sphere  # where the particles live
_KINDS: dict[type, Any] = {Grid: GridBasis, Molecule: MolecularBasis, Sphere: SphereBasis}


def basis_of(domain: object) -> Basis:
    """The basis that a public description, such as a `Grid`, stands for."""
    for described_by, kind in _KINDS.items():
        if isinstance(domain, described_by):
            return kind(domain)
    choices = " or a ".join(described_by.__name__ for described_by in _KINDS)
    raise InputError(f"expected a {choices} as the first argument, got {type(domain).__name__}", "grid")


def restored_basis(name: str, stored: Mapping[str, Any]) -> Basis:
    """The basis with this `kind` and this stored form."""
    for kind in _KINDS.values():
        if kind.kind == name:
            return kind.restored(stored)
    raise InputError(f"this release does not know a basis of the kind {name!r}; upgrade mctdh-sym", "basis")
