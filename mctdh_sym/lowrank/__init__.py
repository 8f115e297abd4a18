"""Low-rank time integration of Y' = F(t, Y) for (anti-)symmetric matrices and Tucker tensors.

The integrator is that of Ceruti and Lubich, BIT 60 (2020). Symmetry is under plain transposition, also
for complex data: a matrix is U S U^T, unless it is made with `hermitian=True`. Bad input raises `ValueError`
or `TypeError`, a numerical breakdown `FloatingPointError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mctdh_sym.lowrank.baselines import projector_splitting_step, rk4_factor_step
    from mctdh_sym.lowrank.integrators import integrate, retract, step
    from mctdh_sym.lowrank.lindblad import Lindblad
    from mctdh_sym.lowrank.problems import Explicit, StructuredProblem
    from mctdh_sym.lowrank.riccati import Lyapunov, Riccati
    from mctdh_sym.lowrank.tangent import project_tangent
    from mctdh_sym.lowrank.trajectory import Trajectory
    from mctdh_sym.lowrank.truncation import truncate
    from mctdh_sym.lowrank.tucker import SymmetricTucker, Tucker

__all__ = [
    "Explicit",
    "Lindblad",
    "Lyapunov",
    "Riccati",
    "StructuredProblem",
    "SymmetricTucker",
    "Trajectory",
    "Tucker",
    "integrate",
    "project_tangent",
    "projector_splitting_step",
    "retract",
    "rk4_factor_step",
    "step",
    "truncate",
]

# The names load on first use: every job needs `qr`, and few need the rest.
_HOMES = {
    "baselines": ("projector_splitting_step", "rk4_factor_step"),
    "integrators": ("integrate", "retract", "step"),
    "lindblad": ("Lindblad",),
    "problems": ("Explicit", "StructuredProblem"),
    "riccati": ("Lyapunov", "Riccati"),
    "tangent": ("project_tangent",),
    "trajectory": ("Trajectory",),
    "truncation": ("truncate",),
    "tucker": ("SymmetricTucker", "Tucker"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
