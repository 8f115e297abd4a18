"""How many digits of a job's results stand, and what limits them."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.jobs.memory import require_memory
from mctdh_sym.jobs.reader import load_job
from mctdh_sym.results.result import Result, StageResult
from mctdh_sym.runs.progress import warn
from mctdh_sym.runs.run import run
from mctdh_sym.solvers.settings import Relax
from mctdh_sym.studies import refinements
from mctdh_sym.studies.quantities import Key, flat_name, leaves
from mctdh_sym.studies.refinements import RESOLUTION
from mctdh_sym.studies.table import aligned
from mctdh_sym.threads import thread_count

_ADVICE = {
    "tolerance": "lower the tolerance or the step, or relax for longer",
    "orbitals": "raise the number of orbitals",
    "grid": "raise the number of grid points",
    "box": "enlarge the box, at the same spacing",
}
_COMPARED = ("energy", "norm", "observables", "occupations")


@dataclass(frozen=True)
class Convergence:
    """The outcome of a convergence check; printing it gives a table.

    Attributes:
        limited_by: "orbitals", "grid", "box" or "tolerance": the refinement that changed the results most.
            None if the job broke down, or no refinement could be run.
        results: for each STAGE.quantity, its `value` in the job as it stands, the `changes` by each
            refinement, their sum as its `uncertainty`, and the significant `digits` that this leaves.
        refinements: what each refinement that was run changed, in words.
        untested: why a refinement could not be run. The digits then leave its error out.
        converged: whether every stage of the job itself converged.
    """

    limited_by: str | None
    results: dict[str, dict[str, Any]]
    refinements: dict[str, str]
    untested: dict[str, str]
    converged: bool
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {**vars(self), "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        if self.limited_by is None:
            return "No digits are established: there was no finer run to compare with."
        rows = [["result", "value", "digits", *self.refinements]]
        for name, entry in self.results.items():
            changes = (f"{entry['changes'][cause]:.1e}" for cause in self.refinements)
            rows.append([name, f"{entry['value']:.12g}", str(entry["digits"]), *changes])
        legend = [[cause, change] for cause, change in self.refinements.items()]
        legend += [[cause, f"NOT TESTED: {reason}"] for cause, reason in self.untested.items()]
        verdict = f"Limited by {self.limited_by}: for more digits, {_ADVICE[self.limited_by]}."
        if all(sum(entry["changes"].values()) < entry["uncertainty"] for entry in self.results.values()):
            verdict = "No refinement that was run changed a result by more than this check can resolve."
        return "\n".join(
            [*aligned(rows), "", "The columns on the right are the changes by", *aligned(legend), "", verdict]
        )


def converge(
    job: str | os.PathLike[str],
    *,
    set: Mapping[str, str | float] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Run a job file, then again with a tighter tolerance, more orbitals, a finer grid and a larger box.

    The last three keep the tighter tolerance and are compared with that run, so that each difference has
    one cause. A difference estimates an error and does not bound it. No file is written.

    Args:
        job: the path of the job file.
        set, threads, progress: as for `run`.

    Returns:
        The comparison: ``.limited_by``, ``.results``, and ``.summary()`` for all of it as plain data.

    Raises:
        InputError: for a fault in the job or the arguments.
    """
    if not isinstance(job, str | os.PathLike):
        raise InputError(f"expected the path of a job file, got a {type(job).__name__}", "job")
    thread_count(threads)
    loaded, solve = load_job(job, set), partial(_run, threads=threads, progress=progress)
    base = solve(loaded, "the job as it stands")
    comparison = _Comparison(loaded, base, notes=list(base.warnings))
    if not _broke_down(base):
        ways: dict[str, Callable[[Job], refinements.Refined]] = {
            "tolerance": partial(refinements.tighter_tolerance, summaries=base.summary()["stages"]),
            "orbitals": refinements.more_orbitals,
            "grid": refinements.finer_grid,
            "box": refinements.larger_box,
        }
        for cause, refine in ways.items():
            comparison.add(cause, refine, solve)
    outcome = comparison.conclusion(loaded, base)
    warn(outcome.warnings)
    return outcome


