"""How many digits of a job's results stand, and what limits them."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.jobs.memory import require_memory
from mctdh_sym.jobs.reader import load_job
from mctdh_sym.results.result import Result, StageResult
from mctdh_sym.runs.progress import warn
from mctdh_sym.runs.run import run
from mctdh_sym.studies import refinements
from mctdh_sym.studies.quantities import Key, flat_name, leaves
from mctdh_sym.studies.table import aligned
from mctdh_sym.threads import thread_count

CAUSES: dict[str, tuple[Callable[[Job], refinements.Refined], str]] = {
    "tolerance": (refinements.tighter_tolerance, "lower the tolerance, or the step"),
    "orbitals": (refinements.more_orbitals, "raise the number of orbitals"),
    "grid": (refinements.finer_grid, "raise the number of grid points"),
    "box": (refinements.larger_box, "enlarge the box, at the same spacing"),
}
_COMPARED = ("energy", "norm", "observables", "occupations")
_ROUND_OFF = 1e-13  # of a quantity's scale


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
        verdict = f"Limited by {self.limited_by}: for more digits, {CAUSES[self.limited_by][1]}."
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
    reference = load_job(job, set)
    base = _run(reference, "the job as it stands", threads, progress)
    notes = list(base.warnings)
    done: dict[str, str] = {}
    untested: dict[str, str] = {}
    changes: dict[str, dict[Key, float]] = {}
    values = compared = _values(base)
    scales = {} if _broke_down(base) else _scales(reference, base)
    for cause, (refine, _) in CAUSES.items() if scales else ():
        try:
            if (refined := refine(reference)) is None:
                continue
            result = _run(refined[0], f"{cause}: {refined[1]}", threads, progress)
            if _broke_down(result):
                raise InputError(f"the finer run broke down ({'; '.join(result.warnings)})")
        except InputError as error:
            untested[cause] = str(error)
            notes.append(f"{cause} was not tested, so the digits leave its error out: {error}")
            continue
        if not result.converged:
            notes.append(f"the run with {refined[1]} did not converge, so the change by {cause} is uncertain")
        finer, done[cause] = _values(result), refined[1]
        # An automatic basis may have dropped an orbital: its occupation is then 0.
        changes[cause] = {key: abs(finer.get(key, 0.0) - compared.get(key, 0.0)) for key in values}
        if cause == "tolerance" and (result.converged or not base.converged):
            reference, compared = refined[0], finer
    warn(notes)

    def weight(cause: str) -> float:
        return max(change / scales[key[:3]] for key, change in changes[cause].items())

    results = {
        flat_name(key): _standing(value, {cause: of[key] for cause, of in changes.items()}, scales[key[:3]])
        for key, value in values.items()
        if changes
    }
    return Convergence(
        max(changes, key=weight, default=None), results, done, untested, base.converged, tuple(notes)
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
    uncertainty = max(sum(changes.values()), _ROUND_OFF * scale)
    digits = math.floor(math.log10(abs(value) / uncertainty)) if abs(value) > uncertainty else 0
    return {"value": value, "digits": digits, "uncertainty": uncertainty, "changes": changes}
