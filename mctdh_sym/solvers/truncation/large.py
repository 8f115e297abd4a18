"""`one_out.norm_outside` for a large core: one point at a time, with a few cores in memory."""

from __future__ import annotations

import numpy as np

from mctdh_sym.fock import cuts
from mctdh_sym.fock.core_space import Pairs
from mctdh_sym.fock.one_hole import OneHole
from mctdh_sym.mean_fields.interaction import Interaction, seen_from
from mctdh_sym.solvers.truncation.one_out import distinct_axes
from mctdh_sym.state import State

_FAINT_EDGE = 1e-7  # an amplitude at the limits of a cut whose square is lost among the terms that cancel


def norm_outside(state: State, s: int, interaction: Interaction, rho2: Pairs) -> tuple[float, float]:
    """chi(x) is a one-body operator on Psi(x), and its part in orbital j is the commutator [a_j, W] psi."""
    if state.pressure > _FAINT_EDGE:  # W reaches two shells further
        state = state.moved(cuts.raised(state.space, 2))
    space, rows = state.space, state.orbitals[s]
    fields = {u: part.values for u, part in interaction.fields[s].items()}
    species, integrals = range(len(space.sectors)), {p: g for p, g in interaction.integrals.items() if s in p}
    core, axes, copies = distinct_axes(state, s)
    image, total, inside = space.operator([None for _ in species], integrals)(core), 0.0, 0.0
    for axis in axes:
        hole = OneHole(space, axis)
        fewer = hole.fewer
        for x in range(rows.shape[1]):
            local = fewer.operator([fields[u][..., x] if u in fields else None for u in species], {})
            total += fewer.norm(local(hole(core, rows[:, x]))) ** 2
        operator = fewer.operator([None for _ in species], integrals)
        for unit in np.eye(len(rows)):
            inside += fewer.norm(hole(image, unit) - operator(hole(core, unit))) ** 2
    two_body = 0.0
    for u, values in fields.items():
        density = seen_from(rho2, s, u)
        for x in range(rows.shape[1]):
            squared = values[..., x].conj().T @ values[..., x]
            two_body += (rows[:, x].conj() @ np.tensordot(density, squared) @ rows[:, x]).real
    total, inside = copies * total, copies * inside
    return total - inside - two_body, total + two_body + space.norm(image) * inside**0.5
