"""The gradient of the energy on the manifold of states with a given number of orbitals."""

from __future__ import annotations

import math

import numpy as np

from mctdh_sym.solvers.closed import rotations_of
from mctdh_sym.solvers.options import DefaultTolerance
from mctdh_sym.solvers.span import to_natural
from mctdh_sym.solvers.system import Evaluation, System
from mctdh_sym.solvers.tangent import tangent_part
from mctdh_sym.solvers.task import Evolution
from mctdh_sym.state import State


def gradient_residual(system: System, state: State, at: Evaluation) -> float:
    """|P (H(0) - E) psi| of a normalised state, with P the projector on the tangent space."""
    if any(np.linalg.eigvalsh(rho)[0] < 1e-8 * rho.trace().real for rho in at.rho1):
        state = to_natural(state)[0]  # where small occupations are accurate
        at = system.evaluate(state, 0.0)
    in_core = state.space.norm(at.core_operator(state)(state.amplitudes) - at.energy * state.amplitudes)
    in_orbitals = map(tangent_part, state.orbitals, at.gradients, at.rho1)
    turning = rotations_of(state, at.rho1).items()
    in_rotations = [one.residual(one.torque(state.orbitals[s], at.gradients[s])) for s, one in turning]
    return math.hypot(in_core, *map(np.linalg.norm, in_orbitals), *in_rotations)


def acceptable_residual(system: System, task: Evolution, energy: float) -> float:
    """The task's tolerance. The default gives way where rounding in H psi is larger, as at a high wall."""
    if not isinstance(task.tolerance, DefaultTolerance):
        return task.tolerance
    particles = sum(kind.particles for kind in system.species)
    return max(task.tolerance, 5e-15 * float(system.largest * math.sqrt(particles) + 5 * abs(energy)))


def aimed_residual(system: System, task: Evolution, energy: float, spacing: float) -> float:
    """Where a relaxation stops. In units that make the spacing of the levels small, that shrinks with it."""
    acceptable = acceptable_residual(system, task, energy)
    return acceptable * min(1.0, 10 * spacing) if acceptable == task.tolerance else acceptable


def unconverged(residual: float, tolerance: float, circumstances: str) -> str:
    """The warning for a relaxation that ended above its tolerance."""
    excess = f"the gradient residual is {residual:.1e}, above the tolerance of {tolerance:g}"
    return f"not converged: {excess}, {circumstances}"
