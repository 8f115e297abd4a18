"""The solvers' working state, and a Hamiltonian as they use it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.gauge import gauge_at
from mctdh_sym.fock import FockSpace
from mctdh_sym.solvers.interaction import Interaction, Pairs
from mctdh_sym.state import Particles, State


@dataclass(frozen=True, eq=False)
class Wave:
    """A state whose space may leave out the empty tail of a bosonic core.

    Orbitals and core are C-contiguous, all real or all complex, and never changed in place.
    """

    space: FockSpace
    orbitals: Sequence[np.ndarray]
    core: np.ndarray

    @staticmethod
    def of(state: State) -> Wave:
        wave = Wave(state.space, state.orbitals, state.core)
        return wave.cast(np.result_type(float, state.core, *state.orbitals))

    def cast(self, dtype: np.dtype | type) -> Wave:
        orbitals = [np.ascontiguousarray(rows, dtype) for rows in self.orbitals]
        return Wave(self.space, orbitals, np.ascontiguousarray(self.core, dtype))

    @property
    def is_real(self) -> bool:
        return self.core.dtype.kind == "f"

    @cached_property
    def rho1(self) -> list[np.ndarray]:
        """The one-body density matrix of each species, with trace N <psi|psi>."""
        return self.space.one_body_densities(self.core)

    @cached_property
    def norm(self) -> float:
        """<psi|psi>, with any absorbed particles that are counted."""
        return float(np.vdot(self.core, self.core).real)

    def normalized(self) -> Wave:
        return Wave(self.space, self.orbitals, self.core * self.norm**-0.5)

    def uncut(self) -> Wave:
        """The same wave in the space of all configurations."""
        space = self.space
        for s, sector in enumerate(space.sectors):
            if sector.depletion is not None:
                space = space.replace(s, depletion=None)
        return self if space is self.space else Wave(space, self.orbitals, self.space.embed(self.core, space))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """H(t) in one normalised wave.

    Attributes:
        rho1, rho2: the reduced density matrices.
        one_body: h(t) applied to the orbitals of each species.
        forces: the interaction's part of the gradients.
        gradients: dE/d conj(phi_i) at a fixed core, not projected; (M, n) for each species.
    """

    energy: float
    rho1: list[np.ndarray]
    rho2: Pairs
    interaction: Interaction
    one_body: list[np.ndarray]
    forces: list[np.ndarray]
    gradients: list[np.ndarray]


class System:
    """A Hamiltonian with what the solvers derive from it.

    Attributes:
        pairs: the interactions, less those within a species of a single particle.
        counted: whether absorbed particles are counted; see `outside`.
    """

    def __init__(self, hamiltonian: Hamiltonian, counted: bool = False) -> None:
        self.hamiltonian, self.counted = hamiltonian, counted
        self.grid = hamiltonian.grid
        self.one_body = hamiltonian.one_body
        self.species = tuple(
            Particles(str(kind.name), kind.sign, kind.counts, kind.mass, kind.charge)
            for kind in hamiltonian.species
        )
        self.pairs = {
            (s, u): operator
            for (s, u), operator in hamiltonian.pairs.items()
            if s != u or self.species[s].particles > 1
        }
        with_spin = [(s, s) for s, kind in enumerate(self.species) if len(kind.counts) == 2]
        self._density_pairs = tuple(sorted({*self.pairs, *with_spin}))

    def state(self, wave: Wave, t: float = 0.0) -> State:
        """The wave as a state, in the gauge of the real time t."""
        gauge = gauge_at(self.hamiltonian, t)
        return State(self.grid, self.species, tuple(wave.orbitals), wave.uncut().core, self.counted, gauge)

    def is_real(self, t: float) -> bool:
        return all(part.is_real(t) for part in self.one_body)

    def interaction(self, orbitals: Sequence[np.ndarray], t: float) -> Interaction:
        return Interaction(self.pairs, orbitals, t)

    def apply_one_body(self, orbitals: Sequence[np.ndarray], t: float) -> list[np.ndarray]:
        return [part.apply(rows, t) for part, rows in zip(self.one_body, orbitals, strict=True)]

    def evaluate(
        self,
        wave: Wave,
        t: float,
        interaction: Interaction | None = None,
        one_body: list[np.ndarray] | None = None,
    ) -> Evaluation:
        """Energy, densities and orbital gradients of a normalised wave; reuses the parts that are given."""
        interaction = interaction or self.interaction(wave.orbitals, t)
        one_body = one_body or self.apply_one_body(wave.orbitals, t)
        rho1, rho2 = wave.space.densities(wave.core, self._density_pairs)
        energy, forces, gradients = 0.0, interaction.forces(rho2), []
        for rows, rho, h_rows, force in zip(wave.orbitals, rho1, one_body, forces, strict=True):
            single = rho.dot(h_rows)
            energy += np.vdot(rows, single + 0.5 * force).real  # each pair is seen from both ends
            gradients.append(single + force)
        return Evaluation(float(energy), rho1, rho2, interaction, one_body, forces, gradients)


def matrix_elements(orbitals: np.ndarray, applied: np.ndarray) -> np.ndarray:
    """<phi_i|o|phi_j> from the rows o phi_j."""
    return orbitals.conj().dot(applied.T)


def project_out(rows: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
    """The part of each row that is orthogonal to the orthonormal orbitals."""
    return rows - rows.dot(orbitals.conj().T).dot(orbitals)


def spin_squared(particles: int, rho2: np.ndarray) -> float:
    """<S^2> = N(4 - N)/4 - sum_{i<j} <P_ij>, where P exchanges two positions (Dirac's identity)."""
    return particles * (4 - particles) / 4 - 0.5 * float(np.einsum("ikki", rho2).real)
