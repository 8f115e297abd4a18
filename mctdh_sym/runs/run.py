"""Running a job, and going on with one from its result file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from hamiltonians.errors import InputError
from mctdh_sym.jobs import Job, Stage, load_job, parse_job
from mctdh_sym.jobs.files import beside
from mctdh_sym.processes import jointly, working
from mctdh_sym.results.bundle import pack_state
from mctdh_sym.results.read import read_record
from mctdh_sym.results.record import JobSource, RunRecord
from mctdh_sym.results.result import Result, StageResult, load
from mctdh_sym.results.shared import SharedFile, claim_for
from mctdh_sym.results.source import result_path
from mctdh_sym.runs import CHECKPOINT_SECONDS, resume_advice
from mctdh_sym.runs.agreement import require_same_job
from mctdh_sym.runs.extension import plan_extension
from mctdh_sym.runs.legs import carry_on
from mctdh_sym.runs.progress import warn
from mctdh_sym.runs.recorder import Controls
from mctdh_sym.runs.signals import StopRequest, deferred_signals
from mctdh_sym.runs.single import require_room
from mctdh_sym.runs.versions import versions
from mctdh_sym.threads import thread_count

if TYPE_CHECKING:
    from mctdh_sym.state import State


@jointly("`run`")
def run(
    job: str | os.PathLike[str] | Job,
    output: str | os.PathLike[str] | None = None,
    *,
    set: Mapping[str, str | float] | None = None,
    force: bool = False,
    threads: int | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
) -> Result:
    """Carry out the stages of a job file, in order.

    A stage that does not converge gives a warning, and the run goes on; one that breaks down ends it.
    Neither raises: see `Result.converged`.

    Args:
        job: the path of the job file.
        output: the result file. Without it nothing is written, and all samples stay in memory. With it,
            SIGINT and SIGTERM take effect after a checkpoint, from which `resume` goes on.
        set: numbers or formulas that replace parameters of the job.
        force: replace an existing `output`, once the job has been validated.
        threads: the most threads to use; by default, the cores that this process may run on.
        checkpoint_every: the longest wall time between checkpoints, in seconds.
        progress: whether to draw a progress bar; by default, on a terminal.

    Raises:
        InputError: for a fault in the job or the arguments; no file has been touched.
        OSError: if a write fails; the file keeps its last checkpoint.

    Example:
        >>> import pathlib, mctdh_sym as ms
        >>> _ = pathlib.Path("trap.toml").write_text('''
        ... parameters.w = 1
        ... grid.x = { points = 48, min = -6, max = 6 }
        ... species.atoms = { statistics = "fermions", count = 2, orbitals = 2, potential = "(w*x)^2/2" }
        ... stage = [{ task = "relax" }]
        ... ''')
        >>> round(ms.run("trap.toml", set={"w": 2})["relax"].energy, 6)
        4.0
    """
    controls = _controls(threads, checkpoint_every, progress)
    output = None if output is None else result_path(output, "output")
    job = _validated(job, set or {}, output)
    require_same_job(job, output)
    if output is None:  # the job was checked for samples that go to a file
        for stage in job.stages:
            require_room(stage)
    initial, notes = initial_state(job)
    record = RunRecord(
        plan=tuple(stage.name for stage in job.stages),
        job=JobSource(job.text, job.overrides, job.files),
        initial=None if initial is None else pack_state(initial),
        warnings=tuple(dict.fromkeys((*job.warnings, *notes))),
        versions=versions(),
    )
    warn(record.warnings)
    if output is None:
        carry_on(record, job.stages, record, replace(controls, checkpoint_every=float("inf")))
        return Result(record)
    with _held(output, force) as (file, stop):
        return _write(file, output, record, job.stages, replace(controls, stop=stop))


@jointly("`resume`")
def resume(
    path: str | os.PathLike[str],
    *,
    time: float | None = None,
    threads: int | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
) -> Result:
    """Go on with a run from the last checkpoint in its file, which holds all that it needs.

    A run that has finished is returned as it is, unless `time` is given.

    Args:
        path: the result file.
        time: carry the last stage, a propagation, on to this time on its own clock.
        threads, checkpoint_every, progress: as for `run`.

    Raises:
        InputError: if the file is no result, if another run is writing it, or if `time` does not fit.
        OSError: if a write fails; the file keeps its last checkpoint.
    """
    controls = _controls(threads, checkpoint_every, progress)
    path = result_path(path)
    working().highest("the file to resume, or the time", path, time)
    record = read_record(path)
    if record.finished and time is None and not record.journaled:
        warn(Result(record).warnings)
        return Result(record, path)
    with _held(path, True) as (file, stop):
        file.require_closed()
        record = read_record(path, thorough=True)
        record.roll_back()
        stages = _stored_stages(record, path)
        if time is not None:
            plan_extension(record, stages[-1], time)
        _note_other_release(record)
        warn(Result(record).warnings)
        return _write(file, path, record, stages, replace(controls, stop=stop))


def _validated(
    job: str | os.PathLike[str] | Job,
    overrides: Mapping[str, str | float],
    output: str | os.PathLike[str] | None,
) -> Job:
    if isinstance(job, Job):
        if not overrides:
            return job
        return replace(parse_job(job.text, {**job.overrides, **overrides}, job.files), initial=job.initial)
    if not isinstance(job, str | os.PathLike):
        raise InputError(f"expected the path of a job file, got a {type(job).__name__}", "job")
    loaded = load_job(job, overrides)
    inputs = [Path(job), *(beside(Path(job).parent, name) for name in loaded.files)]
    if output is not None and os.path.realpath(output) in map(os.path.realpath, inputs):
        raise InputError("the job reads this file; choose another name for the result", str(output))
    return loaded


def _controls(threads: int | None, checkpoint_every: float, progress: bool | None) -> Controls:
    if (
        isinstance(checkpoint_every, bool)
        or not isinstance(checkpoint_every, Real)
        or not checkpoint_every >= 0
    ):
        raise InputError(
            f"expected a number of seconds, 0 or more, got {checkpoint_every!r}", "checkpoint_every"
        )
    return Controls(thread_count(threads), progress, float(checkpoint_every))


@contextmanager
def _held(path: Path, existing: bool) -> Iterator[tuple[SharedFile, StopRequest]]:
    """Hold the file and the signals. Whatever ends the run early is made to say what has been kept."""
    file = None
    try:
        with deferred_signals() as stop, claim_for(working(), path, existing=existing) as file:
            yield file, stop
    except BaseException as error:
        if isinstance(error, OSError) and error.filename is None:
            error.filename = str(path)
        if file is not None and file.written:
            advice = "" if isinstance(error, InputError) else f"; {resume_advice(path)}"
            error.add_note(f"{path} holds the run up to its last checkpoint{advice}.")
        raise


def _write(
    file: SharedFile, path: Path, record: RunRecord, stages: Sequence[Stage], controls: Controls
) -> Result:
    if record.finished:
        file.replace(record)
    else:
        with file.journal(record) as journal:
            carry_on(record, stages, journal, controls)
    return load(path)


def initial_state(job: Job) -> tuple[State | None, Sequence[str]]:
    """The state that the job asks to start from, fitted to its first stage."""
    from mctdh_sym.solvers.operations import transfer
    from mctdh_sym.solvers.resolution import orbital_warnings

    if job.initial is None:
        return job.initial_state(), orbital_warnings(job.stages[0].hamiltonian, job.initial_orbitals)
    try:
        other = load(job.initial.path)
        name = job.initial.stage or next(reversed(other.stages), "")
        if name not in other.stages:
            raise InputError(f"it has no stage {name!r}, only: {', '.join(other.stages) or 'none yet'}")
        state, notes = transfer(_with_gauge(other[name]), job.stages[0].hamiltonian)
    except InputError as error:
        cause = error.reason if error.key == str(job.initial.path) else error
        raise InputError(f"cannot start from {job.initial.path}: {cause}", "initial") from None
    if not other[name].converged:
        fault = (
            "did not converge" if other[name].finished else "is unfinished, so its last checkpoint is used"
        )
        notes.append(f"initial: stage {name} of {job.initial.path} {fault}")
    return state, notes


def _with_gauge(stage: StageResult) -> State:
    """The final state. Where the file does not store its gauge, that is the one of the file's own job."""
    from hamiltonians.gauge import gauge_at

    state = stage.state
    if state.gauge is not None or stage.task != "propagate" or stage.hamiltonian is None:
        return state
    return replace(state, gauge=gauge_at(stage.hamiltonian, stage.time))


def _stored_stages(record: RunRecord, path: Path) -> list[Stage]:
    if record.job is None:
        raise InputError(
            "it was saved from Python objects and holds no job; pass its state to `propagate`", str(path)
        )
    job = parse_job(record.job.text, record.job.overrides, record.job.files)
    return [stage for stage in job.stages if stage.name in record.plan]


def _note_other_release(record: RunRecord) -> None:
    before, now = record.versions.get("mctdh-sym"), versions()["mctdh-sym"]
    note = f"begun with mctdh-sym {before} and resumed with {now}"
    if before != now and not record.finished and note not in record.warnings:
        record.warnings += (note,)
