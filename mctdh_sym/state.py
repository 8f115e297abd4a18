"""The many-particle state: orbitals for each species, and one core."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dsyev, zheev

from hamiltonians import Hamiltonian
from hamiltonians.bases import Domain, bases_of, basis_of
from hamiltonians.errors import InputError
from hamiltonians.gauge import Gauge, Handover, assumed_gauge, hand_over, regauged
from hamiltonians.interfaces.basis import Basis, Occupied
from hamiltonians.interfaces.detector import Escaped
from mctdh_sym.fock import FockSpace, Sector
from mctdh_sym.fock.closed import space_of
from mctdh_sym.fock.counting import MAX_CONFIGURATIONS
from mctdh_sym.fock.cuts import edge_amplitude, occupied_space
from mctdh_sym.processes import ALONE, Team, spreading

_ALL_INSIDE = 1e-12  # what an orbital may lack of its norm by rounding
_LARGEST_OPENED = 10**8  # configurations; a few copies of that fill the memory of a laptop
_HELD = ("grid", "species", "orbitals", "amplitudes", "space", "counted", "gauge", "cavity")


@dataclass(frozen=True)
class Particles:
    """What a state knows of a species. `sign` is +1 for bosons; `counts` is (N,) or (up, down)."""

    name: str
    sign: int
    counts: tuple[int, ...]
    mass: float = 1.0
    charge: float = 1.0
    spin: float = 0.0
    closed: int = 0
    frozen: int = 0

    @property
    def particles(self) -> int:
        return sum(self.counts)

    def sector(self, orbitals: int) -> Sector:
        return Sector(self.sign, self.counts, orbitals, closed=self.closed)

    def describe(self) -> str:
        return (
            f"{'+'.join(map(str, self.counts))} {'bosons' if self.sign > 0 else 'fermions'}"
            + f" of spin {self.spin:g}" * bool(self.spin)
        )


@dataclass(frozen=True, eq=False, repr=False, init=False)
class State:
    """psi = sum_n core[n] |n>, with |n> the occupation-number states of the orbitals.

    Attributes:
        grid: where the orbitals live.
        species: name, statistics and particle numbers of each species.
        orbitals: for each species an array (M, grid.size) with orthonormal rows: the values of the
            orbitals times sqrt(grid.cell_volume), flattened in C order. With spin, a row holds one
            component after another.
        core: one axis for each spinless species and two (up, down) for each with spin.
        counted: whether absorbed particles are counted. The rows of `orbitals` are then the inner parts of
            orthonormal orbitals, whose rest has left the grid.
        gauge: the vector potential that the orbitals refer to; `gauge.shifts` is qA for each species and
            axis. None stands for that of the Hamiltonian which the state is used with.
        cavity: the amplitude a of the field in a `Cavity`.
        space: the configurations over which the given core runs; by default all.

    Internally a state holds `amplitudes`, its core in a `space` that may leave out empty configurations.
    The solvers never change its arrays in place.
    """

    grid: Domain
    species: tuple[Particles, ...]
    orbitals: tuple[np.ndarray, ...]
    core: np.ndarray
    counted: bool
    gauge: Gauge | None
    cavity: complex

    def __init__(
        self,
        grid: Domain,
        species: tuple[Particles, ...],
        orbitals: Sequence[np.ndarray],
        core: np.ndarray,
        counted: bool = False,
        gauge: Gauge | None = None,
        cavity: complex = 0j,
        *,
        space: FockSpace | None = None,
    ) -> None:
        sizes = [basis.size for basis in bases_of(basis_of(grid), species)]
        if [rows.shape[1:] for rows in orbitals] != [(size,) for size in sizes]:
            expected, shapes = (
                ", ".join(f"(M, {size})" for size in dict.fromkeys(sizes)),
                [rows.shape for rows in orbitals],
            )
            raise InputError(
                f"expected {len(species)} array(s) of shape {expected}, got {shapes}", "orbitals"
            )
        space = space or complete_space(species, orbitals).on(ALONE)
        if core.shape != space.shape:
            raise InputError(f"expected shape {space.shape}, got {core.shape}", "core")
        self.space: FockSpace
        self.amplitudes: np.ndarray
        vars(self).update(grid=grid, species=species, counted=counted, gauge=gauge, cavity=complex(cavity))
        vars(self).update(orbitals=tuple(orbitals), amplitudes=core, space=space)

    def __getattr__(self, name: str) -> np.ndarray:
        """`core` is a field, for `dataclasses.replace`, but is only built when it is asked for."""
        if name != "core":
            raise AttributeError(f"'State' object has no attribute {name!r}")
        if (size := self.space.complete().size) > MAX_CONFIGURATIONS:
            raise InputError(
                f"would have {size:.3g} entries; use `amplitudes`, with `space.listed(axis)`",
                "core",
            )
        return vars(self).setdefault(
            "core", self.on(ALONE).opened().moved(self.space.complete().on(ALONE)).amplitudes
        )

    def changed(self, **changes: Any) -> State:
        """A copy with other `orbitals`, `amplitudes`, `space` or fields, unchecked (internal)."""
        other, held = object.__new__(State), vars(self)
        vars(other).update({name: held[name] for name in _HELD}, **changes)
        return other

    def moved(self, space: FockSpace) -> State:
        """The state in a space with other cuts (internal)."""
        if space is self.space:
            return self
        return self.changed(space=space, amplitudes=self.space.embed(self.amplitudes, space))

    def on(self, team: Team) -> State:
        """The state with its core, if that is large, spread over other processes (internal)."""
        if team is self.space.team:
            return self
        space = self.space.on(team)
        return self.changed(space=space, amplitudes=space.unpacked(self.space.packed(self.amplitudes)))

    def opened(self) -> State:
        """The state in a space without closed orbitals (internal)."""
        if self.space.active is self.space:
            return self
        space = space_of((replace(sector, closed=0) for sector in self.space.sectors), self.space.team)
        if space.size > _LARGEST_OPENED:
            raise InputError(
                f"this needs the core over all orbitals, closed ones too, of {space.size:.2g} entries;"
                f" the limit is {_LARGEST_OPENED:.0e}",
                "state",
            )
        return self.moved(space)

    def cast(self, dtype: np.dtype | type) -> State:
        """The state with contiguous arrays of one type (internal)."""
        orbitals = tuple(np.ascontiguousarray(rows, dtype) for rows in self.orbitals)
        return self.changed(orbitals=orbitals, amplitudes=np.ascontiguousarray(self.amplitudes, dtype))

    def working(self) -> State:
        """The state as the solvers need it: all real or all complex (internal)."""
        return self.cast(np.result_type(float, self.amplitudes, *self.orbitals))

    def normalized(self) -> State:
        """The state with a `weight` of 1 (internal)."""
        return self.changed(amplitudes=self.amplitudes * self.weight**-0.5)

    @cached_property
    def escaped(self) -> Escaped | None:
        """The photoelectrons so far, which a propagation attaches and no change keeps (internal)."""
        return None

    @property
    def is_real(self) -> bool:
        return self.amplitudes.dtype.kind == "f"

    @cached_property
    def basis(self) -> Basis:
        """The functions that `grid` stands for (internal)."""
        return basis_of(self.grid)

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        """That of each species, which is `basis` times its spin (internal)."""
        return bases_of(self.basis, self.species)

    @cached_property
    def weight(self) -> float:
        """<psi|psi>, with any absorbed particles that are counted (internal)."""
        return float(self.space.inner(self.amplitudes, self.amplitudes).real)

    @cached_property
    def pressure(self) -> float:
        """The amplitude at the limits of a cut core (internal)."""
        return edge_amplitude(self.space, self.amplitudes)

    @cached_property
    def rho1(self) -> list[np.ndarray]:
        """The one-body density matrix of each species, with the trace N `weight` (internal)."""
        return self.space.one_body_densities(self.amplitudes)

    @cached_property
    def spectra(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """`diagonalize_density` of each `rho1` (internal)."""
        return [diagonalize_density(rho) for rho in self.rho1]

    @property
    def occupied(self) -> Occupied:
        """The orbitals of each species, with their density matrix for one particle (internal)."""
        parts = zip(self.orbitals, self.rho1, self.species, strict=True)
        return [(rows, rho / (self.weight * kind.particles)) for rows, rho, kind in parts]

    @cached_property
    def norm(self) -> float:
        """<psi|psi> on the grid: with an absorber, the probability that no particle has left."""
        if not self.counted:
            return self.weight
        held = self.moved(occupied_space(self.space, self.amplitudes))
        image = held.amplitudes
        for s, rows in enumerate(self.orbitals):
            image = held.space.transform(image, s, rows.conj().dot(rows.T))
        return max(float(held.space.inner(held.amplitudes, image).real), 0.0)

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

        With spin, an axis of components follows the first.
        The phase makes the largest value of each real and positive.
        """
        s = self.index(species)
        rows = self._natural[s][1].copy()
        peaks = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        rows *= (np.abs(peaks) / peaks)[:, None]
        return self.bases[s].values(rows)

    def density(self, species: str | None = None) -> np.ndarray:
        """The density of the normalised state, shape grid.shape, with integral N less what was counted."""
        s = self.index(species)
        return self.bases[s].density(*self._natural[s])

    @cached_property
    def _natural(self) -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = zip(self.orbitals, self.rho1, strict=True)
        return [natural_basis(rows, rho / self.weight, self.counted) for rows, rho in pairs]

    def __repr__(self) -> str:
        parts = [
            f"{kind.name}: {kind.describe()}, M = {len(rows)}"
            for kind, rows in zip(self.species, self.orbitals, strict=True)
        ]
        return f"State({'; '.join(parts)}; core {self.space.storage.sizes}; basis {self.basis.size})"


