"""A single configuration, from a user's orbitals and occupation numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError, blame
from hamiltonians.gauge import at_rest, regauged
from hamiltonians.interfaces.basis import Basis
from hamiltonians.interfaces.shells import Shells, are_shells
from mctdh_sym.fock.counting import MAX_CONFIGURATIONS
from mctdh_sym.fock.cuts import around
from mctdh_sym.fock.joint.costs import joined_condensates
from mctdh_sym.solvers.guess import named_orbitals
from mctdh_sym.solvers.labels import purified
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.span import fewest_orbitals, orthonormal_rows
from mctdh_sym.solvers.system import System
from mctdh_sym.state import Particles, State

_DEPENDENT = 1e-8  # the part of a function that the earlier ones do not span


def _given_orbitals(basis: Basis, functions: Any, key: str) -> np.ndarray:
    if (
        isinstance(functions, str)
        or not hasattr(functions, "__len__")
        or not 0 < len(functions) <= basis.size
    ):
        raise InputError(f"expected a list of 1 to {basis.size} functions, one for each orbital", key)
    rows = np.array([basis.orbital(f, f"{key}[{i}]") for i, f in enumerate(functions)])
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), np.finfo(float).tiny)
    orbitals = orthonormal_rows(rows)
    for i, (orbital, row) in enumerate(zip(orbitals, rows, strict=True)):
        if abs(np.vdot(orbital, row)) <= _DEPENDENT * np.linalg.norm(row):
            raise InputError("is zero on the grid, or a combination of the orbitals before it", f"{key}[{i}]")
    return orbitals


def _lowest_levels(levels: Levels, count: int, key: str) -> np.ndarray:
    """`Levels.lowest`, which is rough on a large grid, refined until only rounding is left."""
    rough = levels.lowest(count)
    scale = levels.scale(rough) + float(np.abs(levels.energies(rough)).max())
    found = levels.refined(rough, count, 1e-12 * scale, 1000)
    if found.residuals.max() > 1e-8 * scale:
        raise InputError("the lowest one-body levels could not be found on this grid; give orbitals", key)
    return found.vectors


def _filling(kind: Particles, numbers: Any, key: str) -> list[list[int]]:
    """The occupation numbers of each core axis."""
    if numbers is None:
        return [[count] if kind.sign > 0 else [1] * count for count in kind.counts]
    try:
        rows = [list(row) for row in (numbers if len(kind.counts) == 2 else [numbers])]
        whole = [[int(n) for n in row] for row in rows]
    except (TypeError, ValueError, OverflowError):
        rows, whole = [], []
    if len(rows) != len(kind.counts) or whole != rows:
        form = "a list" if len(kind.counts) == 1 else "two lists, for spin up and down,"
        raise InputError(f"expected {form} of whole numbers, got {numbers!r}", key)
    for row, count in zip(whole, kind.counts, strict=True):
        most = count if kind.sign > 0 else 1
        if sum(row) != count or not all(0 <= n <= most for n in row):
            raise InputError(f"expected numbers from 0 to {most} that sum to {count}, got {row}", key)
    return whole


def product_state(
    hamiltonian: Hamiltonian, orbitals: Mapping[str, Any] | None, occupations: Mapping[str, Any] | None
) -> State:
    """A permanent or determinant for each species.

    Args:
        orbitals: functions, orthonormalised in order, as they are in the length gauge; by default the
            lowest levels of h(0).
        occupations: particles in each orbital, as two lists for spin 1/2; by default the lowest are filled.
    """
    system, bases, fillings = product_parts(hamiltonian, orbitals, occupations)
    space = system.space(map(len, bases))
    for s in range(len(bases)):
        space = around(space, s, np.array(fillings[space.axes(s)[0]]))
    condensed = [s for s in range(len(bases)) if not any(fillings[space.axes(s)[0]][1:])]
    space = joined_condensates(space, condensed)
    if space.size > MAX_CONFIGURATIONS and not space.is_spread:
        raise InputError(f"give more than the limit of {MAX_CONFIGURATIONS} configurations", "orbitals")
    place = tuple(space.hull.place(axis, row) for axis, row in enumerate(fillings))
    core = space.storage.with_block(np.ones((1,) * len(place)), place)
    return system.gauged(system.state(space, bases, core).cast(np.result_type(*bases)))


def product_parts(
    hamiltonian: Hamiltonian, orbitals: Mapping[str, Any] | None, occupations: Mapping[str, Any] | None
) -> tuple[System, list[np.ndarray], list[list[int]]]:
    """All of `product_state` but its core: the orbitals of each species, and the filling of each axis."""
    system, orbitals, occupations = System(at_rest(hamiltonian)), orbitals or {}, occupations or {}
    names = [kind.name for kind in system.species]
    for key, given in (("orbitals", orbitals), ("occupations", occupations)):
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"there is no species {unknown[0]!r}, only {', '.join(map(repr, names))}", key)
    bases, fillings = [], []
    for s, (kind, part) in enumerate(zip(system.species, system.one_body, strict=True)):
        basis = system.bases[s]
        key = f"species.{kind.name}.initial"
        filling = _filling(kind, occupations.get(kind.name), f"{key}_occupations")
        count = max(fewest_orbitals(kind), *map(len, filling))
        if count > basis.size:
            raise InputError(
                f"{count} orbitals are more than the {basis.size} {basis.noun}", f"{key}_occupations"
            )
        if orbitals.get(kind.name) is None:
            rows = _lowest_levels(Levels(basis, part), count, f"{key}_orbitals")
            rows = rows if basis.labels is None else purified(rows, basis.labels)[0]
        elif are_shells(orbitals[kind.name]):
            with blame(f"{key}_orbitals"):
                basis.check_shells(shells := Shells(orbitals[kind.name]))
            rows = regauged(basis, named_orbitals(system, s, shells, correlating=False), part.shift(0.0))
        else:
            rows = _given_orbitals(basis, orbitals[kind.name], f"{key}_orbitals")
            rows = regauged(basis, rows, part.shift(0.0))
        if any(any(row[len(rows) :]) for row in filling):
            raise InputError(f"the particles need {count} orbitals, got {len(rows)}", f"{key}_orbitals")
        bases.append(rows)
        if not all(all(row[: kind.closed]) for row in filling):
            raise InputError(
                f"must fill the first {kind.closed} orbitals, which are closed", f"{key}_occupations"
            )
        fillings += [(row + [0] * len(rows))[kind.closed : len(rows)] for row in filling]
    return system, bases, fillings
