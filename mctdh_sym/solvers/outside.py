"""States that count absorbed particles: the stored orbitals are the inner part of orthonormal ones.

Nothing acts on a particle that has left, so all that matters of the outer parts is their Gram matrix,
which is 1 less that of the inner parts. A few further columns with that Gram matrix stand in for them.
Code that needs orthonormal orbitals works on such whole ones, and the result is cut to the grid again.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.interfaces.pairs import PairOperator, PointwisePairs
from mctdh_sym.fock.cuts import occupied_space
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State, outer_columns, outer_gram

_RESOLVED_NORM = 1e-16  # of the part with no particle absorbed; rounding leaves 8 digits of its amplitude
_TELLING_LOSS = 1e-3  # of the norm; conditioning changes a probability by at most so much


def padded(rows: np.ndarray, width: int) -> np.ndarray:
    """Functions on the grid, with zeros outside it."""
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


class _Inner(PairOperator):
    """An interaction that is zero in the `extra` columns beyond the `sizes` of its two species."""

    def __init__(self, operator: PairOperator, sizes: tuple[int, int], extra: int) -> None:
        self._operator, self._sizes, self._extra = operator, sizes, extra
        self.watched, self.has_contact = operator.watched, operator.has_contact

    def densities(self, bras: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        size = self._sizes[particle]
        return self._operator.densities(bras[:, :size], kets[:, :size], particle)

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        return self._operator.fields(densities, t, transpose)

    def act(self, fields: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        size = self._sizes[particle]
        return padded(self._operator.act(fields, kets[:, :size], particle), size + self._extra)

    def potential(self, field: np.ndarray, particle: int) -> np.ndarray:
        return self._operator.potential(field, particle)

    def squared(self) -> PairOperator | None:
        squared = self._operator.squared()
        return squared and type(self)(squared, self._sizes, self._extra)


class _InnerPointwise(PointwisePairs, _Inner):
    """The same with a channel for each column, which keeps it pointwise."""

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        inside = np.ascontiguousarray(densities[:, : self._sizes[0]])
        return padded(self._operator.fields(inside, t, transpose), densities.shape[1])


def whole(system: System, state: State) -> tuple[System, State]:
    """The state with orthonormal orbitals, and a system whose interactions, and only those, act on them."""
    if not system.counted:
        return system, state
    sizes, extra = [basis.size for basis in system.bases], max(map(len, state.orbitals))
    orbitals = [
        padded(np.hstack([rows, outer_columns(outer_gram(rows))]), rows.shape[1] + extra)
        for rows in state.orbitals
    ]
    pairs: dict[tuple[int, int], PairOperator] = {
        (s, u): (_InnerPointwise if isinstance(w, PointwisePairs) else _Inner)(w, (sizes[s], sizes[u]), extra)
        for (s, u), w in system.pairs.items()
    }
    wide = copy(system)
    wide.pairs, wide.counted = pairs, False
    return wide, state.changed(orbitals=orbitals)


def inner(system: System, state: State) -> State:
    """The inverse of `whole`."""
    return state.changed(
        orbitals=[
            np.ascontiguousarray(rows[:, : basis.size])
            for basis, rows in zip(system.bases, state.orbitals, strict=True)
        ]
    )


def refilled(state: State) -> State:
    """A similar state with all particles inside: the same core, in the inner parts made orthonormal."""
    factors = [np.linalg.svd(rows, full_matrices=False) for rows in state.orbitals]
    return state.changed(orbitals=[left @ right for left, _, right in factors], counted=False)


def _none_absorbed(state: State) -> State:
    """The part of the state in which no particle has left, in orthonormal orbitals."""
    orbitals, core = [], state.amplitudes
    for s, rows in enumerate(state.orbitals):
        q, r = thin_qr(rows.T)
        orbitals.append(q.T)
        core = state.space.transform(core, s, r)
    part = state.changed(orbitals=orbitals, amplitudes=core).cast(core.dtype)
    if part.weight < _RESOLVED_NORM * state.weight:
        raise InputError(
            "the probability that no particle of the initial state has been absorbed is below"
            f' {_RESOLVED_NORM:g}, so nothing is left to propagate; go on with absorbed = "counted"',
            "absorbed",
        )
    return part


def starting_state(state: State, counted: bool, warnings: list[str]) -> State:
    """The state in the form that a propagation works on. Warns where that leaves absorbed particles out."""
    if state.counted == counted:
        return state
    if state.counted:
        state = _none_absorbed(state.moved(occupied_space(state.space, state.amplitudes)))
    if state.weight < 1 - _TELLING_LOSS:
        warnings.append(_conditioned(state, "before this stage", "in this stage and all before it"))
    return state.changed(counted=not state.counted)


def conditioning_warnings(system: System, first: State, last: State) -> list[str]:
    """What to say of a propagation in which absorbed particles took others with them."""
    several = sum(kind.particles for kind in system.species) > 1
    absorbing = any(part.absorbs for part in system.one_body) and not system.counted
    if several and absorbing and last.weight < (1 - _TELLING_LOSS) * max(first.weight, 1.0):
        return [_conditioned(last, "by the end", "with the adaptive method")]
    return []


def _conditioned(state: State, when: str, where: str) -> str:
    return (
        f"results are conditioned on no particle having been absorbed {when}, which has the probability"
        f" {state.weight:.3g}; to follow the particles that stay when others leave,"
        f' set absorbed = "counted" {where}'
    )
