"""One result file for a team. The first process writes it, and the others hand over their parts of cores."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.processes import Parts, Team, by_first
from mctdh_sym.results.bundle import Bundle
from mctdh_sym.results.file import claim, lock_of
from mctdh_sym.results.record import Ending, Heading, Mark, RunRecord, Sink
from mctdh_sym.results.source import look_again


class _Shared:
    """Stands on every process for a `target` that only the first has."""

    def __init__(self, team: Team, target: Any) -> None:
        self._team, self._target = team, target


class SharedSink(_Shared):
    """A journal."""

    def begin(self, heading: Heading) -> None:
        by_first(self._team, lambda: self._target.begin(heading))

    def samples(self, rows: np.ndarray) -> None:
        if self._target is not None:  # with no meeting, so that each may flush when it likes
            self._target.samples(rows)

    def keep(self, time: float, state: Bundle) -> None:
        by_first(self._team, lambda: self._target.keep(time, state), state.parts)

    def save(self, mark: Mark, snapshot: Bundle) -> None:
        by_first(self._team, lambda: self._target.save(mark, snapshot), snapshot.parts)

    def end(self, ending: Ending, state: Bundle) -> None:
        by_first(self._team, lambda: self._target.end(ending, state), state.parts)


class SharedFile(_Shared):
    """A `ResultFile`."""

    @property
    def written(self) -> bool:
        """Known only to the first process, which is the one to speak of it."""
        return self._target is not None and self._target.written

    def require_closed(self) -> None:
        by_first(self._team, lambda: self._target.require_closed())

    def replace(self, record: RunRecord) -> None:
        by_first(self._team, lambda: self._target.replace(record), record.parts)

    @contextmanager
    def journal(self, record: RunRecord) -> Iterator[Sink]:
        with _entered_by_first(self._team, lambda: self._target.journal(record), record.parts) as journal:
            yield SharedSink(self._team, journal)


@contextmanager
def claim_for(team: Team, path: Path, *, existing: bool) -> Iterator[SharedFile]:
    """`claim` for all processes. They have to see the file, since each reads its own part of a core."""
    with _entered_by_first(team, lambda: claim(path, existing=existing)) as file:
        if team.rank:
            look_again(path)
            if not lock_of(path).exists():
                raise InputError(
                    "not all processes see this folder; use a file system that their machines share",
                    str(path),
                )
        yield SharedFile(team, file)


@contextmanager
def _entered_by_first(
    team: Team, context: Callable[[], AbstractContextManager], parts: Sequence[Parts] = ()
) -> Iterator[Any]:
    with ExitStack() as stack:
        entered = by_first(team, lambda: stack.enter_context(context()), parts)
        with team.together("writing a result"):
            yield entered
        by_first(team, stack.close)
