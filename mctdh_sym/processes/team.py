"""The processes of a calculation, and which of them are at work together now."""

from __future__ import annotations

import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, NoReturn

from mctdh_sym.launcher import SWITCH, Launch, launch
from mctdh_sym.processes.interface import Team

if TYPE_CHECKING:
    from mctdh_sym.processes.mpi import MpiTeam

_BAD_INPUT = 2  # the exit status
_HEAD_START_SECONDS = 2.0  # for the message of the first process, which a launcher may kill as another fails

ALONE = Team()
_now: ContextVar[tuple[Team, bool]] = ContextVar("team", default=(ALONE, False))


def world() -> Team:
    """All processes that were started together. Ends the program if they cannot reach each other.

    A thread that a script has started is alone, since threads would not keep the order of the operations.
    """
    if (place := launch()) is None or threading.current_thread() is not threading.main_thread():
        return ALONE
    try:
        team = _connected()
    except (ImportError, RuntimeError) as error:  # mpi4py raises the second if it finds no MPI
        reason = str(error).partition("\n")[0]
        _refuse(place, f"mpi4py cannot be loaded ({reason}). Install it with `pip install mpi4py`")
    if team.size == 1:
        _refuse(
            place,
            "MPI sees each alone. Use the mpiexec of the MPI that mpi4py loads (`python -m mpi4py"
            " --mpi-lib-version` names it), or give srun the --mpi=pmi2 or --mpi=pmix that it needs",
        )
    return team


@cache
def _connected() -> MpiTeam:
    from mctdh_sym.processes.mpi import MpiTeam

    return MpiTeam()


def _refuse(place: Launch, problem: str) -> NoReturn:
    if place.rank:
        time.sleep(_HEAD_START_SECONDS)
    else:
        advice = f"To give each a calculation of its own, set {SWITCH}=0"
        print(f"Error: started as {place.size} processes, but {problem}. {advice}.", file=sys.stderr)
    raise SystemExit(_BAD_INPUT)


def leave() -> None:
    """At the end of a launched process: see to it that no other waits for this one."""
    if launch() or _connected.cache_info().currsize:
        with suppress(ImportError, RuntimeError):
            _connected().leave()


@contextmanager
def working_as(team: Team, spread: bool = False) -> Iterator[None]:
    """Meanwhile share out large work among a team; with `spread`, large cores too."""
    token = _now.set((team, spread and team.size > 1))
    try:
        yield
    finally:
        _now.reset(token)


@contextmanager
def jointly(call: str, *arguments: object) -> Iterator[Team]:
    """Around a user's call. All processes make it, work as one, and raise the same error; the first warns.

    Args:
        call: its name, for messages.
        arguments: what has to be the same on all, by its `repr`.
    """
    team = world() if _now.get(None) is None else working()
    with ExitStack() as stack:
        stack.enter_context(team.together(f"a call of {call}", *arguments))
        stack.enter_context(working_as(team, spread=True))
        if team.rank:  # they are still issued, for a filter or a record to act alike everywhere
            stack.callback(setattr, warnings, "formatwarning", warnings.formatwarning)
            warnings.formatwarning = lambda *_warning, **_named: ""
        yield team


def in_company() -> bool:
    """Whether a user's call would now be made `jointly` by several. Finding out takes no MPI."""
    return launch() is not None if _now.get(None) is None else working().size > 1


def working() -> Team:
    """The team that shares the work now. Outside a solver, each process is on its own."""
    return _now.get()[0]


def spreading() -> Team:
    """The team over which large cores are to be spread."""
    team, spread = _now.get()
    return team if spread else ALONE
