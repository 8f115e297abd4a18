"""Waves that count absorbed particles: the stored orbitals are the inner part of orthonormal ones.

Nothing acts on a particle that has left, so all that matters of the outer parts is their Gram matrix,
which is 1 less that of the inner parts. A few further columns with that Gram matrix stand in for them.
Code that needs orthonormal orbitals works on such whole ones, and the result is cut to the grid again.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.lowrank.qr import thin_qr
from mctdh_sym.solvers.settings import Propagate, Relax
from mctdh_sym.solvers.system import System, Wave
from mctdh_sym.state import State, occupied_space, outer_columns, outer_gram

if TYPE_CHECKING:
    from hamiltonians.pairs.operator import PairOperator

_RESOLVED_NORM = 1e-16  # of the part with no particle absorbed; rounding leaves 8 digits of its amplitude
_TELLING_LOSS = 1e-3  # of the norm; conditioning changes a probability by at most so much


def padded(rows: np.ndarray, width: int) -> np.ndarray:
    """Functions on the grid, with zeros outside it."""
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


@dataclass(frozen=True)
class _InnerPair:
    """An interaction that is zero beyond the grid's points."""

    operator: PairOperator
    terms = ()  # it has no factors on the further columns

    def __getattr__(self, name: str) -> Any:
        return getattr(self.operator, name)

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        return padded(self.operator.fields(self._inner(densities), t, transpose), densities.shape[1])

    def squared_fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        return padded(self.operator.squared_fields(self._inner(densities), t, transpose), densities.shape[1])

    def _inner(self, densities: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(densities[:, : self.operator.grid.size])


def whole(system: System, wave: Wave) -> tuple[System, Wave]:
    """The wave with orthonormal orbitals, and a system whose interactions, and only those, act on them."""
    if not system.counted:
        return system, wave
    width = system.grid.size + max(map(len, wave.orbitals))
    orbitals = [padded(np.hstack([rows, outer_columns(outer_gram(rows))]), width) for rows in wave.orbitals]
    pairs: dict[tuple[int, int], Any] = {
        pair: _InnerPair(operator) for pair, operator in system.pairs.items()
    }
    wide = copy(system)
    wide.pairs, wide.counted = pairs, False
    return wide, replace(wave, orbitals=orbitals)


def inner(system: System, wave: Wave) -> Wave:
    """The inverse of `whole`."""
    return replace(
        wave, orbitals=[np.ascontiguousarray(rows[:, : system.grid.size]) for rows in wave.orbitals]
    )


def refilled(wave: Wave) -> Wave:
    """A similar wave with all particles inside: the same core, in the inner parts made orthonormal."""
    factors = [np.linalg.svd(rows, full_matrices=False) for rows in wave.orbitals]
    return replace(wave, orbitals=[left @ right for left, _, right in factors])


def _none_absorbed(wave: Wave) -> Wave:
    """The part of the wave in which no particle has left, in orthonormal orbitals."""
    orbitals, core = [], wave.core
    for s, rows in enumerate(wave.orbitals):
        q, r = thin_qr(rows.T)
        orbitals.append(q.T)
        core = wave.space.transform(core, s, r)
    part = Wave(wave.space, orbitals, core).cast(core.dtype)
    if part.norm < _RESOLVED_NORM * wave.norm:
        raise InputError(
            "the probability that no particle of the initial state has been absorbed is below"
            f' {_RESOLVED_NORM:g}, so nothing is left to propagate; go on with absorbed = "counted"',
            "absorbed",
        )
    return part


def starting_wave(task: Relax | Propagate, state: State, warnings: list[str]) -> Wave:
    """A state in the form that the task works on. Adds a warning where that leaves absorbed particles out."""
    wave = Wave.of(state)
    if isinstance(task, Relax):
        return refilled(wave) if state.counted else wave
    if state.counted == (task.absorbed == "counted"):
        return wave
    if state.counted:
        space = occupied_space(wave.space, wave.core)
        wave = _none_absorbed(Wave(space, wave.orbitals, wave.space.embed(wave.core, space)))
    if wave.norm < 1 - _TELLING_LOSS:
        warnings.append(_conditioned(wave, "before this stage", "in this stage and all before it"))
    return wave


def conditioning_warnings(system: System, first: Wave, last: Wave) -> list[str]:
    """What to say of a propagation in which absorbed particles took others with them."""
    several = sum(kind.particles for kind in system.species) > 1
    absorbing = any(part.absorber is not None for part in system.one_body) and not system.counted
    if several and absorbing and last.norm < (1 - _TELLING_LOSS) * max(first.norm, 1.0):
        return [_conditioned(last, "by the end", "with the adaptive method")]
    return []


def _conditioned(wave: Wave, when: str, where: str) -> str:
    return (
        f"results are conditioned on no particle having been absorbed {when}, which has the probability"
        f" {wave.norm:.3g}; to follow the particles that stay when others leave,"
        f' set absorbed = "counted" {where}'
    )
