"""The commands `check`, `converge` and `scan`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import mctdh_sym
from mctdh_sym.cli import BAD_INPUT, NOT_CONVERGED
from mctdh_sym.cli.options import PATH, assignments, json_option, set_option, threads_option

if TYPE_CHECKING:
    from mctdh_sym.jobs import Job

_job_argument = click.argument("job", type=PATH, metavar="JOB.toml")


@click.command()
@_job_argument
@set_option
@click.option(
    "--processes", type=click.IntRange(min=1), metavar="N", help="Give the memory of each of N MPI processes."
)
@click.pass_context
def check(context: click.Context, job: Path, overrides: dict[str, str], processes: int | None) -> None:
    """List a job's faults, or print its Hamiltonian, size and memory."""
    from mctdh_sym.jobs import JobError, load_job
    from mctdh_sym.jobs.check import report
    from mctdh_sym.jobs.machine import planning_for

    context.with_resource(planning_for(processes))
    try:
        loaded = load_job(job, overrides)
    except JobError as error:
        for fault in error.faults:
            click.echo(f"Error: {error.locate(fault)}", err=True)
        raise click.exceptions.Exit(BAD_INPUT) from None
    for text in _warnings_of(loaded):
        click.echo(f"Warning: {text}", err=True)
    click.echo(report(loaded))


@click.command()
@_job_argument
@set_option
@json_option
@threads_option
def converge(job: Path, overrides: dict[str, str], as_json: bool, threads: int | None) -> None:
    """Say how many digits of each result stand, and what to raise.

    Repeats the job with a tighter tolerance, more orbitals, a finer grid and a larger box, one at a time.
    """
    outcome = mctdh_sym.converge(job, set=overrides, threads=threads)
    click.echo(json.dumps(outcome.summary(), allow_nan=False) if as_json else repr(outcome))
    if not outcome.converged or outcome.limited_by is None:
        click.echo("Error: the job did not converge, or no finer run of it could be made.", err=True)
        raise click.exceptions.Exit(NOT_CONVERGED)


@click.command()
@_job_argument
@click.option(
    "--vary",
    metavar="NAME=A:B:COUNT",
    multiple=True,
    required=True,
    callback=assignments,
    help="COUNT values from A to B, both included, or a list such as NAME=1,2,5. Several give their product.",
)
@click.option(
    "-o", "--output", type=PATH, metavar="FOLDER", required=True, help="For the results and summary.csv."
)
@set_option
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Local processes.  [default: one a core, as memory allows]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="Those of all local workers together; on Dask, those of each.  [default: the cores available]",
)
def scan(job: Path, overrides: dict[str, str], **options: Any) -> None:
    """Run a job over ranges or lists of its parameters.

    The same command again does only the points that are missing.
    """
    outcome = mctdh_sym.scan(job, set=overrides, **options)
    click.echo(repr(outcome))
    if not outcome.converged:
        click.echo("Error: some points failed or did not converge; summary.csv says why.", err=True)
        raise click.exceptions.Exit(NOT_CONVERGED)


def _warnings_of(job: Job) -> list[str]:
    """The warnings that need no run. Raises InputError if the initial state does not fit."""
    from hamiltonians.timeline import examine
    from mctdh_sym.jobs.machine import is_for_elsewhere

    found = list(job.warnings)
    if job.initial is not None and is_for_elsewhere():
        found.append("initial: with --processes the state is not read, so whether it fits was not checked")
    elif job.initial is not None:
        from mctdh_sym.runs.run import initial_state

        found += initial_state(job)[1]
    for stage in job.stages:
        found += stage.hamiltonian.warnings
        if stage.task.real_time:
            found += examine(stage.hamiltonian, stage.task.times[0], stage.task.times[-1]).warnings
    return list(dict.fromkeys(found))
