"""Doing the legs that a record still lacks, and telling a sink what comes of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hamiltonians.errors import InputError
from mctdh_sym.jobs.job import Stage
from mctdh_sym.jobs.memory import growth_guard
from mctdh_sym.results.bundle import Loader, pack_state, unpack_snapshot, unpack_state
from mctdh_sym.results.record import Checkpoint, Ending, Heading, Mark, RunRecord, Sink
from mctdh_sym.results.series import TIME, label
from mctdh_sym.results.summary import end_values, plain
from mctdh_sym.runs.extension import Joint, extended, joined
from mctdh_sym.runs.progress import progress_bar, warn
from mctdh_sym.runs.recorder import Controls, Recorder
from mctdh_sym.runs.signals import Stopped
from mctdh_sym.solvers.protocol import Outcome
from mctdh_sym.solvers.settings import most_orbitals
from mctdh_sym.state import State
from mctdh_sym.threads import limited_threads


@dataclass(frozen=True)
class _Start:
    """What a leg begins with.

    Attributes:
        state: the final state of the leg before, or the run's initial state.
        origin: the state that the leg's stage was handed.
        earlier: the ending of the stage so far, if the leg extends it.
        mark: the stage's counts of samples and kept states so far.
    """

    state: Loader | None
    origin: Loader | None
    earlier: Ending | None = None
    mark: Mark = Mark(0, 0)  # noqa: RUF009 (frozen)


def carry_on(record: RunRecord, stages: Sequence[Stage], sink: Sink, controls: Controls) -> None:
    """Run to the end, to a breakdown, or to a request to stop.

    `record` has been rolled back, and `stages` are those of its plan. Nothing is kept here but the states
    that the next leg needs; the sink may be the record itself. Call it within `jointly`.
    """
    starts = (None, *record.extensions)
    legs = [*stages, *(extended(stages[-1], *span) for span in zip(starts, record.extensions, strict=False))]
    start, checkpoint = _where_it_stands(record), record.checkpoint
    for number in range(record.legs_done, len(legs)):
        if controls.stop.agreed():
            return
        stage = legs[number]
        if number < len(stages):
            start = _Start(start.state, start.state)
        if checkpoint is None:
            sink.begin(_heading(stage))
        try:
            start = _do_leg(stage, start, checkpoint or Checkpoint(start.mark), sink, controls)
        except Stopped:
            return
        checkpoint = None
        if start.earlier is not None and start.earlier.broke_down:
            return


def _where_it_stands(record: RunRecord) -> _Start:
    if not record.legs_done:
        return _Start(record.initial, record.initial)
    index = min(record.legs_done, len(record.plan)) - 1
    stage = record.stages[index]
    return _Start(
        stage.state, record.state_before(index), stage.ending, Mark(len(stage.series), len(stage.kept))
    )


def _heading(stage: Stage) -> Heading:
    basis = stage.hamiltonian.basis
    return Heading(stage.name, stage.task.name, stage.task.method_name, basis.stored(), basis.kind)


def _do_leg(stage: Stage, start: _Start, checkpoint: Checkpoint, sink: Sink, controls: Controls) -> _Start:
    from mctdh_sym.solvers.depletion import guarded
    from mctdh_sym.solvers.stage import solve

    task, hamiltonian = stage.task, stage.hamiltonian
    times = task.times
    span = (times[0], times[-1]) if len(times) else None
    with (
        limited_threads(controls.threads, hamiltonian.basis.size, max(map(most_orbitals, stage.orbitals))),
        guarded(growth_guard(hamiltonian, task, stage.orbitals)),
        progress_bar(stage.name, controls.progress, resumed=checkpoint.snapshot is not None) as progress,
    ):
        state, notes = _fitted(start.state, stage)
        origin = None if start.earlier is None else _fitted(start.origin, stage)[0]
        snapshot = None if checkpoint.snapshot is None else unpack_snapshot(checkpoint.snapshot())
        recorder = Recorder(sink, checkpoint.mark, controls, progress, stage.keep_states, span)
        joint = None if start.earlier is None else Joint(recorder, start.earlier)
        monitor = joint or recorder
        with recorder.stoppable():
            outcome = solve(
                hamiltonian, task, stage.orbitals, state, stage.observables, monitor, snapshot, origin
            )
        seconds = recorder.seconds
    recorder.flush()

    if joint is not None:
        outcome = replace(outcome, final=joint.shifted(outcome.final))
    ending = leg_ending = _ending(outcome, seconds, notes)
    if start.earlier is not None:
        ending = joined(start.earlier, ending)
    final = pack_state(outcome.state, outcome.arrays)
    sink.end(ending, final)
    # Only now: a user may have made warnings into errors.
    warn(f"{stage.name}: {text}" for text in leg_ending.warnings)
    return _Start(final, start.origin, ending, Mark(*recorder.counts))


def _fitted(stored: Loader | None, stage: Stage) -> tuple[State | None, tuple[str, ...]]:
    """A state on the stage's grid, which a `set` may have changed."""
    from mctdh_sym.solvers.operations import transfer

    state = None if stored is None else unpack_state(stored())
    if state is None or state.grid == stage.hamiltonian.grid:
        return state, ()
    try:
        state, notes = transfer(state, stage.hamiltonian)
    except InputError as error:
        raise InputError(error.reason, f"stage {stage.name}") from None
    return state, tuple(notes)


def _ending(outcome: Outcome, seconds: float, notes: tuple[str, ...]) -> Ending:
    values = {TIME: float(outcome.final.time), **{label(path): v for path, v in outcome.final.values.items()}}
    return Ending(
        values=end_values(values),
        converged=bool(outcome.converged) and not outcome.broke_down,
        broke_down=bool(outcome.broke_down),
        steps=int(outcome.steps),
        seconds=seconds,
        warnings=tuple(dict.fromkeys((*notes, *outcome.warnings))),
        details=plain(outcome.details),
    )
