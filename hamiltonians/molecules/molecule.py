"""A molecule, as users describe it."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hamiltonians.errors import InputError, blame
from hamiltonians.molecules.atoms import Atom, checked_atoms
from hamiltonians.molecules.fcidump import Fcidump, parse_fcidump
from hamiltonians.molecules.gaussians import Gaussians, gaussians_of

_BASIS_NAME = re.compile(r"[\w+*(),@ -]{1,64}")  # PySCF would take other text for a path or for a definition


@dataclass(frozen=True, init=False, repr=False)
class Molecule:
    """Fixed nuclei and a finite basis for their electrons, in atomic units. It stands in place of a `Grid`.

    It brings the one-body operator, the repulsion and the energy of the nuclei.

    Args:
        integrals: the path of an FCIDUMP file of real, restricted orbitals.
        atoms: instead, "O 0 0 0; H 0 1.43 1.11; H 0 -1.43 1.11", or pairs (element, (x, y, z)). This needs
            PySCF, and makes fields and functions of x, y and z possible.
        basis: with `atoms`, the name of a basis set of PySCF, such as "cc-pvdz".
        unit: that of `atoms`, "bohr" or "angstrom". All else is in bohr.

    Attributes:
        atoms: the pairs (element, (x, y, z)) in bohr; none with `integrals`.
        size: the number of basis functions.
    """

    integrals: str | None = field(compare=False)
    atoms: tuple[Atom, ...]
    basis: str | None
    size: int
    _digest: str | None

    def __init__(
        self,
        integrals: str | os.PathLike[str] | None = None,
        *,
        atoms: str | Sequence[Any] | None = None,
        basis: str | None = None,
        unit: str = "bohr",
    ) -> None:
        if (integrals is None) == (atoms is None):
            raise InputError("needs either `integrals`, an FCIDUMP file, or `atoms` and `basis`")
        if integrals is not None:
            if basis is not None or unit != "bohr":
                raise InputError("has a meaning only with `atoms`", "unit" if basis is None else "basis")
            try:
                data = Path(integrals).read_bytes()
            except (OSError, TypeError, ValueError) as error:
                reason = getattr(error, "strerror", None) or error
                raise InputError(f"cannot read {str(integrals)[:200]!r}: {reason}", "integrals") from error
            vars(self).update(vars(self._from_bytes(data, str(integrals))))
            return
        nuclei = checked_atoms(atoms, unit)
        if not isinstance(basis, str) or not _BASIS_NAME.fullmatch(basis):
            raise InputError(f'expected the name of a basis set, such as "cc-pvdz", got {basis!r}', "basis")
        basis = basis.strip().lower()
        size = len(gaussians_of(nuclei, basis).one_body)
        vars(self).update(integrals=None, atoms=nuclei, basis=basis, size=size, _digest=None)

    @classmethod
    def _from_bytes(cls, data: bytes, name: str) -> Self:
        """The molecule of an FCIDUMP file. It equals any other with the same numbers."""
        with blame("integrals"):
            file = parse_fcidump(data, name)
        digest = hashlib.sha256()
        for numbers in (np.float64(file.constant), file.one_body, *file.pairs, file.values):
            digest.update(numbers.tobytes())
        molecule = cls._restored(
            {"integrals": name, "size": len(file.one_body), "sha256": digest.hexdigest()}
        )
        vars(molecule)["_source"] = file
        return molecule

    def _stored(self) -> dict[str, Any]:
        if self.atoms:
            atoms = [[symbol, list(place)] for symbol, place in self.atoms]
            return {"atoms": atoms, "basis": self.basis, "size": self.size}
        return {"integrals": self.integrals, "size": self.size, "sha256": self._digest}

    @classmethod
    def _restored(cls, stored: Mapping[str, Any]) -> Self:
        """Needs neither PySCF nor the file."""
        molecule = object.__new__(cls)
        atoms = tuple((symbol, tuple(place)) for symbol, place in stored.get("atoms", ()))
        vars(molecule).update({key: stored.get(key) for key in ("integrals", "basis", "size")})
        vars(molecule).update(atoms=atoms, _digest=stored.get("sha256"))
        return molecule

    @cached_property
    def _source(self) -> Fcidump | Gaussians:
        """What has the integrals."""
        if not self.atoms:
            raise InputError(
                f"a stored state only names its file; read it again with Molecule({self.integrals!r})", "grid"
            )
        return gaussians_of(self.atoms, self.basis)

    def _gaussians(self, key: str = "") -> Gaussians:
        """For all that needs positions."""
        if not self.atoms:
            raise InputError(
                "needs the positions x, y and z, which an FCIDUMP file does not hold; give the molecule as"
                " `atoms` and `basis`",
                key,
            )
        assert isinstance(self._source, Gaussians)
        return self._source

    def functions(self, points: ArrayLike) -> np.ndarray:
        """The basis functions in space, of shape (size, ...). This needs `atoms`, and PySCF.

        `np.tensordot(state.natural_orbitals(), molecule.functions(points), 1)` are the orbitals there.

        Args:
            points: positions in bohr, of shape (..., 3).
        """
        places = np.asarray(points, float)
        if places.shape[-1:] != (3,):
            raise InputError(f"expected shape (..., 3), got {places.shape}", "points")
        return self._gaussians("points").at(places.reshape(-1, 3)).reshape(-1, *places.shape[:-1])

    def __repr__(self) -> str:
        if not self.atoms:
            return f"Molecule({self.integrals!r})"
        atoms = "; ".join(f"{symbol} {x:.10g} {y:.10g} {z:.10g}" for symbol, (x, y, z) in self.atoms)
        return f"Molecule(atoms={atoms!r}, basis={self.basis!r})"
