"""The gradient of the energy on the manifold of states with a given number of orbitals."""

from __future__ import annotations

import numpy as np

from mctdh_sym.solvers.basis import to_natural
from mctdh_sym.solvers.settings import DefaultTolerance, Relax
from mctdh_sym.solvers.system import Evaluation, System, Wave, matrix_elements, project_out
from mctdh_sym.solvers.truncation.residual import inverse_root


def gradient_residual(system: System, wave: Wave, at: Evaluation) -> float:
    """|P (H(0) - E) psi| of a normalised wave, with P the projector on the tangent space."""
    if any(np.linalg.eigvalsh(rho)[0] < 1e-8 * rho.trace().real for rho in at.rho1):
        wave = to_natural(wave)[0]  # where small occupations are accurate
        at = system.evaluate(wave, 0.0)
    h = [matrix_elements(rows, applied) for rows, applied in zip(wave.orbitals, at.one_body, strict=True)]
    parts = [wave.space.operator(h, at.interaction.integrals)(wave.core) - at.energy * wave.core]
    for rows, rho, gradient in zip(wave.orbitals, at.rho1, at.gradients, strict=True):
        parts.append(inverse_root(rho) @ project_out(gradient, rows))
    return float(np.sqrt(sum(np.vdot(part, part).real for part in parts)))


def acceptable_residual(system: System, task: Relax, energy: float) -> float:
    """The task's tolerance. The default gives way where rounding in H psi is larger, as at a high wall."""
    if not isinstance(task.tolerance, DefaultTolerance):
        return task.tolerance
    largest = max(np.abs(part.potential(0.0)).max() + part.kinetic(0.0).max() for part in system.one_body)
    particles = sum(kind.particles for kind in system.species)
    return max(task.tolerance, 5e-15 * float(largest * np.sqrt(particles) + 5 * abs(energy)))


def aimed_residual(system: System, task: Relax, energy: float, spacing: float) -> float:
    """Where a relaxation stops. In units that make the spacing of the levels small, that shrinks with it."""
    acceptable = acceptable_residual(system, task, energy)
    return acceptable * min(1.0, 10 * spacing) if acceptable == task.tolerance else acceptable


def unconverged(residual: float, tolerance: float, circumstances: str) -> str:
    """The warning for a relaxation that ended above its tolerance."""
    excess = f"the gradient residual is {residual:.1e}, above the tolerance of {tolerance:g}"
    return f"not converged: {excess}, {circumstances}"
