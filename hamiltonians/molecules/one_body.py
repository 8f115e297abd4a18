"""The one-body operator of a molecule: a small real matrix."""

from functools import cached_property

import numpy as np

from hamiltonians.drives.field import Laser
from hamiltonians.interfaces.one_body import Frame, OneBody
from hamiltonians.molecules.molecule import Molecule
from hamiltonians.molecules.operators import DrivenMatrix, exponential
from hamiltonians.molecules.repulsion import Repulsion
from hamiltonians.species import Species

_VALENCE_KINETIC = (
    0.75  # hartree; a typical value, for files, which do not tell kinetic from potential energy
)


class MolecularOneBody(OneBody):
    """h(t) = T + V_nuclei + potential(t) - qE(t).x. Each electron also carries its share of the constant."""

    softest = 0.05  # hartree: the gaps of small molecules are several times this

    def __init__(self, molecule: Molecule, species: Species, laser: Laser | None, pairs: Repulsion) -> None:
        super().__init__(species, laser, 3)
        self._molecule, self._pairs, source = molecule, pairs, molecule._source
        self._share = source.constant / species.particles
        self._bare = source.one_body + self._share * np.eye(molecule.size)
        self._added = DrivenMatrix(molecule, species.potential, f"species.{species.name}.potential")
        self.watched, self.warnings = self._added.watched, self._added.warnings

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.array([self._molecule._gaussians().moment([axis]) for axis in range(3)])

    def matrix(self, t: float) -> np.ndarray:
        matrix = self._bare + self._added(t)
        return matrix if self._length is None else matrix - self._positions.T.dot(self.force(t))

    def apply(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        return orbitals.dot(self.matrix(t))

    def frame(self, orbitals: np.ndarray, t: float) -> Frame:
        """That of the Fock operator, in which orbitals near the ground state hardly move."""
        filled = np.sum([np.arange(len(orbitals)) < count for count in self.species.counts], axis=0)
        if self.species.particles == 1:
            return MatrixFrame(self, self.matrix(t), self.is_constant)
        return MatrixFrame(self, self.matrix(t) + self._pairs.fock(orbitals[filled > 0], filled[filled > 0]))

    def split_step(self, orbitals: np.ndarray, t0: float, t1: float, imaginary: bool = False) -> np.ndarray:
        if imaginary:
            return orbitals.dot(exponential(self.matrix(0.0), t0 - t1))
        return orbitals.dot(exponential(self.matrix((t0 + t1) / 2), -1j * (t1 - t0)))

    def kinetic_energies(self, orbitals: np.ndarray, t: float) -> np.ndarray:
        if not self._molecule.atoms:
            return np.full(len(orbitals), _VALENCE_KINETIC)
        return (orbitals.conj() * orbitals.dot(self._molecule._gaussians().kinetic)).real.sum(axis=1)

    def largest(self) -> float:
        return float(np.abs(self.matrix(0.0)).sum(axis=1).max())

    def _levels(self, mean_field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(
            self.matrix(0.0) + (np.diag(mean_field) if mean_field.ndim == 1 else mean_field)
        )

    def precondition(
        self, rows: np.ndarray, shifts: np.ndarray, orbitals: np.ndarray, mean_field: np.ndarray
    ) -> np.ndarray:
        values, vectors = self._levels(mean_field)
        return (rows.dot(vectors) / np.maximum(values - shifts[:, None], self.softest)).dot(vectors.T)

    def rough_levels(self, count: int, mean_field: np.ndarray) -> np.ndarray:
        return self._levels(mean_field)[1].T[:count].copy()

    def energies(self, orbitals: np.ndarray, rho: np.ndarray, t: float) -> dict[str, float]:
        nuclear = self._share * rho.trace().real
        electronic = np.vdot(orbitals, rho @ self.apply(orbitals, t)).real - nuclear
        if not self._molecule.atoms:
            return {"one_body": electronic, "nuclear": nuclear}
        kinetic = np.vdot(orbitals, rho @ orbitals @ self._molecule._gaussians().kinetic).real
        return {"kinetic": kinetic, "potential": electronic - kinetic, "nuclear": nuclear}

    def series(
        self, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
    ) -> dict[str, np.ndarray]:
        """The dipole. In a finite basis the mean force is not its second derivative, so that is left out."""
        if not self._molecule.atoms:
            return {}
        return {"dipole": np.tensordot(self._positions, orbitals.conj().T.dot(rho).dot(orbitals).real)}


class MatrixFrame(Frame):
    """The eigenvectors of a real symmetric matrix. Amplitudes have the shape (M, n)."""

    def __init__(self, part: MolecularOneBody, matrix: np.ndarray, is_whole: bool = False) -> None:
        values, vectors = np.linalg.eigh(matrix)
        self._part, self._matrix, self._vectors = part, matrix, vectors.astype(complex)
        self.levels, self.is_whole = values[None, :], is_whole

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return rows.dot(self._vectors)

    def decode(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes.dot(self._vectors.T)

    def phases(self, t0: float, t1: float) -> np.ndarray:
        return np.exp(-1j * (t1 - t0) * self.levels[0])

    def remainder(self, rows: np.ndarray, t: float) -> np.ndarray | None:
        return None if self.is_whole else rows.dot(self._part.matrix(t) - self._matrix)
