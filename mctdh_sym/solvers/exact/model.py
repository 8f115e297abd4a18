"""The Hamiltonian and the states in the configurations of the basis functions themselves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hamiltonians.interfaces.pairs import PairOperator, PointwisePairs
from mctdh_sym.fock import Operator
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.fock.sites import compressed
from mctdh_sym.fock.spin import ladder_of
from mctdh_sym.mean_fields.interaction import Interaction
from mctdh_sym.solvers.protocol import Sample
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.system import Evaluation, System
from mctdh_sym.state import State, complete_space

_NO_BOND = 2e-15  # of the largest hopping: what the rounding of a transform leaves between distant sites


@dataclass(frozen=True, eq=False)
class Integrals:
    """H at one time, as `CoreSpace.operator` takes it."""

    h: list[np.ndarray]
    g: Pairs

    def towards(self, other: Integrals, share: float) -> Integrals:
        """The weighted mean in which the other has this share. What both have in common stays as it is."""

        def mean(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            return ours if ours is theirs else ours + share * (theirs - ours)

        g = {pair: mean(values, other.g[pair]) for pair, values in self.g.items()}
        return Integrals(list(map(mean, self.h, other.h)), g)

    def equals(self, other: Integrals) -> bool:
        both = zip([*self.h, *self.g.values()], [*other.h, *other.g.values()], strict=True)
        return all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in both)


def _plain(matrix: np.ndarray) -> np.ndarray:
    """A one-body matrix without the entries that are rounding, and real if it can be."""
    sizes = np.abs(matrix)
    np.fill_diagonal(sizes, 0)
    matrix = np.where((sizes > _NO_BOND * sizes.max()) | np.eye(len(matrix), dtype=bool), matrix, 0)
    return np.ascontiguousarray(matrix if matrix.imag.any() else matrix.real)


class Model:
    """A system in the space of all its configurations."""

    def __init__(self, system: System) -> None:
        self.system, self._unit = system, np.eye(system.bases[0].size)
        self.space = complete_space(system.species, [self._unit] * len(system.species))
        self.ladders = {
            s: ladder_of(self.space, s) for s, kind in enumerate(system.species) if len(kind.counts) == 2
        }
        self._steady = {pair: self._pair(w, 0.0) for pair, w in system.pairs.items() if w.is_constant}

    def _pair(self, operator: PairOperator, t: float) -> np.ndarray:
        if isinstance(operator, PointwisePairs):
            return np.ascontiguousarray(operator.fields(self._unit, t).T)
        units = [self._unit.astype(float if operator.is_real else complex)] * 2
        g = Interaction({(0, 1): operator}, units, t).integrals[0, 1]
        return compressed(g) if operator.is_constant else g  # or the form could change with time

    def integrals(self, t: float, absorbing: bool = False) -> Integrals:
        """Those of H(t), or of H(t) - i Gamma."""
        h = []
        for part in self.system.one_body:
            unit = self._unit if part.is_real(t) else self._unit.astype(complex)
            rows = part.apply(unit, t)
            if absorbing and part.absorbs:
                rows = rows - 1j * part.absorb(unit.astype(complex))
            h.append(_plain(rows.T))
        pairs = self.system.pairs.items()
        return Integrals(
            h, {key: self._steady[key] if w.is_constant else self._pair(w, t) for key, w in pairs}
        )

    def operator(self, integrals: Integrals) -> Operator:
        return self.space.operator(integrals.h, integrals.g)

    def state(self, core: np.ndarray) -> State:
        units = [self._unit.astype(core.dtype)] * len(self.system.species)
        return self.system.state(self.space, units, core.reshape(self.space.shape))

    def sample(self, sampler: Sampler, state: State, time: float, real_time: bool) -> Sample:
        """The record of a state, from H psi and one-body densities alone."""
        t, space, core = time if real_time else 0.0, self.space, state.normalized().amplitudes
        change = self.operator(self.integrals(t))(core)
        energy = float(space.inner(core, change).real)
        change -= energy * core
        spread = space.norm(change)
        gradients = _turning(space.one_body_densities, core, change, spread) if real_time else []
        rho1 = [rho / state.weight for rho in state.rho1]
        evaluation = Evaluation(energy, rho1, {}, Interaction({}, [], t), [], [], gradients)
        spins = {s: ladder.squared(core) for s, ladder in self.ladders.items()}
        return sampler.sample(state, time, evaluation, spread, spins=spins)


def _turning(
    densities: Callable[[np.ndarray], list[np.ndarray]], core: np.ndarray, change: np.ndarray, size: float
) -> list[np.ndarray]:
    """The anti-Hermitian part of dE/d conj(phi), which is all that moves: i/2 times the rate of rho1.

    `change` is (H - E) core, of norm `size`. A density is quadratic, so the central difference is exact.
    """
    change *= -1j / (size or 1.0)
    return [
        0.25j * size * (a - b)
        for a, b in zip(densities(core + change), densities(core - change), strict=True)
    ]
