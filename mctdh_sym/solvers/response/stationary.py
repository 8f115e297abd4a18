"""From the state that a stage is given to the stationary one about which it linearises."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from hamiltonians.errors import InputError
from mctdh_sym.solvers import closed, span
from mctdh_sym.solvers.gradient import gradient_residual
from mctdh_sym.solvers.response.hessian import Hessian, level_spacing
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State

# Residuals are in units of `level_spacing`.
_STATIONARY = 1e-4  # above this the state is taken to be another one, and not a rough copy
_POLISHED = 1e-10  # a zero mode's frequency is the root of this
_RESOLVED = 30  # an orbital whose amplitude is below so many residuals has no shape of its own
_FAINTEST = 1e-7  # an amplitude, for one particle; rounding leaves such an orbital's equation nine digits
_NEWTON_STEPS, _NEWTON_GAIN, _NEWTON_ITERATIONS = 4, 1e-3, 60


def _natural(state: State) -> tuple[State, list[np.ndarray]]:
    """As `to_natural`; but complete bases, where the orbitals have no equation, stay as they are."""
    if all(len(rows) == rows.shape[1] for rows in state.orbitals):
        return state, []
    state, occupations = span.to_natural(state)
    return state.normalized(), occupations  # a million bosons lose 1e-10 of their norm in a rotation


def stationary(system: System, state: State) -> tuple[State, list[str]]:
    """The state without its empty orbitals, and warnings. Refuses one that is not stationary."""
    state, lost = closed.reclosed(system, state.normalized(), 0.0)
    state, occupations = _natural(state)
    spacing = level_spacing(system, state)
    if occupations:
        residual = gradient_residual(system, state, system.evaluate(state, 0.0))
    else:
        residual = float(np.linalg.norm(Hessian(system, state).gradient))
    residual = max(residual, lost * spacing)
    if not residual <= _STATIONARY * spacing:
        raise InputError(
            f"is not stationary for this stage's Hamiltonian: |P (H - E) psi| is {residual:.1e}, and linear"
            f" response needs at most {_STATIONARY * spacing:.1e}; relax it first, with the same Hamiltonian"
            " and orbitals, the default method and a tolerance below that",
            "state",
        )
    warnings = []
    for s, (kind, found) in enumerate(zip(system.species, occupations, strict=False)):
        faintest = _FAINTEST**2 * kind.particles
        held = int(np.sum(found > max((_RESOLVED * residual / spacing) ** 2, faintest)))
        held = max(held, state.space.sectors[s].closed + 1)
        if held < len(found) < system.bases[s].size:
            state = span.cut(state, s, held)[0]
            if found[held] > 1e4 * faintest:
                warnings.append(
                    f"{len(found) - held} orbital(s) of {kind.name!r} were left out, with the modes that need"
                    f" them: a residual of {residual:.1e} does not fix an orbital of occupation"
                    f" {found[held]:.1e}; relax with a lower tolerance"
                )
    return state, warnings


def polished(system: System, state: State) -> Hessian:
    """K after Newton's steps to the stationary state nearby, which may be a saddle."""
    hessian, aim = Hessian(system, state.normalized()), _POLISHED * level_spacing(system, state)
    for _ in range(_NEWTON_STEPS):
        if (residual := np.linalg.norm(hessian.gradient)) <= aim:
            break
        trial = Hessian(system, hessian.moved(_newton_step(hessian)))
        if not np.linalg.norm(trial.gradient) < 0.5 * residual:
            break
        hessian = trial
    return hessian


def _newton_step(hessian: Hessian) -> np.ndarray:
    shape, size = (2 * hessian.size,) * 2, np.linalg.norm(hessian.gradient)

    def curve(x: np.ndarray) -> np.ndarray:
        return hessian(hessian.projected(x.view(complex))).view(float)

    def precondition(x: np.ndarray) -> np.ndarray:
        return hessian.precondition(hessian.projected(x.view(complex)), 0.0).view(float)

    step, _ = minres(
        LinearOperator(shape, curve, dtype=float),
        -hessian.gradient.view(float) / size,
        M=LinearOperator(shape, precondition, dtype=float),
        rtol=_NEWTON_GAIN**2,
        maxiter=_NEWTON_ITERATIONS,
    )
    return hessian.projected(size * step.view(complex))
