"""A step of the paper's scheme: the one-body split step, then Algorithm 2 for the interaction.

In imaginary time both use H(0), and the norm of their result means nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mctdh_sym.fock import FockSpace
from mctdh_sym.fock.counting import is_large
from mctdh_sym.fock.cuts import fragments
from mctdh_sym.lowrank.algorithm import symmetric_step
from mctdh_sym.processes import ALONE
from mctdh_sym.solvers.scheme.flow import Flow
from mctdh_sym.solvers.scheme.large_substeps import LargeSubsteps
from mctdh_sym.solvers.scheme.substeps import PackedSubsteps
from mctdh_sym.solvers.system import System
from mctdh_sym.state import State

KRYLOV_TOLERANCE = 1e-12

Factors = tuple[np.ndarray, Sequence[np.ndarray]]  # the core, and the orbitals of each species


def split(
    problem: PackedSubsteps, core: np.ndarray, orbitals: Sequence[np.ndarray], t0: float, t1: float
) -> Factors:
    """The split step on every particle. Where it is not unitary, the core takes up the factor R of a QR."""
    imaginary, moved = problem.flow.imaginary, []
    for s, part in enumerate(problem.flow.system.one_body):
        rows = problem.flow.split_step(s, orbitals[s], t0, t1)
        if imaginary or part.absorbs:
            rows, r, _ = problem.orthonormalize(rows)
            if imaginary:  # the N-th power of a common factor could leave the range of a float
                r *= 1 / max(map(abs, r.diagonal().tolist()))
            core = problem.transform(core, s, r)
        moved.append(rows)
    return core, moved


def interact(
    problem: PackedSubsteps, core: np.ndarray, orbitals: Sequence[np.ndarray], t0: float, t1: float
) -> Factors:
    """Algorithm 2 for the interaction."""
    if not problem.flow.system.pairs:
        return core, orbitals
    core, orbitals = problem.ready(core, orbitals)
    bases = [rows.T for rows in orbitals]
    problem.begin(bases, t0, t1)
    core, bases = symmetric_step(problem, core, bases, t0, t1)
    return core, [basis.T for basis in bases]


def _goes_hole_by_hole(space: FockSpace) -> bool:
    """That takes natural orbitals, which would spread fragments."""
    return is_large(space.sectors) and not any(map(fragments, space.sectors))


def packed_substeps(flow: Flow, space: FockSpace) -> PackedSubsteps:
    """Those that suit the size of the core."""
    return (LargeSubsteps if _goes_hole_by_hole(space) else PackedSubsteps)(flow, space)


def cavity_step(system: System, state: State, t0: float, t1: float) -> State:
    """The coupling to a cavity, if there is one, as a further factor of the splitting."""
    if system.cavity is None:
        return state
    field, orbitals = system.cavity.step(state.cavity, state.orbitals, state.normalized().rho1, t0, t1)
    return state.changed(orbitals=orbitals, cavity=field)


def working_type(system: System, state: State, imaginary: bool) -> np.dtype:
    """Real where the step keeps a state real."""
    return state.amplitudes.dtype if imaginary and system.is_real(0.0) else np.dtype(complex)


def one_body_step(system: System, state: State, t0: float, t1: float, imaginary: bool = False) -> State:
    """`split`, on a state."""
    dtype = working_type(system, state, imaginary)
    problem, state = PackedSubsteps(Flow(system, imaginary, KRYLOV_TOLERANCE), state.space), state.cast(dtype)
    core, orbitals = split(problem, state.amplitudes, state.orbitals, t0, t1)
    return state.changed(orbitals=orbitals, amplitudes=core).cast(dtype)


def interaction_step(
    system: System,
    state: State,
    t0: float,
    t1: float,
    imaginary: bool = False,
    tolerance: float = KRYLOV_TOLERANCE,
) -> State:
    """`interact`, on a state. With a depletion cut, what the change of basis moves beyond it is lost."""
    dtype = working_type(system, state, imaginary)
    team = state.space.team
    state = (state if _goes_hole_by_hole(state.space) else state.on(ALONE)).cast(dtype)
    problem = packed_substeps(Flow(system, imaginary, tolerance), state.space)
    core, orbitals = interact(problem, state.amplitudes, state.orbitals, t0, t1)
    return state.changed(orbitals=orbitals, amplitudes=core).cast(dtype).on(team)
