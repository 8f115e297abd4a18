"""The substeps of Algorithm 2 on a core so large that Q_0, of up to M cores, must not be formed.

The rows of Q_0^T are combinations of the hole vectors a_i C, and are kept as their coefficients. Inner
products of hole vectors square the condition of Mat_1(C). In natural orbitals that does no harm: the vectors
are nearly orthogonal, and each keeps its relative accuracy however short it is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mctdh_sym.fock.one_hole import OneHole
from mctdh_sym.mean_fields.interaction import Interaction, seen_from
from mctdh_sym.solvers.scheme.substeps import EMPTY, PackedSubsteps
from mctdh_sym.solvers.span import MOST_TURNS, NATURAL, coherence, natural_rotation
from mctdh_sym.solvers.truncation.holes import filled_axes

_SEED = 1e-30  # the amplitude that marks where empty orbitals are driven; no other entry of the core feels it
_DEPENDENT = 1e-8  # the squared part of a hole vector that earlier ones leave; below it rounding would show


class _Frame(NamedTuple):
    """Q_a = sum_i mixing[a, i] a_i core, with the two-body densities of that core."""

    core: np.ndarray
    mixing: np.ndarray
    rho2: dict[tuple[int, int], np.ndarray]


def _gram_schmidt(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L and T with v = L q and q = T v, for vectors with gram[i, j] = <v_j|v_i> and a diagonal of 1 or 0.

    Each q is normalised; or zero, with a 1 on the diagonal of L, if its v adds nothing to those before.
    """
    lower, mixing = np.eye(len(gram), dtype=gram.dtype), np.zeros_like(gram)
    for i in range(len(gram)):
        lower[i, :i] = mixing[:i].conj() @ gram[i]
        left = gram[i, i].real - np.vdot(lower[i, :i], lower[i, :i]).real
        if left > _DEPENDENT:
            lower[i, i] = math.sqrt(left)
            mixing[i] = (np.eye(len(gram))[i] - lower[i, :i] @ mixing[:i]) / lower[i, i]
    return lower, mixing


class LargeSubsteps(PackedSubsteps):
    """`PackedSubsteps` for a space that `is_large`."""

    def ready(
        self, core: np.ndarray, orbitals: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, Sequence[np.ndarray]]:
        rotated, densities = list(orbitals), self.space.one_body_densities(core)
        for s in range(len(rotated)):
            for _ in range(MOST_TURNS):
                rotation = natural_rotation(densities[s])[1]
                core, rotated[s] = self.transform(core, s, rotation.conj()), rotation @ rotated[s]
                densities = self.space.one_body_densities(core)
                if coherence(densities[s]) < NATURAL:
                    break
        self._occupations = [rho.diagonal().real for rho in densities]
        return core, rotated

    def factorize(self, core: np.ndarray, group: int) -> tuple[np.ndarray, Any]:
        space, sizes = self.space, np.sqrt(self._occupations[group])
        floor = EMPTY * sizes.max()
        rank = int(np.flatnonzero(sizes > floor)[-1]) + 1
        if rank < len(sizes):
            # Any completion of Q_0 is valid. That by W C drives the empty orbitals to where they are needed.
            filled = space.replace(group, orbitals=rank)
            core = filled.embed(space.embed(core, filled), space)
            driven = space.operator([None] * len(space.sectors), self._start[0][1].integrals)(core)
            driven *= _SEED * space.norm(core) / (space.norm(driven) or 1.0)
            core += driven
        rho1, rho2 = space.densities(core, [pair for pair in self.flow.system.pairs if group in pair])
        lengths = np.sqrt(rho1[group].diagonal().real)
        lengths[lengths == 0] = np.inf
        lower, mixing = _gram_schmidt(rho1[group].T / lengths / lengths[:, None])
        weights = np.maximum(sizes, floor) / math.sqrt(space.sectors[group].particles)
        return weights[:, None] * lower, _Frame(core, mixing / lengths, rho2)

    def interaction_in(self, frame: Any, group: int, interaction: Interaction) -> np.ndarray:
        core, mixing, _ = frame
        units, matrix = np.eye(len(mixing)), np.zeros_like(mixing)
        for axis in filled_axes(self.space, group):
            hole = OneHole(self.space, axis)
            operator = hole.fewer.operator([None] * len(self.space.sectors), interaction.integrals)
            for j, unit in enumerate(units):
                image = operator(hole(core, unit))
                matrix[: j + 1, j] += [hole.fewer.inner(hole(core, other), image) for other in units[: j + 1]]
        return mixing.conj() @ (matrix + np.triu(matrix, 1).conj().T) @ mixing.T

    def transitions_in(self, frame: Any, group: int, partner: int) -> np.ndarray:
        _, mixing, rho2 = frame
        return np.einsum(
            "ai,bj,ijkl->abkl", mixing.conj(), mixing, seen_from(rho2, group, partner), optimize=True
        )
