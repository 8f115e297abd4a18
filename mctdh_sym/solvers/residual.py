"""The local-in-time error |(1 - P) H psi|, with P the projector on the tangent space at psi.

One-body terms are tangent. W psi has parts with none, one and two particles outside the orbitals. The
first is tangent, and so is the projection of the second on the one-hole vectors a_i psi. Hence

    |(1 - P) H psi|^2 = <W^2 - W P_2 W>_pairs + three-body part - sum conj(f_i) (rho^-1)_ij f_j,

where P_2 projects a pair on the orbitals and f_i is the force on orbital i, outside them. Only
normal-ordered densities of psi appear, so the result is exact in a space with a depletion cut too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mctdh_sym.solvers import three_body
from mctdh_sym.solvers.holes import Holes
from mctdh_sym.solvers.interaction import Interaction
from mctdh_sym.solvers.system import Evaluation, System, Wave, project_out

if TYPE_CHECKING:
    from hamiltonians.pairs import PairOperator


@dataclass(frozen=True)
class _Squared:
    operator: PairOperator

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        return self.operator.squared_fields(densities, t, transpose)


def inverse_root(rho: np.ndarray) -> np.ndarray:
    """L^-1 with L L^H = rho, but for a floor at the level of rounding.

    Cholesky's method keeps the relative accuracy of small occupations when the orbitals are nearly natural.
    """
    diagonal = rho.diagonal().real
    return np.linalg.inv(np.linalg.cholesky(rho + np.diag(1e-13 * diagonal + 1e-20 * diagonal.sum())))


def partner_fields(interaction: Interaction, s: int) -> dict[int, np.ndarray]:
    """The mean fields on species s of each species that it interacts with."""
    return {u: interaction.fields(s, u) for first, u in interaction.partners if first == s}


def residual_norm(system: System, wave: Wave, t: float, evaluation: Evaluation | None = None) -> float:
    """|(1 - P) H(t) psi| / |psi|; reuses an evaluation of the normalised wave, if one is given.

    The square is a difference, so a residual below about 1e-8 |W psi| cannot be resolved. It is reported
    as that floor, never as less.
    """
    if not system.pairs or all(len(rows) == system.grid.size for rows in wave.orbitals):
        return 0.0
    wave = wave.normalized()
    if evaluation is None:
        interaction = system.interaction(wave.orbitals, t)
        rho1, rho2 = wave.space.densities(wave.core, system.pairs)
    else:
        interaction, rho1, rho2 = evaluation.interaction, evaluation.rho1, evaluation.rho2
    squares: dict[tuple[int, int], Any] = {
        pair: _Squared(operator) for pair, operator in system.pairs.items()
    }
    total = size = 0.0
    for (s, u), squared in Interaction(squares, wave.orbitals, t).integrals.items():
        rho, g = _between_pairs(rho2[s, u]), _between_pairs(interaction.integrals[s, u])
        weight = 0.5 if s == u else 1.0
        whole = weight * rho2[s, u].ravel().dot(squared.ravel()).real
        total, size = total + whole - weight * rho.ravel().dot(g.dot(g).ravel()).real, size + whole
    grams: dict[Holes, np.ndarray] = {}
    for s, (rows, force) in enumerate(zip(wave.orbitals, interaction.forces(rho2), strict=True)):
        tangent = inverse_root(rho1[s]).dot(project_out(force, rows))
        total -= np.vdot(tangent, tangent).real
        if sum(kind.particles for kind in system.species) > 2:
            fields = partner_fields(interaction, s)
            for (first, second), share in three_body.shares(wave, s, list(fields), grams, True).items():
                value, cancelling = share.outside(rows, fields[first], fields[second])
                total, size = total + value, size + cancelling
    return math.sqrt(max(total, np.finfo(float).eps * abs(size)))


def _between_pairs(tensor: np.ndarray) -> np.ndarray:
    """tensor[i, j, k, l] as a matrix from the pair (j, l) to (i, k)."""
    return tensor.transpose(0, 2, 1, 3).reshape(tensor.shape[0] * tensor.shape[2], -1)
