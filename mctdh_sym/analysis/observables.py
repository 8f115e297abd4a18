"""Expectation and variance of sum_i o_i, for a one-body operator o."""

from __future__ import annotations

import numpy as np

from hamiltonians import Formula, Grid, Molecule
from hamiltonians.errors import InputError, blame, real_number
from hamiltonians.formulas.expression import evaluate
from hamiltonians.functions import Function, as_tree, checked, fitted
from hamiltonians.grids import fourier
from hamiltonians.grids.grid import flat
from mctdh_sym.analysis.amplitudes import axis_names
from mctdh_sym.analysis.components import Components
from mctdh_sym.state import State, outer_gram


def expectation(
    state: State, observable: Function, species: str | None = None, *, t: float | None = None
) -> float:
    """<sum_i o_i>, over the particles of a species or, by default, over all.

    Args:
        observable: a real function of x, y, z, or of the canonical momenta px, py, pz; or "Lz".
        t: the time, if the observable depends on it.
    """
    parts = Components.of(state)
    densities = parts.space.one_body_densities(parts.core)
    total = 0.0
    for c in parts.some(species):
        orbitals = parts.orbitals(c)
        total += np.vdot(orbitals, densities[c] @ _apply(state, observable, orbitals, t)).real
    return float(total)


def variance(
    state: State, observable: Function, species: str | None = None, *, t: float | None = None
) -> float:
    """<O^2> - <O>^2 of the many-body operator O = sum_i o_i. The arguments are those of `expectation`."""
    parts = Components.of(state)
    densities = parts.space.one_body_densities(parts.core)

    # O psi has a part within the orbitals and one outside. Both are sums of squares, so nothing cancels.
    matrices: list[np.ndarray | None] = [None] * len(densities)
    outside = 0.0
    for c in parts.some(species):
        orbitals = parts.orbitals(c)
        images = _apply(state, observable, orbitals, t)
        matrices[c] = matrix = orbitals.conj() @ images.T
        rest = images - matrix.T @ orbitals
        outside += np.vdot(rest, densities[c] @ rest).real
        if isinstance(state.grid, Molecule):  # o leads out of the basis too
            squared = _apply(state, _squared(observable), orbitals, t)
            outside += (
                np.vdot(orbitals, densities[c] @ squared) - np.vdot(images, densities[c] @ images)
            ).real
        if state.counted:  # o is 0 beyond the grid, but the orbitals that were projected out are not
            outside += np.sum(densities[c] * (matrix.conj().T @ outer_gram(orbitals) @ matrix)).real
    inside = parts.space.operator(matrices, {})(parts.core)
    inside = inside - np.vdot(parts.core, inside) * parts.core
    return float(np.vdot(inside, inside).real + max(outside, 0.0))


def _squared(observable: Function) -> Function:
    if isinstance(observable, Formula):
        return Formula(f"({observable.text})^2", observable.parameters)
    if not isinstance(observable, str):
        raise InputError("in a molecule, a variance needs a formula", "observable")
    return f"({observable})^2"


def momentum_images(grid: Grid, orbitals: np.ndarray, axis: int) -> np.ndarray:
    """p_axis applied to each orbital. The Nyquist wavenumber has no direction, and counts as 0."""
    wavenumbers = grid.wavenumbers[axis]
    directed = np.where(np.isclose(wavenumbers * grid.axes[axis].spacing, -np.pi, 1e-12), 0.0, wavenumbers)
    return fourier.backward(grid, flat(grid, directed) * fourier.forward(grid, orbitals))


def _apply(state: State, observable: Function, orbitals: np.ndarray, t: float | None) -> np.ndarray:
    if not isinstance(grid := state.grid, Grid):
        formula = Formula(observable) if isinstance(observable, str) else observable
        if t is None and "t" in getattr(formula, "variables", ()):
            raise InputError("the observable depends on time: give the time of the state", "t")
        return state.basis.operator(observable, "observable")(orbitals, real_number(t or 0.0, "t"))
    if isinstance(observable, str) and observable.strip().lower() == "lz":
        if grid.ndim < 2:
            raise InputError("Lz needs a grid with x and y", "observable")
        x, y = (flat(grid, coordinate) for coordinate in grid.coordinates[:2])
        return x * momentum_images(grid, orbitals, 1) - y * momentum_images(grid, orbitals, 0)

    momenta = axis_names(grid, "momentum")
    with blame("observable"):
        variables = (*grid.names, *momenta, "t")
        function = Formula(observable, variables=variables) if isinstance(observable, str) else observable
        tree = as_tree(function, variables, (grid.names,), grid.shape)
        in_momentum = not tree.variables.isdisjoint(momenta)
        if in_momentum and not tree.variables.isdisjoint(grid.names):
            raise InputError("may depend on positions or on momenta, but not on both; or be 'Lz'")
        names, points = (momenta, grid.wavenumbers) if in_momentum else (grid.names, grid.coordinates)
        where = dict(zip(names, points, strict=True))
        if "t" in tree.variables:
            if t is None:
                raise InputError("the observable depends on time: give the time of the state", "t")
            where["t"] = np.array(real_number(t, "t"))
        values = flat(grid, checked(fitted(np.asarray(evaluate(tree, where)), grid.shape), where))
    return (
        fourier.backward(grid, values * fourier.forward(grid, orbitals)) if in_momentum else values * orbitals
    )
