"""The ways in which a convergence check makes a sphere finer, and gives an atom more shells."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hamiltonians import Hamiltonian, Scaling, Sphere
from hamiltonians.interfaces.shells import Shells, highest_m, shell_names
from hamiltonians.spheres.geometry import Geometry
from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.solvers.settings import most_orbitals

_MORE_POINTS = 3  # in each element: the error of a smooth function then falls a hundredfold
SIZES: dict[str, Callable[[Sphere], float]] = {
    "lmax": lambda sphere: sphere.lmax + 1,
    "mesh": lambda sphere: sphere.points,
    "radius": lambda sphere: sphere.radius,
}


def _more_waves(sphere: Sphere, steps: int) -> tuple[Sphere, str]:
    lmax = sphere.lmax + steps * max(2, sphere.lmax // 3)
    return replace(sphere, lmax=lmax), f"{sphere.lmax} -> {lmax}"


def _more_points(sphere: Sphere, steps: int) -> tuple[Sphere, str]:
    points = sphere.points + steps * _MORE_POINTS
    return replace(sphere, points=points), f"{sphere.points} -> {points} points in each element"


def _wider(sphere: Sphere, steps: int) -> tuple[Sphere, str]:
    """The old elements stay as they are. A scaled shell grows with the radius."""
    edges, factor, scaling = np.append(0, sphere.elements or ()), 1 + steps / 2, sphere.scaling
    radius = factor * sphere.radius
    added = np.linspace(sphere.radius, radius, math.ceil((radius - sphere.radius) / np.diff(edges).max()) + 1)
    if isinstance(scaling, Scaling):
        scaling = replace(scaling, length=factor * (Geometry(sphere).elements.edges[-1] - sphere.radius))
    wider = replace(sphere, radius=radius, elements=[*edges, *added[1:]], scaling=scaling)
    return wider, f"{sphere.radius:g} -> {radius:g}"


_CHANGES = {"lmax": _more_waves, "mesh": _more_points, "radius": _wider}


def _on(stage: Stage, sphere: Sphere) -> Stage:
    old = stage.hamiltonian
    parts = *old.species, *old.interactions, *([old.field] if old.field else [])
    return replace(stage, hamiltonian=Hamiltonian(sphere, *parts))


def finer_sphere(cause: str, job: Job, steps: int = 1) -> tuple[Job, str] | None:
    """The job with one of the `SIZES` raised, and that in words; None if it has no sphere."""
    stages, changes = [], []
    for stage in job.stages:
        if not isinstance(stage.hamiltonian.grid, Sphere):
            return None
        sphere, change = _CHANGES[cause](stage.hamiltonian.grid, steps)
        stages.append(_on(stage, sphere))
        changes.append(change)
    return replace(job, stages=tuple(stages)), "; ".join(dict.fromkeys(changes))


def more_shells(shells: Shells, lmax: int, steps: int) -> Shells:
    """With the next shells of which they have no orbital."""
    held = {(n, l) for n, l, _ in shells.labels}
    others = (name for name in shell_names(lmax) if Shells([name]).labels[0][:2] not in held)
    return Shells([*shells.names, *(next(others) for _ in range(steps))])


def with_room(stages: list[Stage]) -> list[Stage]:
    """The stages, on spheres that have the m of all their orbitals."""
    needed = max(highest_m(most_orbitals(count)) for stage in stages for count in stage.orbitals)
    return [
        _on(stage, replace(sphere, mmax=needed))
        if isinstance(sphere := stage.hamiltonian.grid, Sphere)
        and min(needed, sphere.lmax) > (sphere.mmax or 0)
        else stage
        for stage in stages
    ]
