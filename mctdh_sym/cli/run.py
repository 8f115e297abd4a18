"""The commands `run`, `resume` and `show`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import mctdh_sym
from mctdh_sym.cli import NOT_CONVERGED
from mctdh_sym.cli.options import PATH, json_option, set_option, threads_option
from mctdh_sym.runs import CHECKPOINT_SECONDS, resume_advice

if TYPE_CHECKING:
    from mctdh_sym.results.result import Result

_checkpoint_option = click.option(
    "--checkpoint-every",
    type=float,
    default=CHECKPOINT_SECONDS,
    metavar="SECONDS",
    help=f"The longest wall time between checkpoints.  [default: {CHECKPOINT_SECONDS:g}]",
)


@click.command()
@click.argument("job", type=PATH, metavar="JOB.toml")
@click.option(
    "-o", "--output", type=click.Path(), metavar="OUT.h5", help="The result.  [default: JOB.h5, here]"
)
@set_option
@json_option
@click.option("--force", is_flag=True, help="Replace an existing result, once the job has been validated.")
@threads_option
@_checkpoint_option
def run(job: Path, output: str | None, overrides: dict[str, str], as_json: bool, **options: Any) -> None:
    """Run the stages of a job, and print their summary."""
    result = mctdh_sym.run(job, f"{job.stem}.h5" if output is None else output, set=overrides, **options)
    if output is None:
        click.echo(f"The result is in {result.path}.", err=True)
    _conclude(result, as_json)


@click.command()
@click.argument("file", type=PATH, metavar="OUT.h5")
@click.option("--time", type=float, metavar="T", help="Extend the last stage, a propagation, to this time.")
@json_option
@threads_option
@_checkpoint_option
def resume(file: Path, as_json: bool, **options: Any) -> None:
    """Go on from the last checkpoint, or extend a finished run."""
    _conclude(mctdh_sym.resume(file, **options), as_json)


@click.command()
@click.argument("file", type=PATH, metavar="OUT.h5")
@json_option
def show(file: Path, as_json: bool) -> None:
    """Print the summary of a result, also while its run is going."""
    result = mctdh_sym.load(file)
    for text in result.warnings:
        click.echo(f"Warning: {text}", err=True)
    _print(result, as_json)
    if not result.finished:
        click.echo(f"The run is unfinished. If it has stopped, {resume_advice(file)}.", err=True)


def _print(result: Result, as_json: bool) -> None:
    from mctdh_sym.results.result import stages_table

    click.echo(json.dumps(result.summary(), allow_nan=False) if as_json else stages_table(result))


def _conclude(result: Result, as_json: bool) -> None:
    _print(result, as_json)
    if not result.converged:
        faults = " and ".join(
            f"stage {name} {'broke down' if 'broke_down' in stage.summary() else 'did not converge'}"
            for name, stage in result.stages.items()
            if not stage.converged
        )
        click.echo(f"Error: {faults}; {result.path} holds what was reached.", err=True)
        raise click.exceptions.Exit(NOT_CONVERGED)
