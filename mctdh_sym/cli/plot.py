"""The commands `plot`, `analyze` and `export`."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import mctdh_sym
from hamiltonians.errors import InputError, suggestion
from mctdh_sym.cli.options import PATH
from mctdh_sym.export import write_csv, write_rows

if TYPE_CHECKING:
    from mctdh_sym.results.result import Result


def _numbers(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise click.BadParameter(f"expected numbers with commas between them, got {text!r}") from None


def _choice(*choices: str) -> click.Choice:
    return click.Choice(choices, case_sensitive=False)


_stage_option = click.option("--stage", metavar="NAME", help="The stage.  [default: the last that fits]")
_table_option = click.option(
    "-o", "--output", type=PATH, metavar="FILE.csv", help="[default: standard output]"
)
_SHARED = (
    _stage_option,
    click.option("--species", metavar="NAME", help="The species; NAME:up or NAME:+1 for one spin or m."),
    click.option("--other", metavar="NAME", help="g2: the species of the second particle."),
    click.option("--time", type=float, metavar="T", help="The time of a kept state.  [default: the end]"),
    click.option("--space", type=_choice("position", "momentum"), help="[default: position]"),
    click.option("--along", type=_choice("x", "y", "z"), help="g1, g2, structure-factor: the direction."),
    click.option("--direction", type=_choice("x", "y", "z"), help="Of the spin.  [default: all]"),
    click.option("--name", metavar="NAME", help="observables, lines, polarizability: the observable."),
    click.option("--damping", type=float, metavar="ETA", help="polarizability: the half width of the lines."),
    click.option("--through", callback=_numbers, metavar="X,Y,Z", help="g1, g2: a point of the line."),
    click.option("--reference", callback=_numbers, metavar="X,Y,Z", help="g1, g2: hold one point here."),
    click.option("--angles", is_flag=True, default=None, help="photoelectrons: resolve the angle too."),
    click.option("--above", type=float, metavar="EV", help="cross-section: the lowest photon energy."),
    click.option("--window", type=_choice("hann", "blackman", "none"), help="Of spectra.  [default: hann]"),
    click.option(
        "--source", type=_choice("acceleration", "dipole", "velocity"), help="harmonics: what to transform."
    ),
)


def _shared_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SHARED):
        command = option(command)
    return command


@click.command()
@click.argument("arguments", nargs=-1, required=True, metavar="OUT.h5... [WHAT]")
@click.option(
    "-o", "--output", type=PATH, metavar="FILE", help="PNG, PDF, SVG or GIF.  [default: OUT-WHAT.png]"
)
@_shared_options
@click.option(
    "--log", is_flag=True, default=None, help="A logarithmic scale, for densities and the spectrum."
)
@click.option("--fundamental", type=float, metavar="OMEGA", help="harmonics: show orders of this frequency.")
@click.option("--count", type=int, metavar="N", help="orbitals, modes: how many to show.  [default: 6]")
@click.option("--frames", type=int, metavar="N", help="animation: the most frames.  [default: 100]")
@click.option("--against", metavar="PARAMETER", help="Of a scan: draw curves against this parameter.")
def plot(arguments: tuple[str, ...], output: Path | None, **options: Any) -> None:
    """Draw a figure of one or several results, or of a scan.

    \b
    WHAT is overview (the default), or one of
      against time:  energy error occupations observables dipole absorbed autocorrelation
                     populations photons
      of a state:    density momentum orbitals current g1 g2
                     magnetization spin-correlation static-structure-factor
      spectra:       spectrum harmonics cross-section transient-absorption
      of an atom:    radial photoelectrons
      of response:   lines modes polarizability structure-factor
      as a GIF:      animation

    For the FOLDER of a scan, WHAT is a column of its summary.csv, such as ground.energy.
    """
    from matplotlib.figure import Figure

    from mctdh_sym import plots
    from mctdh_sym.plots import panels, style

    functions = {
        name.replace("_", "-"): getattr(plots, name)
        for name in plots.__all__
        if name not in ("scan", "animate")
    }
    functions["animation"] = plots.animate
    paths, what = _split(arguments, functions)
    function: Any
    subject: Any
    if paths[0].is_dir():
        function, subject, options["quantity"] = plots.scan, paths, what
    else:
        moving = output is not None and output.suffix.lower() == ".gif" and what in (None, "density")
        what = "animation" if moving else what
        if what == "density" and options.pop("space") == "momentum":  # as `analyze` takes it
            what = "momentum"
        function, subject = functions[what or "overview"], [mctdh_sym.load(path) for path in paths]
    given = _applicable(function, options, "a scan" if paths[0].is_dir() else what or "overview")
    if output is None:
        stem = paths[0].resolve().name if paths[0].is_dir() else paths[0].stem
        ending = "".join(c if c.isalnum() or c == "." else "_" for c in what or "")
        output = Path(f"{stem}{'-' * bool(what)}{ending}.{'gif' if function is plots.animate else 'png'}")
    if function is plots.animate:
        function(subject, output, **given)
    else:
        style.check_suffix(output)
        figure = Figure(panels.SIZE if function is plots.overview else style.PANEL, layout="constrained")
        function(subject, figure if function is plots.overview else figure.add_subplot(), **given)
        style.save(figure, output)
    for result in () if function is plots.scan else subject:
        _pass_on_warnings(result)
    click.echo(f"The figure is in {output}.", err=True)


@click.command()
@click.argument("file", type=PATH, metavar="OUT.h5")
@click.argument("what")
@_table_option
@click.option("--of", metavar="FORMULA", help="expectation: the observable; region: the condition.")
@click.option("--bra", type=PATH, metavar="OTHER.h5", help="overlap: the other result.  [default: the same]")
@click.option("--bra-stage", metavar="NAME", help="overlap: the stage of the other state.")
@click.option("--every-state", is_flag=True, help="Repeat for each kept state, with a column for the time.")
@_shared_options
@click.option("--limits", callback=_numbers, metavar="A,B", help="g1, g2: the part of the line.")
@click.option("--normalized/--unnormalized", default=None, help="g1, g2: divide by the densities, or not.")
@click.option("--refine", type=int, metavar="K", help="density, g1, g2: sample K times more densely.")
@click.option("--count", type=int, metavar="N", help="shots: how many.  [default: 1]")
@click.option("--seed", type=int, metavar="N", help="shots: of the random numbers.  [default: 0]")
def analyze(
    file: Path,
    what: str,
    output: Path | None,
    stage: str | None,
    time: float | None,
    every_state: bool,
    **options: Any,
) -> None:
    """Compute numbers from a result, as a CSV table.

    \b
    WHAT is one of
      numbers of a state:  energy entropies occupations expectation region overlap shots rho1 rho2
                           many-body-entropies static-structure-factor
      over the grid:       density momentum orbitals current g1 g2 magnetization spin-correlation
      of a propagation:    spectrum harmonics autocorrelation dipole acceleration absorbed cross-section
      of an atom:          radial plane photoelectrons
      of response:         lines modes polarizability structure-factor
    """
    from mctdh_sym.cli import quantities

    known = quantities.OF_STATES | quantities.OF_RUNS | quantities.OF_MODES
    if what.lower() not in known:
        raise InputError(f"there is no quantity {what!r}; {suggestion(what, known)}", "WHAT")
    function = known[what.lower()]
    given = _applicable(function, options, what)
    result = mctdh_sym.load(file)
    _write(output, lambda: quantities.table(result, what.lower(), stage, time, every_state, given))
    _pass_on_warnings(result)


@click.command()
@click.argument("file", type=PATH, metavar="OUT.h5")
@_table_option
@click.option("--stage", metavar="NAME", help="One stage.  [default: all]")
def export(file: Path, output: Path | None, stage: str | None) -> None:
    """Write the time series as a CSV table, one row a sample."""
    from mctdh_sym.cli.quantities import time_series

    result = mctdh_sym.load(file)
    _write(output, lambda: time_series(result, stage))
    _pass_on_warnings(result)


def _split(arguments: tuple[str, ...], plots: Iterable[str]) -> tuple[list[Path], str | None]:
    """The results, and the last argument if it names a plot or a scan's column."""
    *paths, last = map(Path, arguments)
    word = arguments[-1]
    for early in paths or [last]:
        if str(early).lower() in plots and not early.exists():
            raise InputError(f"give the results first and then one plot, as in `plot OUT.h5 {early}`", "WHAT")
    if not paths:
        return [last], None
    if paths[0].is_dir():
        return ([*paths, last], None) if last.is_dir() else (paths, word)
    if word.lower() in plots:
        return paths, word.lower()
    if not last.exists() and not last.suffix:
        raise InputError(f"there is no plot or file {word!r}; {suggestion(word, plots)}", "WHAT")
    return [*paths, last], None