def complete_space(species: Sequence[Particles], orbitals: Sequence[np.ndarray]) -> FockSpace:
    """The space of all configurations of the particles in these orbitals."""
    pairs = zip(species, orbitals, strict=True)
    return FockSpace(tuple(Sector(kind.sign, kind.counts, len(rows)) for kind, rows in pairs), spreading())


def in_gauge(state: State, gauge: Gauge | None) -> State:
    """The same physical state in another gauge. Along a periodic axis the orbitals stay as they are."""
    if gauge is None:
        return state
    changes = gauge.shifts - (state.gauge or gauge).shifts
    orbitals = tuple(map(regauged, state.bases, state.orbitals, changes))
    if all(new is old for new, old in zip(orbitals, state.orbitals, strict=True)):
        return state.changed(gauge=gauge)
    return state.changed(orbitals=orbitals, gauge=gauge).cast(complex)


def handed_over(state: State, hamiltonian: Hamiltonian, t: float) -> tuple[State, Handover]:
    """The state in the gauge in which the Hamiltonian goes on from it at the time t, and that Hamiltonian."""
    gauge = state.gauge or assumed_gauge(hamiltonian, t)
    handover = hand_over(hamiltonian, gauge, t)
    return in_gauge(state.changed(gauge=gauge), handover.gauge), handover


