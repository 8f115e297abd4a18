"""The many-particle state: orbitals for each species, and one core."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from hamiltonians import Grid
from hamiltonians.errors import InputError
from mctdh_sym.fock import FockSpace, Sector


@dataclass(frozen=True)
class Particles:
    """What a state knows of a species. `sign` is +1 for bosons; `counts` is (N,) or (up, down)."""

    name: str
    sign: int
    counts: tuple[int, ...]
    mass: float = 1.0
    charge: float = 1.0

    @property
    def particles(self) -> int:
        return sum(self.counts)

    def describe(self) -> str:
        return f"{'+'.join(map(str, self.counts))} {'bosons' if self.sign > 0 else 'fermions'}"


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """psi = sum_n core[n] |n>, with |n> the occupation-number states of the orbitals.

    Attributes:
        grid: where the orbitals live.
        species: name, statistics and particle numbers of each species.
        orbitals: for each species an array (M, grid.size) with orthonormal rows: the values of the
            orbitals times sqrt(grid.cell_volume), flattened in C order.
        core: one axis for each spinless species and two (up, down) for each with spin.
    """

    grid: Grid
    species: tuple[Particles, ...]
    orbitals: tuple[np.ndarray, ...]
    core: np.ndarray

    def __post_init__(self) -> None:
        shapes = [rows.shape for rows in self.orbitals]
        if len(shapes) != len(self.species) or any(shape[1:] != (self.grid.size,) for shape in shapes):
            raise InputError(
                f"expected {len(self.species)} array(s) of shape (M, {self.grid.size}), got {shapes}",
                "orbitals",
            )
        if self.core.shape != self.space.shape:
            raise InputError(f"expected shape {self.space.shape}, got {self.core.shape}", "core")

    @cached_property
    def space(self) -> FockSpace:
        """The space of configurations that `core` lives in (internal)."""
        pairs = zip(self.species, self.orbitals, strict=True)
        return FockSpace(tuple(Sector(kind.sign, kind.counts, len(rows)) for kind, rows in pairs))

    @cached_property
    def norm(self) -> float:
        """<psi|psi>."""
        return float(np.vdot(self.core, self.core).real)

    def index(self, species: str | None = None) -> int:
        """The position of a species. Its name may be left out where there is only one."""
        names = [kind.name for kind in self.species]
        if species is None and len(names) == 1:
            return 0
        if species not in names:
            choices = ", ".join(map(repr, names))
            found = "no name" if species is None else repr(species)
            raise InputError(f"expected one of {choices}, got {found}", "species")
        return names.index(species)

    def occupations(self, species: str | None = None) -> np.ndarray:
        """Natural occupations, shape (M,): descending, spin-summed, with sum N."""
        return self._natural[self.index(species)][0].copy()

    def natural_orbitals(self, species: str | None = None) -> np.ndarray:
        """Natural orbitals in the order of `occupations`, shape (M, *grid.shape), each of integral norm 1.

        The phase makes the largest value of each real and positive.
        """
        s = self.index(species)
        rows = self._natural[s][1] @ self.orbitals[s]
        peaks = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        rows *= (np.abs(peaks) / peaks)[:, None] / math.sqrt(self.grid.cell_volume)
        return rows.reshape(-1, *self.grid.shape)

    def density(self, species: str | None = None) -> np.ndarray:
        """The density of the normalised state, shape grid.shape, with integral N."""
        return np.tensordot(self.occupations(species), np.abs(self.natural_orbitals(species)) ** 2, 1)

    @cached_property
    def _natural(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [diagonalize_density(rho / self.norm) for rho in self.space.one_body_densities(self.core)]

    def __repr__(self) -> str:
        parts = [
            f"{kind.name}: {kind.describe()}, M = {len(rows)}"
            for kind, rows in zip(self.species, self.orbitals, strict=True)
        ]
        return f"State({'; '.join(parts)}; core {self.core.shape}; grid {self.grid.shape})"


def diagonalize_density(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The descending occupations of rho[i, j] = <a+_i a_j>, and R with natural orbitals R @ orbitals."""
    # LAPACK directly: on these small matrices numpy.linalg.eigh spends most of its time around it.
    values, vectors, failure = (lapack.zheev if rho.dtype.kind == "c" else lapack.dsyev)(rho, lower=True)
    if failure or not math.isfinite(values.sum()):
        raise np.linalg.LinAlgError("the density matrix is not finite")
    return np.maximum(values[::-1], 0.0), vectors[:, ::-1].conj().T
