"""A Hamiltonian as the solvers use it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.gauge import gauge_at
from hamiltonians.interfaces.one_body import Frame
from hamiltonians.interfaces.sharing import by_points, summed, team_for
from mctdh_sym.fock import FockSpace, Operator
from mctdh_sym.fock.closed import space_of
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.mean_fields.interaction import Interaction
from mctdh_sym.processes import spreading
from mctdh_sym.state import Particles, State


@dataclass(frozen=True, eq=False)
class Evaluation:
    """H(t) in one normalised state.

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

    def core_operator(self, state: State) -> Operator:
        """H in the configurations of the state."""
        h = [matrix_elements(*both) for both in zip(state.orbitals, self.one_body, strict=True)]
        return state.space.operator(h, self.interaction.integrals)


class System:
    """A Hamiltonian with what the solvers derive from it.

    Attributes:
        pairs: the interactions, less those within a species of a single particle.
        counted: whether absorbed particles are counted; see `outside`.
    """

    def __init__(self, hamiltonian: Hamiltonian, counted: bool = False) -> None:
        self.hamiltonian, self.counted = hamiltonian, counted
        self.basis, self.bases = hamiltonian.basis, hamiltonian.bases
        self.one_body, self.cavity = hamiltonian.one_body, hamiltonian.mode
        self.species = tuple(
            Particles(
                str(kind.name),
                kind.sign,
                kind.counts,
                kind.mass,
                kind.charge,
                kind.spin,
                kind._closed,
                kind.frozen,
            )
            for kind in hamiltonian.species
        )
        self.pairs = {
            (s, u): operator
            for (s, u), operator in hamiltonian.pairs.items()
            if s != u or self.species[s].particles > 1
        }
        self._positions: dict[tuple[int, str], Callable[[np.ndarray, float], np.ndarray]] = {}
        with_spin = [(s, s) for s, kind in enumerate(self.species) if len(kind.counts) == 2]
        self._density_pairs = tuple(sorted({*self.pairs, *with_spin}))

    @cached_property
    def largest(self) -> float:
        """A bound on the one-body levels of any species."""
        return max(part.largest() for part in self.one_body)

    def space(self, counts: Iterable[int]) -> FockSpace:
        """All configurations in so many orbitals that leave the closed ones full."""
        return space_of(map(Particles.sector, self.species, counts), spreading())

    def position(self, s: int, name: str) -> Callable[[np.ndarray, float], np.ndarray]:
        """A coordinate of species s, as an operator."""
        if (s, name) not in self._positions:
            self._positions[s, name] = self.bases[s].operator(name, "field")
        return self._positions[s, name]

    def state(self, space: FockSpace, orbitals: Sequence[np.ndarray], amplitudes: np.ndarray) -> State:
        return State(self.hamiltonian.grid, self.species, orbitals, amplitudes, self.counted, space=space)

    def gauged(self, state: State, t: float = 0.0) -> State:
        """The state as it is handed out: with the gauge of the real time t, and with these species."""
        gauge = gauge_at(self.hamiltonian, t)
        return state.changed(species=self.species, orbitals=tuple(state.orbitals), gauge=gauge)

    def is_real(self, t: float) -> bool:
        return all(h.is_real(t) for h in self.one_body) and all(w.is_real for w in self.pairs.values())

    def frames(self, state: State, t: float) -> list[Frame]:
        """One for each species, for a stage that begins with the state at the time t."""
        return [part.frame(rows, t) for part, rows in zip(self.one_body, state.orbitals, strict=True)]

    def interaction(self, orbitals: Sequence[np.ndarray], t: float) -> Interaction:
        return Interaction(self.pairs, orbitals, t)

    def apply_one_body(self, orbitals: Sequence[np.ndarray], t: float) -> list[np.ndarray]:
        return [part.apply(rows, t) for part, rows in zip(self.one_body, orbitals, strict=True)]

    def evaluate(
        self,
        state: State,
        t: float,
        interaction: Interaction | None = None,
        one_body: list[np.ndarray] | None = None,
    ) -> Evaluation:
        """Energy, densities and orbital gradients of a normalised state; reuses the parts that are given."""
        interaction = interaction or self.interaction(state.orbitals, t)
        one_body = one_body or self.apply_one_body(state.orbitals, t)
        if self.cavity:
            one_body = [
                h + self.cavity.apply(state.cavity, rows, t)
                for h, rows in zip(one_body, state.orbitals, strict=True)
            ]
        rho1, rho2 = state.space.densities(state.amplitudes, self._density_pairs)
        energy, forces, gradients = 0.0, interaction.forces(rho2), []
        for rows, rho, h_rows, force in zip(state.orbitals, rho1, one_body, forces, strict=True):
            single = rho.dot(h_rows)
            energy += np.vdot(rows, single + 0.5 * force).real  # each pair is seen from both ends
            gradients.append(single + force)
        return Evaluation(float(energy), rho1, rho2, interaction, one_body, forces, gradients)


def matrix_elements(orbitals: np.ndarray, applied: np.ndarray) -> np.ndarray:
    """<phi_i|o|phi_j> from the rows o phi_j."""
    if team_for(orbitals.shape[1]):
        return summed(lambda bras, kets: bras.conj() @ kets.T, orbitals, applied)
    return orbitals.conj().dot(applied.T)


def combined(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """matrix @ rows."""
    return by_points(matrix.__matmul__, rows)


def project_out(rows: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
    """The part of each row that is orthogonal to the orthonormal orbitals."""
    if team_for(orbitals.shape[1]):
        inside = matrix_elements(orbitals, rows).T
        return by_points(lambda own, span: own - inside @ span, rows, orbitals)
    return rows - rows.dot(orbitals.conj().T).dot(orbitals)


def spin_squared(particles: int, rho2: np.ndarray) -> float:
    """<S^2> = N(4 - N)/4 - sum_{i<j} <P_ij>, where P exchanges two positions (Dirac's identity)."""
    return particles * (4 - particles) / 4 - 0.5 * float(np.einsum("ikki", rho2).real)