def diagonalize_density(rho: np.ndarray, closed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The descending occupations of rho[i, j] = <a+_i a_j>, and R with natural orbitals R @ orbitals.

    The first `closed` orbitals stay as they are.
    """
    return by_blocks(_diagonalized, rho, closed)


def by_blocks(
    diagonalize: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], rho: np.ndarray, closed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Values, and a rotation that does not mix degenerate blocks of rho, such as those of each m.

    LAPACK keeps exact zeros if the blocks are contiguous.
    """
    if closed:
        values, rotation = rho.diagonal().real.copy(), np.eye(len(rho), dtype=rho.dtype)
        values[closed:], rotation[closed:, closed:] = by_blocks(diagonalize, rho[closed:, closed:].copy())
        return values, rotation
    if np.count_nonzero(rho) == rho.size:
        return diagonalize(rho)
    linked = rho != 0
    linked.flat[:: len(rho) + 1] = True
    order = linked.argmax(axis=1).argsort(kind="stable")
    values, rotation = diagonalize(rho.take(order, 0).take(order, 1))
    return values, rotation.take(order.argsort(), 1)


def _diagonalized(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # LAPACK directly: on these small matrices numpy.linalg.eigh spends most of its time around it.
    values, vectors, failure = (zheev if rho.dtype.kind == "c" else dsyev)(rho, lower=True)
    if failure or not math.isfinite(sum(values.tolist())):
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
