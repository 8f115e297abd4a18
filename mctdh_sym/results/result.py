"""Results as users meet them: the same objects from a run in memory and from a file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.processes import jointly
from mctdh_sym.results.bundle import FOUND, Loader, state_for_user
from mctdh_sym.results.record import RunRecord
from mctdh_sym.results.series import TIME, label, path_of
from mctdh_sym.results.source import result_path
from mctdh_sym.results.summary import end_values, nested, stage_table, strict

if TYPE_CHECKING:
    from hamiltonians import Grid, Hamiltonian
    from mctdh_sym.analysis import Modes
    from mctdh_sym.state import State

NO_ERROR_ESTIMATE = (
    "no estimate of the truncation error: error_estimate was false, as it is by default on a sphere and"
    " always with closed orbitals; `mctdh-sym converge` tests the number of active orbitals"
)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result file, also one whose run is still going or was killed.

    The result is the file as it is now. Series and states are read when they are first wanted.

    Args:
        path: of the file.

    Raises:
        InputError: if the file is missing, truncated, damaged, not a result, or of a later format.
    """
    from mctdh_sym.results.read import read_record

    path = result_path(path)
    return Result(read_record(path), path)


class StageResult:
    """What one stage produced. `relax` and `propagate` return one, and a `Result` holds several.

    Args:
        run: the stored run. The verbs supply this and the next two arguments.
        index: the place of the stage in it.
        hamiltonian: a function that gives the stage's Hamiltonian, or None.

    Attributes:
        name: the stage's name in the job; its task, for a stage run from Python.
        task: "relax", "propagate", "kick", "apply" or "response".
        method: the method of a relaxation or a propagation, else None.
    """

    def __init__(self, run: RunRecord, index: int, hamiltonian: Callable[[], Hamiltonian | None]) -> None:
        self._run, self._index, self._hamiltonian = run, index, hamiltonian
        self._stage = run.stages[index]
        self._checkpoint = run.checkpoint if index == len(run.stages) - 1 else None
        self._ending = self._stage.ending if self._checkpoint is None else None
        self.name = self._stage.heading.name
        self.task = self._stage.heading.task
        self.method = self._stage.heading.method

    @property
    def finished(self) -> bool:
        """Whether the stage has ended, well or badly."""
        return self._ending is not None

    @property
    def converged(self) -> bool:
        """Whether the stage reached its tolerance, or its final time."""
        return self._ending is not None and self._ending.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user has to know, including why the stage did not converge."""
        return () if self._stage.ending is None else self._stage.ending.warnings

    @property
    def energy(self) -> float:
        """<H(t)> of the normalised state at the end, or at the latest sample; NaN before the first."""
        return float(self._values.get("energy", np.nan))

    @cached_property
    def state(self) -> State:
        """The final state; the last good one after a breakdown; the last checkpoint's if unfinished."""
        stored = (self._checkpoint and self._checkpoint.snapshot) or self._stage.state
        if stored is None:
            raise InputError(
                "it has no state yet: its first checkpoint is still to come", f"stage {self.name}"
            )
        return state_for_user(stored, self._run.joint)

    @cached_property
    def modes(self) -> Modes:
        """What a finished `response` stage found."""
        from mctdh_sym.analysis import Modes

        stored = self._stage.state().arrays if self._stage.state else {}
        found = {name.removeprefix(FOUND): array for name, array in stored.items() if name.startswith(FOUND)}
        if "frequencies" not in found:
            raise InputError('only a finished stage with task = "response" has modes', f"stage {self.name}")
        return Modes(self.state, found)

    @property
    def time(self) -> float:
        """The time of `state`."""
        if self._checkpoint is not None and self._checkpoint.snapshot is not None:
            return self._checkpoint.mark.time
        return 0.0 if self._stage.ending is None else float(self._stage.ending.values[TIME])

    @cached_property
    def grid(self) -> Grid:
        """The grid of the states and of the density series."""
        return self._stage.heading.domain()

    @property
    def hamiltonian(self) -> Hamiltonian | None:
        """The stage's Hamiltonian; None in a file that was saved from Python objects."""
        return self._hamiltonian()

    @property
    def times(self) -> np.ndarray:
        """The times of the samples: real or imaginary, or the iteration count of a minimisation."""
        return self._stage.series.column(TIME)

    @property
    def series_names(self) -> tuple[tuple[str, ...], ...]:
        """The arguments that `series` takes, such as ``("energy",)`` and ``("occupations", "atoms")``."""
        return tuple(path_of(name) for name in self._stage.series.labels if name != TIME)

    def series(self, *path: str) -> np.ndarray:
        """A recorded quantity, as a new array of shape ``(len(times), ...)``.

        Args:
            path: the quantity, then the name of its species or observable, which may be left out where
                there is only one: ``series("energy")``, ``series("observables", "x2")``.
        """
        if not all(isinstance(part, str) for part in path):
            raise InputError(f'expected names, as in series("observables", "x2"), got {path!r}', "path")
        names = self.series_names
        found = [name for name in names if path and label(path) in (label(name), name[0])]
        if len(found) != 1:
            problem = "is ambiguous" if found else "was not recorded"
            if names and self.task == "propagate" and path in (("error_bound",), ("residual",)):
                raise InputError(f"has {NO_ERROR_ESTIMATE}", f"stage {self.name}")
            choice = ", ".join(map(label, found or names)) or "none yet"
            raise InputError(f"{label(path)!r} {problem}; the series are: {choice}", f"stage {self.name}")
        return self._stage.series.column(label(found[0]))

    @property
    def states(self) -> Sequence[State]:
        """The states that `keep_states` asked for, each read when it is indexed."""
        return _States([state for _, state in self._stage.kept], self._run.joint)

    @property
    def state_times(self) -> np.ndarray:
        """The times of `states`."""
        return np.array([time for time, _ in self._stage.kept], float)

    def summary(self) -> dict[str, Any]:
        """The values at the end of the stage, as plain data. A number that is not finite is None."""
        summary = nested(self._values)
        if self.task == "propagate" and TIME in self._values:
            summary[TIME] = self._values[TIME]
        done, going = self._stage.ending, None if self._checkpoint is None else self._checkpoint.mark
        steps = sum(part.steps for part in (done, going) if part is not None)
        seconds = sum(part.seconds for part in (done, going) if part is not None)
        summary.update(converged=self.converged, steps=steps, seconds=seconds)
        if self._ending is None:
            summary["unfinished"] = True
        else:
            for name, value in self._ending.details.items():
                group, _, key = name.rpartition(".")
                (summary.setdefault(group, {}) if group else summary).setdefault(key, value)
            if self._ending.broke_down:
                summary["broke_down"] = True
        return strict(summary)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write this stage as a result file of its own; `force` replaces an existing file."""
        run = self._run
        extensions = run.extensions if self.name == run.plan[-1] else ()
        alone = replace(
            run,
            plan=(self.name,),
            extensions=extensions,
            initial=run.state_before(self._index),
            stages=[self._stage],
            legs_done=min(run.legs_done - self._index, 1 + len(extensions)),
            checkpoint=self._checkpoint,
        )
        Result(alone).save(path, force=force)

    def __repr__(self) -> str:
        return "\n".join([self._table(), *(f"warning: {text}" for text in self.warnings)])

    def _table(self) -> str:
        kind = ", ".join(filter(None, (self.task if self.task != self.name else None, self.method)))
        return stage_table(
            f"{self.name} ({kind})" if kind else self.name, self.summary(), self._stage.heading.units
        )

    @cached_property
    def _values(self) -> dict[str, Any]:
        return end_values(self._stage.series.last()) if self._ending is None else dict(self._ending.values)


class Result:
    """What a job produced: ``result["ground"]`` is a stage, and printing it gives a table.

    Args:
        record: the stored run. `run`, `resume` and `load` supply it.

    Attributes:
        stages: the stages that have begun, by name, in order.
        path: the file that holds the result; None for one in memory.
    """

    def __init__(self, record: RunRecord, path: Path | None = None) -> None:
        self._record = record
        self.path = path
        hamiltonians = _Hamiltonians(record)
        self.stages = {
            stage.heading.name: StageResult(record, index, partial(hamiltonians.get, stage.heading.name))
            for index, stage in enumerate(record.stages)
        }

    def __getitem__(self, name: str) -> StageResult:
        if name not in self.stages:
            raise KeyError(f"there is no stage {name!r}; the result has: {', '.join(self.stages) or 'none'}")
        return self.stages[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.stages)

    @property
    def finished(self) -> bool:
        """Whether the run has ended, well or badly; if not, it is still going or can be resumed."""
        return self._record.finished

    @property
    def converged(self) -> bool:
        """Whether every stage of the job has ended and converged."""
        return self.finished and all(stage.converged for stage in self.stages.values())

    @property
    def state(self) -> State:
        """The state of the last stage that has begun."""
        if not self.stages:
            raise InputError("it has no state yet: no stage has begun", str(self.path))
        return list(self.stages.values())[-1].state

    @property
    def warnings(self) -> tuple[str, ...]:
        """The job's warnings, then those of each stage after its name."""
        of_stages = (f"{name}: {text}" for name, stage in self.stages.items() for text in stage.warnings)
        return (*self._record.warnings, *of_stages)

    @property
    def job_text(self) -> str | None:
        """The job file as it was run; None for a calculation made from Python objects."""
        return None if self._record.job is None else self._record.job.text

    @property
    def overrides(self) -> dict[str, str | float]:
        """The parameters that were set from outside the job file."""
        return {} if self._record.job is None else dict(self._record.job.overrides)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of this package, Python and the numerical libraries that began the run."""
        return dict(self._record.versions)

    def summary(self) -> dict[str, Any]:
        """What ``--json`` prints: each stage's summary, the warnings, and any stages still `unfinished`."""
        stages = {name: stage.summary() for name, stage in self.stages.items()}
        summary: dict[str, Any] = {"stages": stages, "warnings": list(self.warnings)}
        if units := self._record.stages and self._record.stages[0].heading.units:
            summary["units"] = {**asdict(units), "energy": units.energy, "hbar": units.hbar}
        if left := self._record.legs[self._record.legs_done :]:
            summary["unfinished"] = list(dict.fromkeys(left))
        return summary

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write a result file; `force` replaces an existing one."""
        from mctdh_sym.results.shared import claim_for

        with jointly("`save`", path) as team, claim_for(team, result_path(path), existing=force) as file:
            file.replace(self._record)

    def __repr__(self) -> str:
        return "\n".join([stages_table(self), *(f"warning: {text}" for text in self.warnings)])


def stages_table(result: Result) -> str:
    """The printed form of a result, without its warnings."""
    waiting = [f"{name}: not begun" for name in result._record.plan if name not in result.stages]
    return "\n".join([*(stage._table() for stage in result.stages.values()), *waiting])


class _Hamiltonians:
    """Reads the stored job once, when the first of its Hamiltonians is wanted."""

    def __init__(self, record: RunRecord) -> None:
        self._job = record.job

    def get(self, stage: str) -> Hamiltonian | None:
        return self._by_stage.get(stage)

    @cached_property
    def _by_stage(self) -> dict[str, Hamiltonian]:
        if self._job is None:
            return {}
        from mctdh_sym.jobs import parse_job

        job = parse_job(self._job.text, self._job.overrides, self._job.files, to_run=False)
        return {stage.name: stage.hamiltonian for stage in job.stages}


class _States(Sequence["State"]):
    def __init__(self, stored: list[Loader], joint: bool) -> None:
        self._stored, self._joint = stored, joint

    def __len__(self) -> int:
        return len(self._stored)

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> _States: ...
    def __getitem__(self, index: int | slice) -> State | _States:
        if isinstance(index, slice):
            return _States(self._stored[index], self._joint)
        return state_for_user(self._stored[index], self._joint)

    def __repr__(self) -> str:
        return f"<{len(self)} states>"
