"""What is known of a run, wherever it is kept.

A run is a sequence of *legs*: its stages in order, then one for each extension of the last stage.
A `RunRecord` is changed only by the five events of a `Sink`. A run in memory sends them to the record
itself; a run with a file sends them to the journal, and a reader replays them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from hamiltonians.bases import restored_basis
from hamiltonians.units import Units
from mctdh_sym.processes import Parts
from mctdh_sym.results.bundle import Bundle, Loader
from mctdh_sym.results.series import Block, Series
from mctdh_sym.results.source import Source


@dataclass(frozen=True)
class Heading:
    """What a stage is, known before it starts. `grid` is the stored form of a basis of the kind `basis`."""

    name: str
    task: str
    method: str | None
    grid: Mapping[str, Any]
    basis: str = "grid"

    @property
    def units(self) -> Units | None:
        return Units(**self.grid["units"]) if "units" in self.grid else None

    def domain(self) -> Any:
        """Where the particles live, such as a `Grid`."""
        return restored_basis(self.basis, self.grid).domain


@dataclass(frozen=True)
class Ending:
    """How a leg ended. Counts include the earlier legs of its stage.

    Attributes:
        values: the last sample's numbers as nested lists, by label; the time is among them.
    """

    values: Mapping[str, Any]
    converged: bool
    broke_down: bool
    steps: int
    seconds: float
    warnings: tuple[str, ...]
    details: Mapping[str, Any]


@dataclass(frozen=True)
class Mark:
    """How far a leg has come.

    Attributes:
        samples, states: how many the stage has recorded and kept.
        steps, seconds: those of this leg alone.
        time: that of the solver.
    """

    samples: int
    states: int
    steps: int = 0
    seconds: float = 0.0
    time: float = 0.0


@dataclass(frozen=True)
class Checkpoint:
    """The point from which the open leg goes on; without a snapshot, its start."""

    mark: Mark
    snapshot: Loader | None = None


@dataclass
class StageRecord:
    """A stage that has begun. `ending` and `state` are those of its last finished leg."""

    heading: Heading
    series: Series = field(default_factory=Series)
    kept: list[tuple[float, Loader]] = field(default_factory=list)
    ending: Ending | None = None
    state: Loader | None = None


@dataclass(frozen=True)
class JobSource:
    """All that it takes to read a job again."""

    text: str
    overrides: Mapping[str, str | float]
    files: Mapping[str, bytes]


class Sink(Protocol):
    """Takes the events of a run, in the order begin, (samples | keep | save)*, end."""

    def begin(self, heading: Heading) -> None:
        """Open a leg: a new stage, or an extension of the last one."""

    def samples(self, rows: np.ndarray) -> None:
        """Add samples, a structured array that the caller will overwrite."""

    def keep(self, time: float, state: Bundle) -> None:
        """Keep the state of a sample."""

    def save(self, mark: Mark, snapshot: Bundle) -> None:
        """Take a checkpoint."""

    def end(self, ending: Ending, state: Bundle) -> None:
        """Close the leg."""


@dataclass
class RunRecord:
    """A run, finished or not.

    Attributes:
        plan: the names of all its stages, begun or not.
        extensions: the later times to which the last stage is carried on.
        job: None for a calculation made from Python objects.
        initial: the state that the first stage starts from, if it was given one.
        warnings: those that belong to no stage.
        legs_done: how many legs have ended.
        checkpoint: present exactly while a leg is open.
        journaled: whether it was read from a file that has a journal behind its image.
        source: the file that it was read from, which may also hold a user's own data.
        joint: whether it was made or read by several processes, which then share its large cores.
    """

    plan: tuple[str, ...]
    extensions: tuple[float, ...] = ()
    job: JobSource | None = None
    initial: Loader | None = None
    warnings: tuple[str, ...] = ()
    versions: Mapping[str, str] = field(default_factory=dict)
    stages: list[StageRecord] = field(default_factory=list)
    legs_done: int = 0
    checkpoint: Checkpoint | None = None
    journaled: bool = False
    source: Source | None = None
    joint: bool = False

    @property
    def legs(self) -> tuple[str, ...]:
        """The name of each leg's stage."""
        return self.plan + self.plan[-1:] * len(self.extensions)

    @property
    def broke_down(self) -> bool:
        """Whether a stage broke down, which ends the run."""
        return any(stage.ending is not None and stage.ending.broke_down for stage in self.stages)

    @property
    def finished(self) -> bool:
        """Whether there is nothing left to resume."""
        return self.legs_done == len(self.legs) or self.broke_down

    @property
    def parts(self) -> list[Parts]:
        """The arrays in memory that are spread over processes."""
        states = [self.initial, self.checkpoint and self.checkpoint.snapshot]
        for stage in self.stages:
            states += [stage.state, *(state for _, state in stage.kept)]
        return [parts for state in states if isinstance(state, Bundle) for parts in state.parts]

    def state_before(self, index: int) -> Loader | None:
        """The state that a stage was handed."""
        return self.stages[index - 1].state if index else self.initial

    def roll_back(self) -> None:
        """Forget what was recorded after the checkpoint; a resumed solver emits it again."""
        if self.checkpoint is not None:
            self.stages[-1].series.cut(self.checkpoint.mark.samples)
            del self.stages[-1].kept[self.checkpoint.mark.states :]

    def begin(self, heading: Heading) -> None:
        if len(self.stages) < len(self.plan):
            self.stages.append(StageRecord(heading))
        self.checkpoint = Checkpoint(Mark(len(self.stages[-1].series), len(self.stages[-1].kept)))

    def samples(self, rows: np.ndarray) -> None:
        self.stages[-1].series.append(rows.dtype, Block(len(rows), rows.copy().__getitem__))

    def keep(self, time: float, state: Loader) -> None:
        self.stages[-1].kept.append((time, state))

    def save(self, mark: Mark, snapshot: Loader) -> None:
        self.checkpoint = Checkpoint(mark, snapshot)

    def end(self, ending: Ending, state: Loader) -> None:
        self.stages[-1].ending = ending
        self.stages[-1].state = state
        self.legs_done += 1
        self.checkpoint = None


def ending_from(facts: Mapping[str, Any]) -> Ending:
    """An ending that has been through JSON."""
    return Ending(**{**facts, "warnings": tuple(facts["warnings"])})