@dataclass
class _Comparison:
    """The finer runs so far, and the job and result with which the next one is compared."""

    job: Job
    result: Result
    notes: list[str]
    done: dict[str, str] = field(default_factory=dict)
    untested: dict[str, str] = field(default_factory=dict)
    changes: dict[str, dict[Key, float]] = field(default_factory=dict)
    drifts: list[tuple[str, float]] = field(default_factory=list)

    def add(
        self, cause: str, refine: Callable[[Job], refinements.Refined], solve: Callable[..., Result]
    ) -> None:
        try:
            if (refined := refine(self.job)) is None:
                return
            job, change = refined
            result = solve(job, f"{cause}: {change}")
            if _broke_down(result):
                raise InputError(f"the finer run broke down ({'; '.join(result.warnings)})")
        except InputError as error:
            self.untested[cause] = str(error)
            self.notes.append(f"{cause} was not tested, so the digits leave its error out: {error}")
            return
        if not result.converged:
            self.notes.append(
                f"the run with {change} did not converge, so the change by {cause} is uncertain"
            )
        # An automatic basis may lack an orbital in one of the runs: its occupation is then 0.
        old, new = _values(self.result), _values(result)
        self.changes[cause] = {key: abs(new.get(key, 0.0) - old.get(key, 0.0)) for key in old | new}
        self.done[cause] = change
        self.drifts += _drifts(job, result)
        if cause == "tolerance" and (result.converged or not self.result.converged):
            self.job, self.result = job, result

    def conclusion(self, job: Job, base: Result) -> Convergence:
        """What the comparisons say of the job as it stands."""
        if not self.changes:
            return Convergence(None, {}, {}, self.untested, base.converged, tuple(self.notes))
        scales, results, weights = _scales(job, base), {}, dict.fromkeys(self.changes, 0.0)
        for key, value in _values(base).items():
            changes = {cause: of.get(key, 0.0) for cause, of in self.changes.items()}
            results[flat_name(key)] = _standing(value, changes, scales[key[:3]])
            weights = {
                cause: max(weight, changes[cause] / scales[key[:3]]) for cause, weight in weights.items()
            }
        # A random start differs from grid to grid, so what is left of it would pass for the grid's error.
        unsettled = {
            f"{name}: the energy has not settled, which blurs every comparison; raise `time`": None
            for name, drift in self.drifts
            if drift > max(RESOLUTION * scales[name, "energy"], results[f"{name}.energy"]["uncertainty"] / 20)
        }
        limited_by = "tolerance" if unsettled else max(weights, key=weights.__getitem__)
        return Convergence(
            limited_by, results, self.done, self.untested, base.converged, (*self.notes, *unsettled)
        )


def _run(job: Job, title: str, threads: int | None, progress: bool | None) -> Result:
    for stage in job.stages:
        require_memory(stage.hamiltonian, stage.task, stage.orbitals)
    if progress or (progress is None and sys.stderr is not None and sys.stderr.isatty()):
        print(f"Running {title}", file=sys.stderr)
    stages = tuple(replace(stage, keep_states=0) for stage in job.stages)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the result keeps them
        return run(replace(job, stages=stages), threads=threads, progress=progress)


def _broke_down(result: Result) -> bool:
    stages = result.summary()["stages"].values()
    return any(stage.get("broke_down") for stage in stages) or None in _values(result).values()


def _drifts(job: Job, result: Result) -> list[tuple[str, float]]:
    """For each relaxation over a fixed imaginary time, how far its energy moved in the last quarter."""
    timed = [stage.name for stage in job.stages if isinstance(stage.task, Relax) and stage.task.time]
    energies = {name: result[name].series("energy") for name in timed}
    return [(name, abs(e[-1] - e[3 * (len(e) - 1) // 4])) for name, e in energies.items()]


def _values(result: Result) -> dict[Key, float]:
    return {
        key: value
        for key, value in leaves(result.summary()["stages"])
        if key[1] in _COMPARED and (key[1] != "norm" or result[str(key[0])].task == "propagate")
    }


def _scales(job: Job, result: Result) -> dict[Key, float]:
    """The size against which a change counts. A value that is 0 by symmetry cannot be its own scale."""
    return {
        (stage.name, *key): max(scale, sys.float_info.min)
        for stage in job.stages
        for key, scale in _stage_scales(stage, result[stage.name]).items()
    }


def _stage_scales(stage: Stage, result: StageResult) -> dict[Key, float]:
    grid, species = stage.hamiltonian.grid, stage.hamiltonian.species
    longest = max(axis.length for axis in grid.axes)
    box_energy = sum(kind.particles * (2 * math.pi / longest) ** 2 / (2 * kind.mass) for kind in species)
    scales: dict[Key, float] = {("energy",): max(abs(result.energy), box_energy), ("norm",): 1.0}
    scales |= {("occupations", str(kind.name)): kind.particles for kind in species}
    weights = sum(result.state.density(kind.name).ravel() for kind in species) * grid.cell_volume
    for name, function in stage.observables.items():
        size = np.abs(grid.evaluate(function, result.time if result.task == "propagate" else 0.0))
        # One that lives where the particles are not, such as a tiny yield, still has a scale.
        scales["observables", name] = max(float(size @ weights), 1e-6 * float(size.mean()))
    return scales


def _standing(value: float, changes: dict[str, float], scale: float) -> dict[str, Any]:
    uncertainty = max(sum(changes.values()), RESOLUTION * scale)
    digits = math.floor(math.log10(abs(value) / uncertainty)) if abs(value) > uncertainty else 0
    return {"value": value, "digits": digits, "uncertainty": uncertainty, "changes": changes}
