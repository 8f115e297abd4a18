"""Keeping the core of many bosons as small as the state allows, and within the memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count

import numpy as np

from mctdh_sym.fock import FockSpace, Sector, cuts
from mctdh_sym.fock.joint import costs
from mctdh_sym.fock.window_transform import TooWideError
from mctdh_sym.solvers.compact import GAIN, narrower_orbitals
from mctdh_sym.state import State

# On the way to other orbitals a core may be so many times larger, or have so many configurations. It is held
# once there, and about twenty times in a step.
_DETOUR, _SHORT_DETOUR = 10, 10**6

_TURN_SHARE = 0.01  # of the amplitude at the limits, to which the turn is accurate

_TELLING = 10**5  # configurations; a smaller core is cheap to go on with, and may yet narrow
_HOPED = 0.8  # of the reach that is foreseen, so that no state which would fit is stopped

Guard = Callable[[Sequence[Sector]], None]
_guard: ContextVar[Guard | None] = ContextVar("guard", default=None)


@contextmanager
def guarded(guard: Guard) -> Iterator[None]:
    """Meanwhile ask `guard` before a core grows. It raises MemoryError if there is no room."""
    token = _guard.set(guard)
    try:
        yield
    finally:
        _guard.reset(token)


def require_room(space: FockSpace) -> None:
    if guard := _guard.get():
        guard(space.sectors)


def require_room_ahead(space: FockSpace, amplitude: float, last: float, tolerance: float) -> None:
    """Stop now if a joint cut that fits `amplitude` is bound to outgrow the memory on its way to `last`.

    Args:
        tolerance: of the relaxation, for which `last` is needed.
    """
    if not costs.costs_of(space) or space.size < _TELLING or not last < amplitude < 1:
        return

    def shortage(edge: float, share: float = 1.0) -> MemoryError | None:
        try:
            require_room(costs.widened(space, share * math.log(edge) / math.log(amplitude)))
        except MemoryError as error:
            return error
        return None

    if error := shortage(last, _HOPED):
        factors = (10.0**k for k in count(1))
        looser = next(
            factor for factor in factors if factor * last >= amplitude or not shortage(factor * last)
        )
        raise MemoryError(
            f"{error} That size is foreseen from the {space.size:.3g} so far. Try a tolerance of"
            f" {looser * tolerance:.0e}; the energy errs by about its square."
        )


def fitting_space(space: FockSpace, cores: Sequence[np.ndarray], amplitude: float, shrink: bool) -> FockSpace:
    """`cuts.fitting_space`, if there is room for it."""
    fit = cuts.fitting_space(space, cores, amplitude, shrink)
    if fit.size > space.size:
        require_room(fit)
    return fit


def fitted(state: State, amplitude: float) -> State:
    """The state with its limits moved out or in to where the amplitude is negligible."""
    return state.moved(fitting_space(state.space, [state.amplitudes], amplitude, shrink=True))


def narrowed(state: State, amplitude: float) -> State:
    """The same state, but for that amplitude, in other orbitals if those make its core much smaller."""
    for s in range(len(state.orbitals)):
        if (numbers := narrower_orbitals([state], s)) is None:
            continue
        with suppress(TooWideError):
            most = max(_DETOUR * state.space.size, _SHORT_DETOUR)
            space, core = state.space.turned(
                state.amplitudes, s, numbers.rotation.conj(), most, _TURN_SHARE * amplitude
            )
            orbitals = [numbers.rotation @ rows if u == s else rows for u, rows in enumerate(state.orbitals)]
            turned = state.changed(space=space, orbitals=orbitals, amplitudes=core)
            turned = turned.moved(cuts.fitting_space(space, [core], amplitude, shrink=True))
            if GAIN * turned.space.size < state.space.size:
                state = turned
    return state


def dropped(old: State, new: State) -> float:
    """The amplitude of `old` beyond the limits of `new`, in the same orbitals."""
    if new.space is old.space:
        return 0.0
    return old.space.norm(old.amplitudes - new.moved(old.space).amplitudes)
