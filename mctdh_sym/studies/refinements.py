"""The four ways in which a convergence check makes a job finer."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from hamiltonians import Axis, Grid, Molecule, Species, Sphere
from hamiltonians.errors import InputError
from hamiltonians.grids.axes.kinds import axis_of
from hamiltonians.grids.axes.line import Line
from hamiltonians.interfaces.shells import Shells
from mctdh_sym.jobs.files import Tables
from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.jobs.reader import read_job
from mctdh_sym.solvers.settings import AutoOrbitals, OrbitalCount, has_closed, most_orbitals
from mctdh_sym.solvers.task import Task
from mctdh_sym.studies import spheres

Refined = tuple[Job, str] | None
"""The finer job and what changed, in words; None where there is nothing to refine."""


def tighter_tolerance(job: Job, summaries: Mapping[str, Mapping[str, Any]]) -> Refined:
    """`summaries` are those of the job's own run, by stage."""
    stages = [replace(stage, task=stage.task.tighter(summaries[stage.name])) for stage in job.stages]
    changes = [
        f"{old.name}.{key} {_setting(old.task, key)} -> {_setting(new.task, key)}"
        for old, new in zip(job.stages, stages, strict=True)
        for key in ("tolerance", "step", "max_step", "time")
        if getattr(old.task, key, None) != getattr(new.task, key, None)
    ]
    return _refined(job, stages, changes)


def _setting(task: Task, key: str) -> str:
    return "none" if getattr(task, key) is None else f"{getattr(task, key):.3g}"


def more_orbitals(job: Job, steps: int = 1) -> Refined:
    stages, changes = [], []
    for stage in job.stages:
        counts = []
        for kind, old in zip(stage.hamiltonian.species, stage.orbitals, strict=True):
            most = min(
                most_orbitals(old) + steps * _orbital_step(kind),
                stage.hamiltonian.bases[stage.hamiltonian.species.index(kind)].size,
            )
            if isinstance(old, Shells):  # one electron has no use for more, and would fall into them
                sphere = stage.hamiltonian.grid
                assert isinstance(sphere, Sphere)
                most = spheres.more_shells(old, sphere.lmax, steps) if kind.particles > 1 else old
            counts.append(
                AutoOrbitals(max(old.threshold / 100**steps, 1e-16), most)
                if isinstance(old, AutoOrbitals)
                else most
            )
            if counts[-1] != old:
                changes.append(f"{kind.name} {_basis(old)} -> {_basis(counts[-1])}")
        stages.append(replace(stage, orbitals=tuple(counts)))
    return _refined(job, spheres.with_room(stages), changes)


def fewer_orbitals(job: Job, steps: int) -> Refined:
    """The job so many steps of `more_orbitals` back; None if a basis is automatic, or would be too small."""
    stages, changes = [], []
    for stage in job.stages:
        counts = []
        for kind, old in zip(stage.hamiltonian.species, stage.orbitals, strict=True):
            least = 1 if kind.sign > 0 else max(kind.counts)
            if isinstance(old, AutoOrbitals) or (count := old - steps * _orbital_step(kind)) < least:
                return None
            if isinstance(old, Shells) and (count := Shells(old.names[:-steps] or old.names)) not in range(
                least, old
            ):
                return None
            counts.append(count)
            changes.append(f"{kind.name} {old} -> {count}")
        stages.append(replace(stage, orbitals=tuple(counts)))
    return _refined(job, stages, changes)


def larger_basis_set(job: Job) -> Refined:
    """Basis sets form no sequence whose error could be extrapolated, so the user is told."""
    if isinstance(job.stages[0].hamiltonian.grid, Molecule):
        raise InputError("the digits hold within the molecule's basis set; compare with a larger one")
    return None


def fewer_closed(job: Job) -> Refined:
    """Which orbitals are closed is the user's model, and opening one multiplies the configurations."""
    if any(has_closed(stage.hamiltonian.species) for stage in job.stages):
        raise InputError("the digits hold for these closed orbitals; compare with a run that has fewer")
    return None


def _orbital_step(kind: Species) -> int:
    # Fermions of one spin are excited in pairs, so a single further orbital can stay empty.
    return 1 if kind.sign > 0 else 2


def _basis(count: OrbitalCount) -> str:
    return (
        f"(threshold {count.threshold:g}, max {count.max})" if isinstance(count, AutoOrbitals) else str(count)
    )


def finer_grid(job: Job, steps: int = 1) -> Refined:
    """A lattice has all its sites already."""

    def finer(axis: Line) -> Line:
        # An even number more, so that the middle of the box stays on, or off, the grid.
        keys = axis.stored()
        keys["points"] = axis.points + 2 * _margin(axis, steps)
        return axis_of(**keys) if axis.continuous else axis

    return _on_other_axes(job, finer)


def larger_box(job: Job, steps: int = 1) -> Refined:
    """The old points stay where they are. Rings, walls and lattices are physics, and are left alone."""

    def widen(axis: Line) -> Line:
        margin = _margin(axis, steps)
        wider = Axis(
            axis.points + 2 * margin, axis.min - margin * axis.spacing, axis.max + margin * axis.spacing
        )
        return wider if axis.is_cut_off else axis

    return _on_other_axes(job, widen)


def _margin(axis: Line, steps: int) -> int:
    """Half the points that are added, so that each step adds half the job's own."""
    return steps * math.ceil(axis.points / 4)


def _on_other_axes(job: Job, change: Callable[[Line], Line]) -> Refined:
    domains = [stage.hamiltonian.grid for stage in job.stages]
    grids = {
        grid: Grid(*map(change, grid.axes), units=grid.units) for grid in domains if isinstance(grid, Grid)
    }
    changes = [
        f"{name} {old.points} -> {new.points} points"
        + f", from {new.min:.6g} to {new.max:.6g}" * (new.min != old.min)
        for grid, other in grids.items()
        for name, old, new in zip(grid.names, grid.axes, other.axes, strict=True)
        if new != old
    ]
    if not changes:
        return None
    moved = read_job(job.text, job.overrides, Tables(job.files, None), grids=grids)
    stages = [
        replace(old, hamiltonian=new.hamiltonian) for old, new in zip(job.stages, moved.stages, strict=True)
    ]
    return _refined(job, stages, changes)


def _refined(job: Job, stages: Iterable[Stage], changes: list[str]) -> Refined:
    return (replace(job, stages=tuple(stages)), "; ".join(dict.fromkeys(changes))) if changes else None
