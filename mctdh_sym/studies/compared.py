"""The results that a convergence check compares, and the size against which a change in each counts."""

from __future__ import annotations

import math
import sys

import numpy as np

from hamiltonians import Grid
from hamiltonians.formulas.vocabulary import OPERATORS
from mctdh_sym.analysis.atoms import photoelectrons
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.results.result import Result, StageResult
from mctdh_sym.studies.quantities import Key, leaves

_COMPARED = ("energy", "norm", "remaining", "observables", "occupations", "frequencies", "photoelectrons")


def _spectra(result: Result) -> dict[Key, Profile]:
    return {
        (name, "photoelectrons", "spectrum"): photoelectrons(result[name])
        for name, summary in result.summary()["stages"].items()
        if "photoelectrons" in summary
    }


def _distance(one: Profile, other: Profile) -> float:
    """The largest difference of two spectra, at the energies of the first."""
    return float(abs(one.values - np.interp(one.axes["energy"], other.axes["energy"], other.values)).max())


def values(result: Result) -> dict[Key, float]:
    """A spectrum has the value of its peak."""
    numbers = {
        key: value
        for key, value in leaves(result.summary()["stages"])
        if key[1] in _COMPARED and (key[1] != "norm" or result[str(key[0])].task == "propagate")
    }
    return numbers | {key: float(spectrum.values.max()) for key, spectrum in _spectra(result).items()}


def changes(result: Result, other: Result) -> dict[Key, float]:
    """An automatic basis may lack an orbital in one of the runs: its occupation is then 0."""
    old, new, theirs = values(result), values(other), _spectra(other)
    numbers = {key: abs(new.get(key, 0.0) - old.get(key, 0.0)) for key in old | new}
    return numbers | {key: _distance(ours, theirs[key]) for key, ours in _spectra(result).items()}


def scales(job: Job, result: Result) -> dict[Key, float]:
    """The size against which a change counts. A value that is 0 by symmetry cannot be its own scale."""
    return {
        (stage.name, *key): max(scale, sys.float_info.min)
        for stage in job.stages
        for key, scale in _stage_scales(stage, result[stage.name]).items()
    }


def _stage_scales(stage: Stage, result: StageResult) -> dict[Key, float]:
    grid, species = stage.hamiltonian.grid, stage.hamiltonian.species
    parts = stage.hamiltonian.one_body
    box_energy = stage.hamiltonian.basis.hbar * sum(part.species.particles * part.softest for part in parts)
    found: dict[Key, float] = {("energy",): max(abs(result.energy), box_energy), ("norm",): 1.0}
    found |= {
        (key, str(kind.name)): kind.particles for kind in species for key in ("occupations", "remaining")
    }
    found |= {
        ("photoelectrons", key): value or 0.0
        for key, value in result.summary().get("photoelectrons", {}).items()
    }
    if "photoelectrons" in result.summary():
        found["photoelectrons", "spectrum"] = float(photoelectrons(result).values.max())
    lines = result.summary().get("frequencies", ())  # a larger basis may have more of them
    found |= {
        ("frequencies", k): max(lines[: k + 1], default=1.0) for k in range(getattr(stage.task, "roots", 0))
    }
    operators = any(
        not set(OPERATORS).isdisjoint(getattr(f, "variables", ())) for f in stage.observables.values()
    )
    if operators or not isinstance(grid, Grid):  # the root mean square stands in for the mean modulus
        for name, function in stage.observables.items():
            t = result.time if result.task == "propagate" else 0.0
            images = [
                (basis.operator(function, name)(rows, t), rho)
                for basis, (rows, rho) in zip(result.state.bases, result.state.occupied, strict=True)
            ]
            sizes = [math.sqrt(abs(np.vdot(rows, rho @ rows))) for rows, rho in images]
            found["observables", name] = float(np.dot(sizes, [kind.particles for kind in species]))
        return found
    weights = sum(result.state.density(kind.name).ravel() for kind in species) * grid.cell_volume
    for name, function in stage.observables.items():
        size = np.abs(grid.evaluate(function, result.time if result.task == "propagate" else 0.0))
        # One that lives where the particles are not, such as a tiny yield, still has a scale.
        found["observables", name] = max(float(size @ weights), 1e-6 * float(size.mean()))
    return found
