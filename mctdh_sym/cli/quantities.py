"""The tables of `analyze` and `export`. A function's keyword arguments are its command-line options."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym import analysis
from mctdh_sym.analysis import Modes, Profile
from mctdh_sym.analysis.amplitudes import axis_names, grid_of
from mctdh_sym.analysis.components import projections
from mctdh_sym.analysis.densities import occupations
from mctdh_sym.plots.sources import PROPAGATED, RESPONSE, Source, sources
from mctdh_sym.results.result import Result, StageResult, load

Table = tuple[list[str], Iterable[Sequence[object]]]


def table(
    result: Result,
    what: str,
    stage: str | None,
    time: float | None,
    every_state: bool,
    options: dict[str, Any],
) -> Table:
    """A quantity of a result, for one state, for each kept state, or for a whole propagation."""
    if what in OF_RUNS or what in OF_MODES:
        if time is not None or every_state:
            raise InputError(f"has no meaning for {what}", "--every-state" if every_state else "--time")
        if what in OF_MODES:
            return OF_MODES[what](sources(result, stage, RESPONSE)[0].stage.modes, **options)
        return _of_profile(OF_RUNS[what](sources(result, stage, PROPAGATED)[0].stage, **options))
    (source,) = sources(result, stage, time=time)
    if what == "overlap":
        options = {"bra": result.path} | options
    if not every_state:
        return _of_state(what, source, options)
    if time is not None:
        raise InputError("give either this or --every-state", "--time")
    if not len(source.stage.state_times):
        raise InputError(
            f"stage {source.stage.name!r} kept only its final state; see `keep_states`", "--every-state"
        )
    times = np.union1d(source.stage.state_times, source.stage.time)
    tables = ((t, _of_state(what, replace(source, wanted=t), options)) for t in times)
    first = next(tables)
    rows = ((t, *row) for t, (_, rows) in itertools.chain([first], tables) for row in rows)
    return ["time", *first[1][0]], rows


def time_series(result: Result, stage: str | None) -> Table:
    """Every recorded series but the density; a cell is empty where a stage does not record its column."""
    runs = [sources(result, stage)[0].stage] if stage is not None else result.stages.values()
    columns = {run.name: {"time": run.times, **dict(_series_columns(run))} for run in runs}
    names = list(dict.fromkeys(itertools.chain(["time"], *columns.values())))
    rows = (
        row
        for name, found in columns.items()
        for row in zip(
            [name] * len(found["time"]),
            *(found.get(key, itertools.repeat(None)) for key in names),
            strict=False,
        )
    )
    return ["stage", *names], rows


def _series_columns(run: StageResult) -> Iterator[tuple[str, np.ndarray]]:
    for path in run.series_names:
        if path[0] == "density":
            continue
        name, values = ".".join(path), run.series(*path)
        if np.iscomplexobj(values):
            yield from ((f"{name}.real", values.real), (f"{name}.imag", values.imag))
        elif values.ndim == 1:
            yield name, values
        else:
            count = values.shape[1]
            labels: dict[str, Any] = {"occupations": range(count), "populations": projections(count)}
            parts = labels.get(path[0], "xyz")
            yield from ((f"{name}.{part}", column) for part, column in zip(parts, values.T, strict=False))


def _of_state(what: str, source: Source, options: dict[str, Any]) -> Table:
    formula = options.get("of", "") if what == "expectation" else ""
    momenta = (
        what == "momentum"
        or options.get("space") == "momentum"
        or any(p in formula.lower() for p in _MOMENTA)
    )
    if momenta and source.momentum_shift:
        warnings.warn("the vector potential is not 0: momenta are canonical, m v + q A", stacklevel=1)
    found = OF_STATES[what](source, **options)
    if isinstance(found, Mapping):
        return list(found), [list(found.values())]
    return _of_profile(found) if isinstance(found, Profile) else found


def _of_profile(profile: Profile) -> Table:
    """One row a point, the last axis fastest; but the components of a vector stand side by side."""
    axes, values = dict(profile.axes), profile.values
    if "component" in axes:
        columns = {f"{profile.name}.{'xyz'[i]}": values[..., i] for i in axes.pop("component")}
    elif np.iscomplexobj(values):
        columns = {f"{profile.name}.real": values.real, f"{profile.name}.imag": values.imag}
    else:
        columns = {profile.name: values}
    cells = zip(itertools.product(*axes.values()), *(column.flat for column in columns.values()), strict=True)
    return [*axes, *columns], ((*point, *row) for point, *row in cells)


def _indexed(name: str, indices: str, values: np.ndarray) -> Profile:
    axes = {index: np.arange(length) for index, length in zip(indices.split(), values.shape, strict=True)}
    return Profile(name, axes, values)


def _expectation(source: Source, of: str, species: str | None = None) -> dict[str, float]:
    functions = {"expectation": analysis.expectation, "variance": analysis.variance}
    return {name: function(source.state, of, species, t=source.time) for name, function in functions.items()}


def _region(source: Source, of: str, species: str | None = None) -> dict[str, float]:
    probabilities = analysis.region_probabilities(source.state, of, species)
    return {**{f"P{n}": p for n, p in enumerate(probabilities)}, "absorbed": 1 - source.state.norm}


def _overlap(source: Source, bra: Path | None = None, bra_stage: str | None = None) -> dict[str, float]:
    assert bra is not None
    value = analysis.overlap(sources(load(bra), bra_stage)[0].state, source.state)
    return {"overlap.real": value.real, "overlap.imag": value.imag, "fidelity": abs(value) ** 2}


def _shots(source: Source, count: int = 1, seed: int = 0, space: str = "position") -> Table:
    shots = analysis.single_shots(source.state, count, seed=seed, space=space)
    columns = [*axis_names(grid_of(source.state), space), *"m" * any(k.spin for k in source.state.species)]
    rows = (
        (shot, name, particle, *point, *[None] * (len(columns) - len(point)))
        for shot in range(count)
        for name, positions in shots.items()
        for particle, point in enumerate(positions[shot])
    )
    return ["shot", "species", "particle", *columns], rows


def _orbitals(source: Source, species: str | None = None, space: str = "position") -> Profile:
    orbitals = analysis.natural_orbitals(source.state, species, space=space)[1]
    values = np.array([orbital.values for orbital in orbitals], complex)
    return Profile("amplitude", {"orbital": np.arange(len(values)), **orbitals[0].axes}, values)


def _lines(modes: Modes) -> Table:
    columns = {"frequency": modes.frequencies, "core_share": modes.core_shares, "residual": modes.residuals}
    columns |= {"negative_energy": modes.negative_energy.astype(int)}
    columns |= {f"strength.{name}": modes.strengths(name) for name in modes.observables}
    return list(columns), zip(*columns.values(), strict=True)


def _transition_densities(modes: Modes, species: str | None = None) -> Table:
    grid, roots = grid_of(modes.state), np.arange(len(modes.frequencies))
    axes = {name: axis.coordinates for name, axis in zip(grid.names, grid.axes, strict=True)}
    values = np.array([modes.transition_density(root, species) for root in roots.tolist()], complex)
    return _of_profile(Profile("transition_density", {"root": roots, **axes}, values))


def _polarizability(modes: Modes, name: str | None = None, damping: float = 0.0) -> Table:
    if name is None and len(modes.observables) != 1:
        raise InputError(f"is needed, as one of the stage's observables: {list(modes.observables)}", "--name")
    return _of_profile(modes.polarizability(name or modes.observables[0], damping=damping))


def _structure_factor(modes: Modes, species: str | None = None, along: str | None = None) -> Table:
    return _of_profile(modes.structure_factor(None, species, along=along))


def _of_its_state(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of a state as one of a source, with the same options."""

    @functools.wraps(function)
    def of_source(source: Source, **options: Any) -> Any:
        return function(source.state, **options)

    return of_source


