"""Orbitals that do not move in real time.

In the length gauge such an orbital is constant. In the velocity gauge it therefore carries the phase
exp(iqA.x), so that i phi' = D phi with D = qE.x. The other orbitals only stay orthogonal to it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hamiltonians.gauge import regauged
from hamiltonians.interfaces.basis import Basis
from mctdh_sym.solvers.krylov import expm_apply
from mctdh_sym.solvers.system import System, matrix_elements, project_out

_KICK_TOLERANCE = 1e-14


def carried(system: System, s: int, orbitals: np.ndarray, t0: float, t: float) -> np.ndarray:
    """The frozen ones of the orbitals of species s at the time t0, at the time t."""
    part, frozen = system.one_body[s], orbitals[: system.species[s].frozen]
    return regauged(system.bases[s], frozen, part.shift(t) - part.shift(t0))


def _gauge_rate(system: System, s: int, rows: np.ndarray, t: float) -> np.ndarray:
    """D rows."""
    rates = zip(system.basis.names, system.one_body[s].shift_rate(t), strict=True)
    return sum(
        (-rate * system.position(s, name)(rows, t) for name, rate in rates if rate), np.zeros_like(rows)
    )


def coupling(system: System, s: int, orbitals: np.ndarray, t: float) -> np.ndarray:
    """<phi_f|D - h|phi_p>: what has to be added to h, for each orbital to stay orthogonal to the frozen."""
    frozen = orbitals[: system.species[s].frozen]
    return matrix_elements(_gauge_rate(system, s, frozen, t) - system.one_body[s].apply(frozen, t), orbitals)


def acting_gradient(
    system: System, s: int, orbitals: np.ndarray, rho: np.ndarray, gradient: np.ndarray, t: float
) -> np.ndarray:
    """The part of dE/d conj(phi) that is followed. Ehrenfest's theorem holds with it, in either gauge."""
    if not (count := system.species[s].frozen):
        return gradient
    gauge = rho.dot(_gauge_rate(system, s, orbitals, t))
    acting = project_out(gradient - gauge, orbitals[:count])
    acting[:count] = 0
    return acting + gauge


def kicked_around(basis: Basis, orbitals: np.ndarray, count: int, phase: Any, key: str) -> np.ndarray:
    """A kick that leaves the first `count` orbitals alone, as a very short pulse would."""
    frozen, apply = orbitals[:count], basis.operator(phase, key)
    moved = expm_apply(
        lambda rows: project_out(apply(rows, 0.0), frozen), orbitals[count:], 1j, _KICK_TOLERANCE
    )
    return np.vstack([frozen, moved])
