"""The rotations between closed and active orbitals, which change the state; and which orbitals are closed.

A rotation X adds X[i, t] phi_t to the closed phi_i, and takes conj(X[i, t]) phi_i from the active phi_t. It
moves a particle into what is empty of the active orbitals, so its metric is their density matrix of holes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mctdh_sym.fock.closed import ClosedSpace, mean_fields, space_of
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.solvers import outside, span
from mctdh_sym.solvers.system import System, matrix_elements
from mctdh_sym.state import State, diagonalize_density

# Of a full orbital's occupation. The holes are a difference, known to 1e-15, and they are divided by.
_FEWEST_HOLES = 1e-10
_NO_HOLES = 1e-13
_TIE_BREAK = 1e-6  # the weight of an orbital's energy beside its occupation, in choosing the closed ones


@dataclass(frozen=True, eq=False)
class Rotations:
    """Those of one species, at a state with this density matrix."""

    closed: int
    rho: np.ndarray

    @property
    def full(self) -> float:
        """The occupation of a closed orbital."""
        return float(self.rho[0, 0].real)

    @cached_property
    def holes(self) -> np.ndarray:
        c = self.closed
        return self.full * np.eye(len(self.rho) - c) - self.rho[c:, c:]

    @property
    def metric(self) -> np.ndarray:
        """`holes`, positive in spite of rounding."""
        return self.holes + _FEWEST_HOLES * self.full * np.eye(len(self.holes))

    @cached_property
    def inverse_holes(self) -> np.ndarray:
        """It is 0 for an active orbital that is full, since mixing that with a closed one changes nothing."""
        values, vectors = np.linalg.eigh(self.holes)
        return (vectors * (values / (values**2 + (_FEWEST_HOLES * self.full) ** 2))).dot(vectors.conj().T)

    def torque(self, orbitals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """dE/d conj(X), from the rows dE/d conj(phi)."""
        c = self.closed
        return (
            matrix_elements(gradient[:c], orbitals[c:]) - matrix_elements(orbitals[:c], gradient[c:])
        ).conj()

    def residual(self, torque: np.ndarray) -> float:
        """The norm of the part of H psi that these rotations span."""
        return float(np.sqrt(abs(np.vdot(torque, torque.dot(self.inverse_holes)))))

    def move(self, orbitals: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        """The change of the orbitals by X, to first order."""
        c = self.closed
        return np.vstack([rotation.dot(orbitals[c:]), -rotation.conj().T.dot(orbitals[:c])])

    def precondition(
        self, scaled: np.ndarray, root: np.ndarray, fock: np.ndarray, multipliers: np.ndarray, least: float
    ) -> np.ndarray:
        """L^-1 torque^H over the energies that it takes to lift a closed particle, for root = L^-1.

        Here L L^H is the metric with a floor. No energy is taken to be below `least`.
        """
        c = self.closed
        beyond = self.rho[c:, c:] @ fock[c:, c:].T - multipliers[c:, c:]  # what the mean field lacks
        attached = root @ fock[c:, c:].T @ np.linalg.inv(root) + root @ beyond @ root.conj().T
        upper, left = np.linalg.eigh((attached + attached.conj().T) / 2)
        lower, right = np.linalg.eigh(fock[:c, :c].T)
        return (
            left
            @ (left.conj().T @ scaled @ right / np.maximum(upper[:, None] - lower, least))
            @ right.conj().T
        )


def rotations_of(state: State, rho1: list[np.ndarray]) -> dict[int, Rotations]:
    """For each species with closed orbitals."""
    return {
        s: Rotations(sector.closed, rho1[s]) for s, sector in enumerate(state.space.sectors) if sector.closed
    }


def fock_matrices(state: State, h: list[np.ndarray], g: Pairs, rho1: list[np.ndarray]) -> list[np.ndarray]:
    """<phi_i|h + J - K|phi_j> of each species."""
    return [own + field for own, field in zip(h, mean_fields(state.space.sectors, g, rho1), strict=True)]


def _fock(system: System, state: State, t: float) -> list[np.ndarray]:
    h = list(map(matrix_elements, state.orbitals, system.apply_one_body(state.orbitals, t)))
    rho1 = [rho / state.weight for rho in state.rho1]
    return fock_matrices(state, h, system.interaction(state.orbitals, t).integrals, rho1)


def canonical(system: System, state: State, t: float = 0.0) -> State:
    """The same state with its full orbitals in the order of their energies, the lowest being the closed."""
    for s in rotations_of(state, state.rho1):
        state, occupations = span.to_natural(state)
        sector = state.space.sectors[s]
        count = int(np.count_nonzero(occupations[s] >= (1 - _NO_HOLES) * len(sector.counts)))
        fock = _fock(system, state, t)[s][:count, :count]
        rotation = diagonalize_density(np.abs(fock).sum() * np.eye(count) - fock.T)[1]
        rows = np.vstack([rotation @ state.orbitals[s][:count], state.orbitals[s][count:]])
        phase = np.linalg.det(rotation).conj() ** len(sector.counts)
        state = state.changed(
            orbitals=span.with_orbitals(state, s, rows), amplitudes=phase * state.amplitudes
        )
    return state


def reclosed(system: System, state: State, t: float) -> tuple[State, float]:
    """The state with the closed orbitals of the system, and the relative amplitude that is lost.

    Further ones are the fullest natural orbitals, and of equally full ones the lowest.
    """
    if any(kind.closed for kind in system.species):
        state = state.moved(state.space.hull)
    wanted = [
        replace(sector, closed=kind.closed)
        for sector, kind in zip(state.space.sectors, system.species, strict=True)
    ]
    if tuple(wanted) == state.space.sectors:
        return state, 0.0
    space = space_of(wanted, state.space.team)
    pairs = zip(wanted, state.space.sectors, strict=True)
    common = space_of((replace(new, closed=min(new.closed, old.closed)) for new, old in pairs), space.team)
    state = state.moved(common)
    if space == common:
        return state, 0.0
    assert isinstance(space, ClosedSpace)
    for s, fock in enumerate(_fock(system, outside.refilled(state) if state.counted else state, t)):
        if (c := common.sectors[s].closed) < wanted[s].closed:
            merit = state.rho1[s] / state.weight + _TIE_BREAK * (
                np.eye(len(fock)) - fock.T / np.abs(fock).sum()
            )
            state = span.rotated(state, s, diagonalize_density(merit, c)[1])
    core = space.part_of(state.amplitudes, common)
    lost = common.norm(state.amplitudes - space.embed(core, common)) / np.sqrt(state.weight)
    state = state.changed(space=space, amplitudes=core * (np.sqrt(state.weight) / space.norm(core)))
    return canonical(system, state, t), lost
