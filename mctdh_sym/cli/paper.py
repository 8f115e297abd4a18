"""The `paper` command."""

from __future__ import annotations

from pathlib import Path

import click

from mctdh_sym.cli import NOT_CONVERGED
from mctdh_sym.cli.options import PATH


@click.command()
@click.option("-o", "--output", type=PATH, required=True, metavar="FOLDER", help="Made if it is missing.")
@click.option(
    "--only",
    metavar="NAME",
    multiple=True,
    help="Just this one of retraction, robustness, lyapunov, ground-state, laser. May be repeated.",
)
@click.option("--force", is_flag=True, help="Replace the figures and tables of an earlier run.")
def paper(output: Path, only: tuple[str, ...], force: bool) -> None:
    """Redo the experiments of Ceruti and Lubich (2020): five PNG figures, with their data as CSV."""
    from mctdh_sym.paper.report import reproduce

    try:
        for figure, summary in reproduce(output, only, force):
            click.echo(f"{figure}: {summary}")
    except FloatingPointError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(NOT_CONVERGED) from error
