"""From the text of a job file to a validated job."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from hamiltonians import Grid, Units
from hamiltonians.errors import InputError, native
from hamiltonians.text import Decoded, decode
from mctdh_sym.jobs import limits
from mctdh_sym.jobs.document import read_document, without_comments
from mctdh_sym.jobs.faults import OVERRIDES, Fault, Faults, JobError
from mctdh_sym.jobs.files import Tables, read_bytes
from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.jobs.machine import memory_measured_once
from mctdh_sym.jobs.memory import memory_warnings
from mctdh_sym.jobs.parameters import Parameters, names_in
from mctdh_sym.jobs.schema import JobSection, UnitsSection
from mctdh_sym.jobs.setup import entries, repeats
from mctdh_sym.jobs.stages import StageReader
from mctdh_sym.jobs.start import read_start
from mctdh_sym.jobs.values import FAULTY, Scope


def load_job(path: str | os.PathLike[str], overrides: Mapping[str, str | float] | None = None) -> Job:
    """Read and validate a job file, with its tables.

    Args:
        overrides: numbers or formulas that replace definitions in [parameters].

    Raises:
        JobError: with every fault that can be known without running.
    """
    path = Path(path)
    return read_decoded(job_text(path), overrides, Tables({}, path.parent))


def parse_job(
    text: str,
    overrides: Mapping[str, str | float] | None = None,
    files: Mapping[str, bytes] | None = None,
    *,
    to_run: bool = True,
) -> Job:
    """Make a job from its text and the contents of its tables, touching no file.

    Args:
        to_run: False skips the checks of memory and of values, for a job that has been run already.
    """
    return read_job(text, overrides, Tables(files or {}, None), to_run=to_run)


def job_text(path: Path) -> Decoded:
    """The decoded text of a job file."""
    try:
        return decode(read_bytes(path, limits.JOB_BYTES), str(path))
    except InputError as error:
        raise JobError([Fault(error.reason)]) from error


@memory_measured_once()
def read_decoded(
    file: Decoded, overrides: Mapping[str, str | float] | None, tables: Tables, *, to_run: bool = True
) -> Job:
    """`read_job` for a file. A guessed encoding is told of with the job, or with its first fault."""
    warnings = file.warnings(enumerate(without_comments(file.text).split("\n"), 1))
    try:
        job = read_job(file.text, overrides, tables, source=file.name, to_run=to_run)
    except JobError as error:
        first, *others = error.faults
        first = replace(first, reason="; ".join([first.reason, *warnings]))
        raise JobError([first, *others], error.source) from None
    return replace(job, text_warnings=(*warnings, *job.text_warnings))


def read_job(
    text: str,
    overrides: Mapping[str, str | float] | None,
    tables: Tables,
    *,
    source: str = "",
    to_run: bool = True,
    grids: Mapping[Grid, Grid] | None = None,
) -> Job:
    """The work of `load_job` and `parse_job`. `grids` replaces grids of the job, for convergence checks."""
    if len(text) > limits.JOB_BYTES:
        raise JobError([Fault(f"the job is too large: the limit is {limits.JOB_BYTES // 10**6} MB")], source)
    document, lines = read_document(text, source)
    if not document:
        raise JobError([Fault("the job is empty; `mctdh-sym example` lists some to start from")], source)
    faults = Faults(lines, source)
    job = JobSection.read(document, Scope(Parameters(), faults, tables))
    units = _read_units(job, Scope(Parameters(), faults, tables))
    if job.parameters is FAULTY or units is FAULTY:  # every formula would be reported too
        faults.raise_any()
    changes = _plain(overrides)
    parameters = Parameters.read(entries(job.parameters), faults, units).changed(
        changes, (OVERRIDES,), faults
    )
    scope = Scope(parameters, faults, tables, species=tuple(entries(job.species)))

    reader = StageReader(job, scope, to_run, grids or {})
    stages: dict[int, Stage] = {}
    if job.stage == ():
        faults.add(("stage",), "needs at least one [[stage]]")
    # With no stage to read, a relaxation stands in, so that the system's faults are found.
    for index, table in enumerate(repeats(job.stage) or [{"task": "relax"}]):
        with faults.at("stage", index):
            stages[index] = reader.read(index, table)
    start = read_start(job, reader.first_species, stages.get(0), scope, to_run)
    faults.raise_any()

    read = Job(
        text,
        changes,
        tables.contents,
        parameters.values,
        tuple(stages.values()),
        **start,
        idle_overrides=tuple(name for name in changes if name not in reader.used),
        text_warnings=_hbar_warnings(job, parameters),
    )
    return replace(read, memory_warnings=tuple(memory_warnings(read))) if to_run else read


def _read_units(job: JobSection, scope: Scope) -> Any:
    """The `Units`, None or FAULTY."""
    if job.units is None or job.units is FAULTY:
        return job.units
    with scope.faults.at("units", keys=UnitsSection.model_fields):
        if job.grid is None and (job.molecule, job.sphere) != (None, None):
            raise InputError("is for a job with a [grid]; a molecule and a sphere are in atomic units")
        return Units(**UnitsSection.read(job.units, scope.inside("units")).given())
    return FAULTY


def _hbar_warnings(job: JobSection, parameters: Parameters) -> tuple[str, ...]:
    """A job's own hbar reaches the kinetic energy only through a mass or a hopping."""
    masses = [
        value for table in job.species.values() for key, value in table.items() if key.casefold() == "mass"
    ]
    used = parameters.behind(names_in([masses, job.grid]))
    if parameters.units or parameters.values.get("hbar", 1) == 1 or "hbar" in used:
        return ()
    return (
        "parameters.hbar: is a parameter like any other, and the equations have hbar = 1;"
        " use [units] in its place",
    )


def _plain(overrides: Any) -> dict[str, Any]:
    """The overrides with NumPy's numbers made Python's, so that a result can store them."""
    if overrides is not None and not isinstance(overrides, Mapping):
        raise JobError(
            [Fault(f"expected parameter names with values, got {type(overrides).__name__}", "set")]
        )
    return {
        name: float(value) if isinstance(value, Real) and not isinstance(value, int | float) else value
        for name, value in zip(overrides or {}, map(native, (overrides or {}).values()), strict=True)
    }