_MOMENTA = ("px", "py", "pz", "lz")

# Amplitudes are complex for every state, so that the columns do not depend on the time.
OF_STATES: dict[str, Callable[..., Any]] = {
    "energy": lambda source: analysis.energy_parts(source.state, source.stage.hamiltonian, source.time),
    "entropies": _of_its_state(analysis.entropies),
    "occupations": lambda source, species=None: _indexed(
        "occupation", "orbital", occupations(source.state, species)
    ),
    "expectation": _expectation,
    "region": _region,
    "overlap": _overlap,
    "shots": _shots,
    "rho1": lambda source, species=None: _indexed(
        "rho1", "i j", analysis.one_body_matrix(source.state, species) + 0j
    ),
    "rho2": lambda source, species=None, other=None: _indexed(
        "rho2", "i j k l", analysis.two_body_matrix(source.state, species, other) + 0j
    ),
    "density": _of_its_state(analysis.density),
    "radial": _of_its_state(analysis.radial_density),
    "plane": _of_its_state(analysis.plane_density),
    "momentum": lambda source, species=None: analysis.density(source.state, species, space="momentum"),
    "orbitals": _orbitals,
    "current": lambda source, species=None: analysis.current(
        source.state, source.stage.hamiltonian, source.time, species
    ),
    "g1": _of_its_state(analysis.g1),
    "g2": _of_its_state(analysis.g2),
    "magnetization": _of_its_state(analysis.magnetization),
    "spin-correlation": _of_its_state(analysis.spin_correlation),
    "static-structure-factor": _of_its_state(analysis.static_structure_factor),
    "many-body-entropies": _of_its_state(analysis.many_body_entropies),
}
OF_MODES: dict[str, Callable[..., Table]] = {
    "lines": _lines,
    "modes": _transition_densities,
    "polarizability": _polarizability,
    "structure-factor": _structure_factor,
}
OF_RUNS: dict[str, Callable[..., Profile]] = {
    "spectrum": analysis.spectrum,
    "harmonics": analysis.harmonic_spectrum,
    "autocorrelation": analysis.autocorrelation,
    "dipole": analysis.dipole,
    "acceleration": analysis.acceleration,
    "absorbed": analysis.absorbed_yield,
    "photoelectrons": analysis.photoelectrons,
    "cross-section": analysis.cross_section,
}
