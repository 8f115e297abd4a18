"""A molecule as a basis: the orbitals of its integral file, or its orthonormalised Gaussians."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hamiltonians.drives.field import Field, Laser
from hamiltonians.errors import InputError
from hamiltonians.functions import Function
from hamiltonians.interfaces.basis import Basis, Coupling, Operator
from hamiltonians.molecules.fcidump import Fcidump
from hamiltonians.molecules.molecule import Molecule
from hamiltonians.molecules.one_body import MolecularOneBody
from hamiltonians.molecules.operators import AXES, DrivenMatrix, exponential, projection
from hamiltonians.molecules.repulsion import Repulsion
from hamiltonians.species import Species

_EXTENT = 10.0  # bohr; only the order of magnitude matters
_MOST_LOST = 1e-4  # of the probability, on the way to another basis set
_TENSOR_COPIES = 2.5  # while it is transformed and made symmetric


class MolecularBasis(Basis):
    """A function of the position stands for its projection on the basis."""

    kind = "molecule"
    names, periodic, lengths = AXES, (False,) * 3, (_EXTENT,) * 3
    domain: Molecule

    def __init__(self, molecule: Molecule) -> None:
        self.domain, self.size = molecule, molecule.size
        self.held_bytes = 8 * _TENSOR_COPIES * math.comb(self.size + 1, 2) ** 2

    def describe(self) -> str:
        return f"{self.domain!r}: {self.size} basis functions"

    def stored(self) -> dict[str, Any]:
        return self.domain._stored()

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(Molecule._restored(stored))

    def check(self, species: Sequence[Species], couplings: Sequence[Coupling], rotation: float) -> None:
        electrons, key = species[0], f"species.{species[0].name}"
        if len(species) > 1:
            raise InputError("a molecule has only one, its electrons", "species")
        if couplings:
            raise InputError(
                "a molecule brings the repulsion of its electrons; remove this", couplings[0].key
            )
        if rotation:
            raise InputError("the nuclei of a molecule are at rest, so the frame cannot rotate", "rotation")
        if electrons.sign > 0:
            raise InputError("the electrons of a molecule are fermions", f"{key}.statistics")
        if len(electrons.counts) == 1 and electrons.particles > 1:
            raise InputError("electrons have spin: give their numbers as [up, down]", f"{key}.count")
        if electrons.mass != 1:
            raise InputError("must be 1: the integrals of a molecule are in atomic units", f"{key}.mass")
        if electrons.absorber is not None:
            raise InputError(
                "the basis of a molecule has no continuum, so what an absorber takes would be no ionisation",
                f"{key}.absorber",
            )
        if isinstance(file := self.domain._source, Fcidump):
            excess = 2 * max(electrons.counts) - electrons.particles
            if electrons.particles != file.electrons or (file.spin is not None and excess != abs(file.spin)):
                spin = "" if file.spin is None else f" and MS2 = {file.spin}"
                raise InputError(
                    f"{list(electrons.counts)} contradicts {self.domain.integrals}, which has NELEC ="
                    f" {file.electrons}{spin}; for an ion or another spin, change its header too",
                    f"{key}.count",
                )

    def coupled(self, field: Field) -> Field:
        """Always in the length gauge.

        With few functions, p is not i[H, x]. A term p.A would then describe another system, in which even a
        constant A, which is no field at all, excites the molecule.
        """
        self.domain._gaussians("field")
        return replace(field, gauge="length")

    @cached_property
    def _repulsion(self) -> Repulsion:
        return Repulsion(self.size, self._tensor)

    def _tensor(self) -> np.ndarray:
        return self.domain._source.repulsion

    def one_body(self, species: Species, laser: Laser | None, rotation: float) -> MolecularOneBody:
        if laser is not None and species.charge != -1:
            raise InputError(
                f"in a field, the electrons of a molecule need charge = -1; it is {species.charge:g}",
                f"species.{species.name}.charge",
            )
        return MolecularOneBody(self.domain, species, laser, self._repulsion)

    def pair_operator(self, couplings: Sequence[Coupling]) -> Repulsion:
        return self._repulsion

    def operator(self, function: Function, key: str, hermitian: bool = True) -> Operator:
        matrix = DrivenMatrix(self.domain, function, key, allow_complex=not hermitian)
        return lambda rows, t: rows.dot(matrix(t))

    def kicked(self, rows: np.ndarray, phase: Function, key: str) -> np.ndarray:
        """The exponential of the projection, which is what a very short pulse does in this basis."""
        return rows.dot(exponential(DrivenMatrix(self.domain, phase, key)(0.0), 1j))

    def boosted(self, rows: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        return self.kicked(rows, "+".join(f"({k:.17g})*{x}" for k, x in zip(momentum, AXES, strict=True)), "")

    def orbital(self, function: Function, key: str) -> np.ndarray:
        return projection(self.domain, function, key)

    def values(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def noise(self, rows: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
        first, second = rng.standard_normal((2, *rows.shape)) / math.sqrt(self.size)
        return first if real else (first + 1j * second) / math.sqrt(2)

    def trials(self, natural: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        return np.linalg.eigh(self.domain._source.one_body)[1].T[:count]

    def transfer(
        self, rows: np.ndarray, rho: np.ndarray, source: Any, name: str
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        old, new = source.domain, self.domain
        if not old.atoms or [symbol for symbol, _ in old.atoms] != [symbol for symbol, _ in new.atoms]:
            raise InputError(f"belongs to {old}, and has no meaning for the integrals of {new}", "state")
        if old.basis == new.basis:
            note = "the nuclei have moved, and the orbitals were moved with them, not left where they were"
            return rows, np.zeros_like(rows), [note]
        overlap = old._gaussians().overlap(new._gaussians())
        lacking, vectors = np.linalg.eigh(np.eye(old.size) - overlap @ overlap.T)
        missed = rows @ vectors * np.sqrt(lacking.clip(0))
        if (lost := np.vdot(missed, rho @ missed).real) > _MOST_LOST:
            raise InputError(f"{new} misses {lost:.1e} of its probability; relax in that basis set", "state")
        return rows @ overlap, missed, []