def _applicable(function: Callable[..., Any], options: dict[str, Any], what: str) -> dict[str, Any]:
    """The options that were given. One that the function would ignore, or one that it lacks, is an error."""
    given = {name: value for name, value in options.items() if value is not None}
    accepted = dict(list(inspect.signature(function).parameters.items())[1:])  # the first is the subject
    for name in options:
        flag = "--" + name.replace("_", "-")
        if name in given and name not in accepted:
            raise InputError(f"has no meaning for {what}", flag)
        if name not in given and name in accepted and accepted[name].default is inspect.Parameter.empty:
            raise InputError(f"is needed for {what}", flag)
    return given


def _write(
    output: Path | None, table: Callable[[], tuple[Sequence[str], Iterable[Sequence[object]]]]
) -> None:
    if output is None:
        write_rows(sys.stdout, *table())
    elif output.suffix.lower() != ".csv":  # also keeps a slip of the hand from replacing a result or a job
        raise InputError(f"expected a file name that ends in .csv, got {str(output)!r}", "output")
    else:
        write_csv(output, *table())


def _pass_on_warnings(result: Result) -> None:
    """A figure or a number is no better than the run that it comes from."""
    for text in (*result.warnings, *["the run is unfinished"] * (not result.finished)):
        click.echo(f"Warning: {result.path}: {text}", err=True)
