"""The many-particle state: orbitals for each species, and one core."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from hamiltonians import Grid, Hamiltonian
from hamiltonians.errors import InputError
from hamiltonians.gauge import Gauge, Handover, assumed_gauge, gauge_factor, hand_over
from mctdh_sym.fock import FockSpace, Sector

_NEGLIGIBLE = 1e-30  # a weight, so amplitudes below round-off
_ALL_INSIDE = 1e-12  # what an orbital may lack of its norm by rounding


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
        counted: whether absorbed particles are counted. The rows of `orbitals` are then the inner parts of
            orthonormal orbitals, whose rest has left the grid.
        gauge: the vector potential that the orbitals refer to; `gauge.shifts` is qA for each species and
            axis. None stands for that of the Hamiltonian which the state is used with.
    """

    grid: Grid
    species: tuple[Particles, ...]
    orbitals: tuple[np.ndarray, ...]
    core: np.ndarray
    counted: bool = False
    gauge: Gauge | None = None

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
        """<psi|psi> on the grid: with an absorber, the probability that no particle has left."""
        if not self.counted:
            return float(np.vdot(self.core, self.core).real)
        space = occupied_space(self.space, self.core)
        return inner_norm(space, self.orbitals, self.space.embed(self.core, space))

    @cached_property
    def has_left(self) -> bool:
        """Whether it counts absorbed particles, and holds some (internal)."""
        return self.counted and any(np.abs(outer_gram(rows)).max() > _ALL_INSIDE for rows in self.orbitals)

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
        """Natural occupations, shape (M,): descending, spin-summed, with the sum of `density`."""
        return self._natural[self.index(species)][0].copy()

    def natural_orbitals(self, species: str | None = None) -> np.ndarray:
        """Natural orbitals in the order of `occupations`, shape (M, *grid.shape), each of integral norm 1.

        The phase makes the largest value of each real and positive.
        """
        s = self.index(species)
        rows = self._natural[s][1].copy()
        peaks = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        rows *= (np.abs(peaks) / peaks)[:, None] / math.sqrt(self.grid.cell_volume)
        return rows.reshape(-1, *self.grid.shape)

    def density(self, species: str | None = None) -> np.ndarray:
        """The density of the normalised state, shape grid.shape, with integral N less what was counted."""
        return np.tensordot(self.occupations(species), np.abs(self.natural_orbitals(species)) ** 2, 1)

    @cached_property
    def _natural(self) -> list[tuple[np.ndarray, np.ndarray]]:
        densities, weight = self.space.one_body_densities(self.core), np.vdot(self.core, self.core).real
        pairs = zip(self.orbitals, densities, strict=True)
        return [natural_basis(rows, rho / weight, self.counted) for rows, rho in pairs]

    def __repr__(self) -> str:
        parts = [
            f"{kind.name}: {kind.describe()}, M = {len(rows)}"
            for kind, rows in zip(self.species, self.orbitals, strict=True)
        ]
        return f"State({'; '.join(parts)}; core {self.core.shape}; grid {self.grid.shape})"


def in_gauge(state: State, gauge: Gauge | None) -> State:
    """The same physical state in another gauge. Along a periodic axis the orbitals stay as they are."""
    if gauge is None:
        return state
    changes = gauge.shifts - (state.gauge or gauge).shifts
    factors = [gauge_factor(state.grid, change) for change in changes]
    if not any(map(np.ndim, factors)):
        return replace(state, gauge=gauge)
    orbitals = tuple(rows * (factor + 0j) for rows, factor in zip(state.orbitals, factors, strict=True))
    return replace(state, orbitals=orbitals, core=state.core.astype(complex, copy=False), gauge=gauge)


def handed_over(state: State, hamiltonian: Hamiltonian, t: float) -> tuple[State, Handover]:
    """The state in the gauge in which the Hamiltonian goes on from it at the time t, and that Hamiltonian."""
    gauge = state.gauge or assumed_gauge(hamiltonian, t)
    handover = hand_over(hamiltonian, gauge, t)
    return in_gauge(replace(state, gauge=gauge), handover.gauge), handover


def diagonalize_density(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The descending occupations of rho[i, j] = <a+_i a_j>, and R with natural orbitals R @ orbitals."""
    # LAPACK directly: on these small matrices numpy.linalg.eigh spends most of its time around it.
    values, vectors, failure = (lapack.zheev if rho.dtype.kind == "c" else lapack.dsyev)(rho, lower=True)
    if failure or not math.isfinite(values.sum()):
        raise np.linalg.LinAlgError("the density matrix is not finite")
    return np.maximum(values[::-1], 0.0), vectors[:, ::-1].conj().T


def natural_basis(rows: np.ndarray, rho: np.ndarray, counted: bool) -> tuple[np.ndarray, np.ndarray]:
    """The descending occupations and the orthonormal natural orbitals of what is on the grid."""
    if counted:
        q, r = np.linalg.qr(rows.T)
        rows, rho = q.T, r.conj() @ rho @ r.T
    occupations, rotation = diagonalize_density(rho)
    return occupations, rotation @ rows


def outer_gram(rows: np.ndarray) -> np.ndarray:
    """<phi_i|phi_j> beyond the grid, of orthonormal orbitals with these inner parts."""
    return np.eye(len(rows)) - rows.conj().dot(rows.T)


def outer_columns(gram: np.ndarray) -> np.ndarray:
    """Rows, of shape (M, M), with this Gram matrix."""
    weights, vectors = np.linalg.eigh(gram)
    return vectors.conj() * np.sqrt(weights.clip(0))


def inner_norm(space: FockSpace, orbitals: Sequence[np.ndarray], core: np.ndarray) -> float:
    """The weight of the part of a state that has all particles in the inner parts of its orbitals."""
    image = core
    for s, rows in enumerate(orbitals):
        image = space.transform(image, s, rows.conj().dot(rows.T))
    return max(float(np.vdot(core, image).real), 0.0)


def occupied_space(space: FockSpace, core: np.ndarray) -> FockSpace:
    """The space without the empty tail of a condensate's core, but with room to move one more boson out."""
    cut, weight = space, np.vdot(core, core).real
    for s, sector in enumerate(space.sectors):
        if sector.sign > 0:
            tails = np.cumsum(space.depletion_weights(core, s)[::-1])
            cut = cut.replace(s, depletion=int(np.sum(tails > _NEGLIGIBLE * weight)))
    return cut
