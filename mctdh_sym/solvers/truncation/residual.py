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
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import lapack

from mctdh_sym.fock import FockSpace
from mctdh_sym.solvers import outside
from mctdh_sym.solvers.interaction import Interaction
from mctdh_sym.solvers.system import Evaluation, System, Wave, project_out
from mctdh_sym.solvers.truncation import one_out, three_body

if TYPE_CHECKING:
    from hamiltonians.pairs.operator import PairOperator

# LAPACK directly: on these small matrices numpy.linalg spends most of its time around it.
_CHOLESKY = {"d": (lapack.dpotrf, lapack.dtrtri), "D": (lapack.zpotrf, lapack.ztrtri)}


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
    factorize, invert = _CHOLESKY[rho.dtype.char]
    lower, failure = factorize(rho + np.diag(1e-13 * diagonal + 1e-20 * diagonal.sum()), lower=True)
    if failure:
        raise np.linalg.LinAlgError("the density matrix is not positive")
    return invert(lower, lower=True)[0]


def partner_fields(interaction: Interaction, s: int) -> dict[int, np.ndarray]:
    """The mean fields on species s of each species that it interacts with."""
    return {u: interaction.fields(s, u) for first, u in interaction.partners if first == s}


@lru_cache(maxsize=32)
def _pointwise_is_cheaper(space: FockSpace, s: int, partners: tuple[int, ...], points: int) -> bool:
    return one_out.cost(space, s, partners, points) < three_body.cost(space, s, partners, points)


def _squared_within(integrals: np.ndarray, rho2: np.ndarray) -> float:
    """<W P_2 W> of the pairs."""
    g, rho = (
        tensor.transpose(0, 2, 1, 3).reshape(tensor.shape[0] * tensor.shape[2], -1)
        for tensor in (integrals, rho2)
    )
    return rho.ravel().dot(g.dot(g).ravel()).real


def residual_norm(system: System, wave: Wave, t: float, evaluation: Evaluation | None = None) -> float:
    """|(1 - P) H(t) psi| / |psi|; reuses an evaluation of the normalised wave, if one is given.

    The square is a difference, so a residual below about 1e-8 |W psi| cannot be resolved. It is reported
    as that floor, never as less.
    """
    if system.counted:
        return residual_norm(*outside.whole(system, wave), t)
    if not system.pairs or all(len(rows) == rows.shape[1] for rows in wave.orbitals):
        return 0.0
    wave = wave.normalized()
    if evaluation is None:
        interaction = system.interaction(wave.orbitals, t)
        rho1, rho2 = wave.space.densities(wave.core, system.pairs)
        forces = interaction.forces(rho2)
    else:
        interaction, rho1, rho2 = evaluation.interaction, evaluation.rho1, evaluation.rho2
        forces = evaluation.forces
    squares: dict[tuple[int, int], Any] = {
        pair: _Squared(operator) for pair, operator in system.pairs.items()
    }
    within = {pair: _squared_within(g, rho2[pair]) for pair, g in interaction.integrals.items()}
    total = size = 0.0
    for (s, u), squared in Interaction(squares, wave.orbitals, t).integrals.items():
        weight, whole = 0.5 if s == u else 1.0, rho2[s, u].ravel().dot(squared.ravel()).real
        total, size = total + weight * (whole - within[s, u]), size + weight * whole
    grams: three_body.Grams = {}
    for s, (rows, force) in enumerate(zip(wave.orbitals, forces, strict=True)):
        tangent = inverse_root(rho1[s]).dot(project_out(force, rows))
        total -= np.vdot(tangent, tangent).real
        if sum(kind.particles for kind in system.species) < 3:
            continue
        fields = partner_fields(interaction, s)
        if _pointwise_is_cheaper(wave.space, s, tuple(fields), system.grid.size):
            value, cancelling = one_out.norm_outside(wave, s, fields)
            value += sum(within[min(s, u), max(s, u)] for u in fields)  # leaves the three-body part
        else:
            value, cancelling = three_body.sum_outside(wave, s, fields, grams)
        total, size = total + value, size + cancelling
    return math.sqrt(max(total, np.finfo(float).eps * abs(size)))
