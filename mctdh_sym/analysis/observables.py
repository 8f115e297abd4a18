"""Expectation and variance of sum_i o_i, for a one-body operator o."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hamiltonians import Formula, Grid
from hamiltonians.errors import InputError, blame, real_number
from hamiltonians.formulas.expression import evaluate
from hamiltonians.functions import Function, as_tree, checked, fitted
from hamiltonians.grids.grid import flat
from mctdh_sym.analysis.amplitudes import axis_names
from mctdh_sym.analysis.components import Components, projected
from mctdh_sym.analysis.momenta import PlaneWaves
from mctdh_sym.state import State, outer_gram

_SPINS = ("Sx", "Sy", "Sz")


def expectation(
    state: State, observable: Function, species: str | None = None, *, t: float | None = None
) -> float:
    """<sum_i o_i>, over the particles of a species or, by default, over all.

    Args:
        state: such as `result[name].state`.
        observable: a real function of x, y, z, or of the canonical momenta px, py, pz; or "Lz".
            Or a Hermitian polynomial in Sx, Sy, Sz and the momenta, with functions of the position.
            Between walls, a function of a momentum is a polynomial of degree 2 at most.
        species: whose particles count; by default all.
        t: the time, if the observable depends on it.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> trap = hm.Hamiltonian(hm.Grid(x=hm.Axis(64, -8, 8)), hm.Bosons(4, potential="x^2/2"))
        >>> state = ms.relax(trap, orbitals=1).state
        >>> round(expectation(state, "x^2"), 6)
        2.0
    """
    parts = Components.of(state)
    densities = parts.space.one_body_densities(parts.core)
    total, (chosen, mask) = 0.0, parts.selected(species, every=True)
    for c in chosen:
        orbitals, images = _apply_to(parts, c, mask, observable, t)
        total += np.vdot(orbitals, densities[c] @ images).real
    return float(total)


def variance(
    state: State, observable: Function, species: str | None = None, *, t: float | None = None
) -> float:
    """<O^2> - <O>^2 of the many-body operator O = sum_i o_i.

    Args:
        state: such as `result[name].state`.
        observable: as in `expectation`.
        species: whose particles count; by default all.
        t: the time, if the observable depends on it.
    """
    parts = Components.of(state)
    densities = parts.space.one_body_densities(parts.core)

    # O psi has a part within the orbitals and one outside. Both are sums of squares, so nothing cancels.
    matrices: list[np.ndarray | None] = [None] * len(densities)
    outside, (chosen, mask) = 0.0, parts.selected(species, every=True)
    for c in chosen:
        orbitals, images = _apply_to(parts, c, mask, observable, t)
        matrices[c] = matrix = orbitals.conj() @ images.T
        rest = images - matrix.T @ orbitals
        outside += np.vdot(rest, densities[c] @ rest).real
        if not isinstance(state.grid, Grid):  # o leads out of the basis too
            squared = _apply(state, _squared(observable), orbitals, t)[1]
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
        raise InputError("except on a grid, a variance needs a formula", "observable")
    return f"({observable})^2"


def _apply_to(
    parts: Components, c: int, mask: np.ndarray, observable: Function, t: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """`_apply` to one component. For one m of a spinor the operator is P o P, with P the `mask`."""
    state, orbitals = parts.state, parts.orbitals(c)
    if _is_polynomial(state, observable, t):
        apply = state.bases[parts.owners[c]].operator(observable, "observable")
        return orbitals, projected(apply(projected(orbitals, mask), real_number(t or 0.0, "t")), mask)
    found = _apply(state, observable, orbitals.reshape(-1, state.basis.size), t)
    return found[0].reshape(len(orbitals), -1), projected(found[1].reshape(len(orbitals), -1), mask)


def _is_polynomial(state: State, observable: Function, t: float | None) -> bool:
    """Whether it has spin operators, or both momenta and positions."""
    if not isinstance(grid := state.grid, Grid) or not isinstance(observable, str | Formula):
        return False
    if isinstance(observable, str) and observable.strip().lower() == "lz":
        return False
    known = (*grid.names, *axis_names(grid, "momentum"), "t", *_SPINS)
    with blame("observable"):
        variables = (
            Formula(observable, variables=known) if isinstance(observable, str) else observable
        ).variables
    if "t" in variables and t is None:
        raise InputError("the observable depends on time: give the time of the state", "t")
    spins, momenta, positions = (
        not variables.isdisjoint(names) for names in (_SPINS, axis_names(grid, "momentum"), grid.names)
    )
    return spins or (momenta and positions)


def _apply(
    state: State, observable: Function, orbitals: np.ndarray, t: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The orbitals and their images, in an orthonormal basis that holds both."""
    if not isinstance(grid := state.grid, Grid):
        formula = Formula(observable) if isinstance(observable, str) else observable
        if t is None and "t" in getattr(formula, "variables", ()):
            raise InputError("the observable depends on time: give the time of the state", "t")
        return orbitals, state.basis.operator(observable, "observable")(orbitals, real_number(t or 0.0, "t"))
    if isinstance(observable, str) and observable.strip().lower() == "lz":
        if grid.continuous[:2] != (0, 1):
            raise InputError("Lz needs a grid with x and y, which are no lattices", "observable")
        waves = PlaneWaves(grid, orbitals)
        x, y = (flat(waves.grid, coordinate) for coordinate in waves.grid.coordinates[:2])
        return waves.rows, grid.hbar * (x * waves.momentum(1) - y * waves.momentum(0))

    momenta = axis_names(grid, "momentum")
    with blame("observable"):
        variables = (*grid.names, *momenta, "t")
        function = Formula(observable, variables=variables) if isinstance(observable, str) else observable
        tree = as_tree(function, variables, (grid.names,), grid.shape)
        in_momentum = not tree.variables.isdisjoint(momenta)
        if in_momentum and not tree.variables.isdisjoint(grid.names):
            raise InputError("a callable may depend on positions or on momenta, but not on both")
        if "t" in tree.variables and t is None:
            raise InputError("the observable depends on time: give the time of the state", "t")
        time = {"t": np.array(real_number(t, "t"))} if "t" in tree.variables else {}

        def values(points: Sequence[np.ndarray]) -> np.ndarray:
            where = dict(zip(momenta if in_momentum else grid.names, points, strict=True)) | time
            shape = np.broadcast_shapes(*(line.shape for line in points))
            return checked(fitted(np.asarray(evaluate(tree, where)), shape), where)

        if not in_momentum:
            return orbitals, flat(grid, values(grid.coordinates)) * orbitals
        waves = PlaneWaves(grid, orbitals)
        return waves.rows, waves.apply(lambda k: values([grid.hbar * line for line in k]))
