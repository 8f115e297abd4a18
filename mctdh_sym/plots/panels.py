"""One figure that shows how a job went."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hamiltonians import Grid, Molecule, Sphere
from hamiltonians.bases import basis_of
from hamiltonians.errors import InputError
from mctdh_sym.plots import atoms, correlations, densities, response, series, spins
from mctdh_sym.plots.sources import RESPONSE, SAMPLED, Results, sources
from mctdh_sym.plots.style import new_figure, plain
from mctdh_sym.plots.units import with_units
from mctdh_sym.results.result import Result, StageResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIZE = (12.6, 6.8)  # inches
Panel = tuple[partial, str]  # draws on the axes that it is given; the title, if it is not the plot's name
_TITLES = {
    "absorbed": "lost norm",
    "error": "error estimate",
    "g1": "coherence",
    "g2": "pair correlation",
    "occupations": "natural occupations",
    "orbitals": "natural orbitals",
}


@with_units
def overview(
    results: Results, figure: Figure | None = None, *, stage: str | None = None, species: str | None = None
) -> Figure:
    """Up to six panels on the last stage, or the named one, and on the relaxation before a propagation."""
    if isinstance(results, list | tuple) and len(results) == 1:
        results = results[0]
    if stage is None and isinstance(results, Result):  # a run that is still going may have begun one more
        stage = next((name for name, each in reversed(results.stages.items()) if _has_samples(each)), None)
    found = sources(results, stage, SAMPLED + RESPONSE if stage is None else ())
    runs = {source.label: source.stage for source in found}
    if len({run.task for run in runs.values()}) > 1:
        raise InputError("the results end in different tasks; name a stage that they share", "stage")
    last = found[0].stage
    if not all(len(run.times) for run in runs.values()):
        raise InputError(f"stage {last.name!r} has no samples yet", "stage")
    if last.task == "relax":
        panels = _relaxation(runs, species)
    elif last.task == "response":
        panels = _response(runs, species)
    elif last.task != "propagate":  # a kick or an operator, which has a state and no series
        panels = _of_state(runs, species)
    else:
        earlier = list(results.stages.values()) if isinstance(results, Result) else [last]
        relaxed = [each for each in earlier[: earlier.index(last)] if each.task == "relax"]
        panels = _propagation(runs, relaxed[-1] if relaxed else None, species)

    figure = new_figure(SIZE) if figure is None else figure
    columns = 3 if len(panels) > 4 else 2
    for number, (draw, title) in enumerate(panels[:6], start=1):
        ax = figure.add_subplot(2, columns, number)
        draw(ax)
        heading = plain(title or f"{last.name}: {_TITLES.get(draw.func.__name__, draw.func.__name__)}")
        ax.set_title(", ".join(filter(None, (heading, ax.get_title()))), fontsize="medium")
    return figure


def _has_samples(stage: StageResult) -> bool:
    return stage.task in SAMPLED + RESPONSE and len(stage.times) > 0


def _has_state(runs: dict[str, StageResult]) -> bool:
    try:
        return all(run.state is not None for run in runs.values())
    except InputError:
        if all(run.finished for run in runs.values()):
            raise
        return False  # a run that is still going, before its first checkpoint


def _heading(runs: dict[str, StageResult]) -> str:
    run = next(iter(runs.values()))
    faults = ", ".join(dict.fromkeys(_fault(each) for each in runs.values() if not each.converged))
    name = f"{run.name} ({faults})" if faults else run.name
    return f"{name}: E = {run.energy:.10g}" if len(runs) == 1 else name


def _fault(run: StageResult) -> str:
    if not run.finished:
        return "unfinished"
    return "broke down" if "broke_down" in run.summary() else "not converged"


def _relaxation(runs: dict[str, StageResult], species: str | None) -> list[Panel]:
    draw = series.error if all(run.method == "minimize" for run in runs.values()) else series.energy
    panels: list[Panel] = [(partial(draw, runs), _heading(runs))]
    return panels + _of_state(runs, species) if _has_state(runs) else panels


def _response(runs: dict[str, StageResult], species: str | None) -> list[Panel]:
    modes = next(iter(runs.values())).modes
    panels: list[Panel] = [(partial(response.lines, runs), _heading(runs))]
    if len(runs) == 1 and modes.state.basis.names:
        panels.append((partial(response.modes, runs, species=species), ""))
    if modes.observables:
        panels.append((partial(response.polarizability, runs), ""))
    return [*panels, (partial(series.occupations, runs, species=species), "")]


def _of_state(runs: dict[str, StageResult], species: str | None) -> list[Panel]:
    state = next(iter(runs.values())).state
    plots: list[Callable[..., object]] = [densities.density, densities.momentum, series.occupations]
    if len(runs) == 1:
        plots.append(densities.orbitals)
    plots.append(correlations.g2 if state.species[0].particles > 1 else correlations.g1)
    if isinstance(state.grid, Sphere):
        plots = [atoms.radial, series.occupations, densities.density, densities.orbitals]
        plots = plots if len(runs) == 1 else plots[:2]
    if isinstance(state.grid, Molecule):
        plots = [series.occupations, densities.density, densities.orbitals]
        plots = plots if state.grid.atoms and len(runs) == 1 else plots[:1]
    return [(partial(plot, runs, species=species), "") for plot in plots]


def _propagation(
    runs: dict[str, StageResult], relaxed: StageResult | None, species: str | None
) -> list[Panel]:
    run = next(iter(runs.values()))
    shared = set.intersection(*({path[0] for path in each.series_names} for each in runs.values()))
    recorded = species is None or ("dipole", species) in run.series_names
    absorbing = any(_absorbs(each) for each in runs.values())
    has_state = _has_state(runs)

    first: list[Panel] = [] if relaxed is None else _relaxation({"": relaxed}, species)[:1]
    steady = all(np.ptp(each.series("energy")) < 1e-4 * abs(each.energy) for each in runs.values())
    first.append((partial(series.energy_drift if steady else series.energy, runs), _heading(runs)))
    on_grid = isinstance(run.grid, Grid)
    if (has_state and (on_grid or (len(runs) == 1 and "dipole" in shared))) or (
        len(runs) == 1 and len(basis_of(run.grid).names) == 1 and len(run.times) > 1
    ):
        first.append((partial(densities.density, runs, species=species, log=absorbing), ""))
    first.append((partial(series.occupations, runs, species=species), ""))
    last: list[Panel] = [(partial(series.error, runs), "")] if "residual" in shared else []

    second = run.state.species[1].name if has_state and not species and len(run.state.species) > 1 else None

    # The room that is left goes to what this run has most to say about.
    choices: list[tuple[bool, Callable[..., object]]] = [
        (
            has_state and "photoelectrons" in run.summary() and len(runs) == 1,
            partial(atoms.photoelectrons, log=True),
        ),
        (absorbing, series.absorbed),
        ("photons" in shared, spins.photons),
        ("populations" in shared, spins.populations),
        (bool(second) and len(runs) == 1, partial(densities.density, species=second)),
        ("observables" in shared, series.observables),
        (
            has_state and recorded and "dipole" in shared and _oscillates(run),
            partial(series.dipole, species=species),
        ),
        (has_state and on_grid, partial(densities.momentum, species=species)),
        (True, series.autocorrelation),
    ]
    middle: list[Panel] = [(partial(plot, runs), "") for wanted, plot in choices if wanted]
    return first + middle[: 6 - len(first) - len(last)] + last


def _absorbs(run: StageResult) -> bool:
    if run.hamiltonian is None:
        return bool(run.series("norm").min() < 0.999)
    return any(term.absorbs for term in run.hamiltonian.one_body)


def _oscillates(run: StageResult) -> bool:
    """Whether a charged species moves, on a grid where a mean position has a meaning."""
    moving = (
        np.ptp(run.series("dipole", kind.name), axis=0).max() > 1e-4
        for kind in run.state.species
        if kind.charge
    )
    return not any(run.state.basis.periodic) and any(moving)
