"""The kinds of basis. A new one is a folder of its own and a line here."""

from collections.abc import Mapping, Sequence
from pkgutil import resolve_name
from typing import Any

from hamiltonians.errors import InputError
from hamiltonians.grids.basis import GridBasis
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.spinors.basis import SpinorBasis
from hamiltonians.interfaces.basis import Basis
from hamiltonians.molecules.molecule import Molecule
from hamiltonians.spheres.sphere import Sphere

Domain = Grid | Molecule | Sphere  # where the particles live
_KINDS = {  # by name, so that a job imports only its own kind
    Grid: "hamiltonians.grids.basis:GridBasis",
    Molecule: "hamiltonians.molecules.basis:MolecularBasis",
    Sphere: "hamiltonians.spheres.basis:SphereBasis",
}


def basis_of(domain: object) -> Basis:
    """The basis that a public description, such as a `Grid`, stands for."""
    for described_by, kind in _KINDS.items():
        if isinstance(domain, described_by):
            return resolve_name(kind)(domain)
    choices = " or a ".join(described_by.__name__ for described_by in _KINDS)
    raise InputError(f"expected a {choices} as the first argument, got {type(domain).__name__}", "grid")


def bases_of(basis: Basis, species: Sequence[Any]) -> tuple[Basis, ...]:
    """That of each species. Beside one with `spin`, a spinless species has the spin 0."""
    with_spin = [kind for kind in species if kind.spin]
    if with_spin and not isinstance(basis, GridBasis):
        raise InputError(
            f"needs a grid; on a {basis.kind}, give count = [up, down]", f"species.{with_spin[0].name}.spin"
        )
    return tuple(
        SpinorBasis(basis.domain, kind.spin) if with_spin and len(kind.counts) == 1 else basis
        for kind in species
    )


def restored_basis(name: str, stored: Mapping[str, Any]) -> Basis:
    """The basis with this `kind` and this stored form."""
    for kind in map(resolve_name, _KINDS.values()):
        if kind.kind == name:
            return kind.restored(stored)
    raise InputError(f"this release does not know a basis of the kind {name!r}; upgrade mctdh-sym", "basis")
