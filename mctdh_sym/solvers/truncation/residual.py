"""The local-in-time error |(1 - P) H psi|, with P the projector on the tangent space at psi.

One-body terms are tangent. W psi has parts with none, one and two particles outside the orbitals. The
first is tangent, and so is the projection of the second on the one-hole vectors a_i psi. Hence

    |(1 - P) H psi|^2 = <W^2 - W P_2 W>_pairs + three-body part - sum conj(f_i) (rho^-1)_ij f_j,

where P_2 projects a pair on the orbitals and f_i is the force on orbital i, outside them. Only
normal-ordered densities of psi appear, so the result is exact in a space with a depletion cut too.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.counting import is_large
from mctdh_sym.mean_fields.pointwise import PointwiseFields
from mctdh_sym.solvers import outside
from mctdh_sym.solvers.system import Evaluation, System
from mctdh_sym.solvers.tangent import tangent_part
from mctdh_sym.solvers.truncation import large, one_out, three_body
from mctdh_sym.state import State


@lru_cache(maxsize=32)
def _pointwise_is_cheaper(space: FockSpace, s: int, partners: tuple[int, ...], points: int) -> bool:
    if space.hull is not space:  # `one_out` would need a second, much wider cut
        return False
    return one_out.cost(space, s, partners, points) < three_body.cost(space, s, partners, points)


def _squared_within(integrals: np.ndarray, rho2: np.ndarray) -> float:
    """<W P_2 W> of the pairs."""
    g, rho = (
        tensor.transpose(0, 2, 1, 3).reshape(tensor.shape[0] * tensor.shape[2], -1)
        for tensor in (integrals, rho2)
    )
    return rho.ravel().dot(g.dot(g).ravel()).real


def residual_norm(system: System, state: State, t: float, evaluation: Evaluation | None = None) -> float:
    """|(1 - P) H(t) psi| / |psi|; reuses an evaluation of the normalised state, if one is given.

    The square is a difference, so a residual below about 1e-8 |W psi| cannot be resolved. It is reported
    as that floor, never as less.
    """
    if system.counted:
        return residual_norm(*outside.whole(system, state), t)
    if not system.pairs or all(len(rows) == rows.shape[1] for rows in state.orbitals):
        return 0.0
    state = state.normalized()
    if evaluation is None:
        interaction = system.interaction(state.orbitals, t)
        rho1, rho2 = state.space.densities(state.amplitudes, system.pairs)
        forces = interaction.forces(rho2)
    else:
        interaction, rho1, rho2 = evaluation.interaction, evaluation.rho1, evaluation.rho2
        forces = evaluation.forces
    within = {pair: _squared_within(g, rho2[pair]) for pair, g in interaction.integrals.items()}
    total = size = 0.0
    for s, u in system.pairs:
        squared = interaction.fields[s][u].squared_integrals()
        weight, whole = 0.5 if s == u else 1.0, rho2[s, u].ravel().dot(squared.ravel()).real
        total, size = total + weight * (whole - within[s, u]), size + weight * whole
    grams: three_body.Grams = {}
    for s, (rows, force) in enumerate(zip(state.orbitals, forces, strict=True)):
        tangent = tangent_part(rows, force, rho1[s])
        total -= np.vdot(tangent, tangent).real
        if sum(kind.particles for kind in system.species) < 3:
            continue
        fields = interaction.fields[s]
        pointwise = all(isinstance(part.here, PointwiseFields) for part in fields.values())
        if pointwise and _pointwise_is_cheaper(state.space, s, tuple(fields), rows.shape[1]):
            value, cancelling = (
                large.norm_outside(state, s, interaction, rho2)
                if is_large(state.space.sectors)
                else one_out.norm_outside(state, s, {u: part.values for u, part in fields.items()})
            )
            value += sum(within[min(s, u), max(s, u)] for u in fields)  # leaves the three-body part
        else:
            value, cancelling = three_body.sum_outside(state, s, fields, grams)
        total, size = total + value, size + cancelling
    return math.sqrt(max(total, np.finfo(float).eps * abs(size)))
