"""Steps that never divide by an occupation, for orbitals that are empty or nearly so."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mctdh_sym.fock.cuts import fragments
from mctdh_sym.solvers import outside, span
from mctdh_sym.solvers.scheme.paper_step import cavity_step, interaction_step, one_body_step
from mctdh_sym.solvers.system import System, matrix_elements, project_out
from mctdh_sym.solvers.tangent import density_root
from mctdh_sym.solvers.truncation.placement import missing_orbitals
from mctdh_sym.state import State

_GAIN = 1e3  # in an occupation after one step, for which an orbital is given up
_NOTHING = 1e-30  # an occupation that is rounding
_NUDGE = 1e-8  # of the core: a change whose square is lost in rounding


def place_empty_orbitals(
    system: System, state: State, occupations: Sequence[np.ndarray], t: float, h: float, amplitude: float
) -> tuple[State, float, float]:
    """Move the natural orbitals below an amplitude to where a step h would fill them far more.

    Returns the state, the relative amplitude dropped with the old orbitals, and the rate at which the
    amplitude in the new ones will grow.
    """
    dropped, rate, given, wanted = 0.0, 0.0, state, {}
    system, state = outside.whole(system, state)
    for s, values in enumerate(occupations):
        count, empty = len(values), int(np.count_nonzero(values < amplitude**2))
        if empty <= span.always_empty(system, [len(rows) for rows in state.orbitals], s):
            continue
        filled, lost = span.cut(state, s, count - empty)
        rows, weights = missing_orbitals(system, filled, t, s, empty)
        astray = np.linalg.norm(project_out(rows, state.orbitals[s]), axis=1) ** 2
        least = _GAIN * np.maximum(values[count - empty :], _NOTHING) / h**2
        if (weights * astray > least).any():
            state, dropped, wanted[s] = span.append_orbitals(filled, s, rows), dropped + lost, least
        rate = max(rate, float(np.sqrt(weights.max())))
    if wanted and _fill_faster(system, state, t, wanted):
        return outside.inner(system, state), dropped, rate
    return given, 0.0, rate


def _fill_faster(system: System, state: State, t: float, least: Mapping[int, np.ndarray]) -> bool:
    """Whether any of the last, empty orbitals of these species fills by more than `least` times t^2.

    The residual promises more than that, since it also holds pairs whose partner finds no orbital to go to.
    """
    space, core = state.space, state.normalized().amplitudes
    none = [np.zeros((len(rows), len(rows))) for rows in state.orbitals]
    image = space.operator(none, system.interaction(state.orbitals, t).integrals)(core)
    time = _NUDGE / (space.norm(image) or 1.0)
    densities = space.one_body_densities(core - 1j * time * image)
    for s, squares in least.items():
        # The last block of the root leaves out what only turns the occupied orbitals.
        root = density_root(densities[s], _NOTHING**2)[-len(squares) :, -len(squares) :]
        if (np.linalg.svd(root, compute_uv=False) ** 2 > squares * time**2).any():
            return True
    return False


def _paper_step(system: System, state: State, t0: float, t1: float) -> State:
    state = cavity_step(system, state, t0, t1)
    if not system.counted:
        return interaction_step(system, one_body_step(system, state, t0, t1), t0, t1)
    moved = [
        part.split_step(rows, t0, t1) for part, rows in zip(system.one_body, state.orbitals, strict=True)
    ]
    return outside.inner(
        system, interaction_step(*outside.whole(system, state.changed(orbitals=moved)), t0, t1)
    )


def distance(first: State, second: State) -> float:
    """|first - second| of close states in one space, without the cancellation in 2 - 2 Re <first|second>."""
    core, outside = second.amplitudes, 0.0
    for s, rho in enumerate(second.rho1):
        rows, others = first.orbitals[s], second.orbitals[s]
        values, rotation = span.resolving_rotation(rho, fragments(second.space.sectors[s]))
        if values[-1] < 1e-12 * values[0]:  # read small occupations where they are accurate
            rho = second.space.one_body_densities(
                second.space.transform(second.amplitudes, s, rotation.conj())
            )[s]
            rest = project_out(rotation @ others, rows)
        else:
            rest = project_out(others, rows)
        outside += abs(np.vdot(rest, rho @ rest))
        core = second.space.transform(core, s, matrix_elements(rows, others))
    return float(
        np.sqrt(
            first.space.norm(first.amplitudes - core) ** 2 + outside + abs(first.cavity - second.cavity) ** 2
        )
    )


class RobustStep:
    """Two half steps of the paper's scheme from t0 to t1, with a whole one to estimate their error."""

    order = 2
    error: float

    def __init__(self, system: System, state: State, t0: float, t1: float) -> None:
        self._system, self._start, self._t0, self._t1 = system, state, t0, t1
        self._end = self._halves(t1)
        if system.counted:  # the outer parts of two states cannot be compared, so a similar state stands in
            self.error = RobustStep(System(system.hamiltonian), outside.refilled(state), t0, t1).error
        else:
            self.error = distance(self._end, _paper_step(system, state, t0, t1)) / np.sqrt(state.weight)

    def _halves(self, t: float) -> State:
        middle = 0.5 * (self._t0 + t)
        return _paper_step(self._system, _paper_step(self._system, self._start, self._t0, middle), middle, t)

    def state(self, t: float) -> State:
        """The state at any time within the step."""
        return self._end if t == self._t1 else self._halves(t)
