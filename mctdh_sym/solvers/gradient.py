"""The gradient of the energy on the manifold of states with a given number of orbitals."""

from __future__ import annotations

import numpy as np

from mctdh_sym.solvers.basis import to_natural
from mctdh_sym.solvers.residual import inverse_root
from mctdh_sym.solvers.system import System, Wave, matrix_elements, project_out


def gradient_residual(system: System, wave: Wave) -> float:
    """|P (H(0) - E) psi| of a normalised wave, with P the projector on the tangent space."""
    wave = to_natural(wave)[0]
    at = system.evaluate(wave, 0.0)
    h = [matrix_elements(rows, applied) for rows, applied in zip(wave.orbitals, at.one_body, strict=True)]
    parts = [wave.space.operator(h, at.interaction.integrals)(wave.core) - at.energy * wave.core]
    for rows, rho, gradient in zip(wave.orbitals, at.rho1, at.gradients, strict=True):
        parts.append(inverse_root(rho) @ project_out(gradient, rows))
    return float(np.sqrt(sum(np.vdot(part, part).real for part in parts)))
