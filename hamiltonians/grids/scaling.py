"""From a grid's units to H/hbar, with which the solvers work. Lengths and times stay as they are."""

from dataclasses import replace

from hamiltonians.errors import blame
from hamiltonians.formulas.expression import Call, Constant, Node, call, opaque_operation
from hamiltonians.grids.grid import Grid
from hamiltonians.grids.spinors.polynomial import operator_tree
from hamiltonians.species import Species

_LIGHTEST = 1e-20  # a smaller mass is one in kg or g: no choice of units with hbar = 1 leads to it
_PARTICLES = (1e-12, 1e15)  # amu: from below a photon in a cavity to above a levitated bead


def over_hbar(grid: Grid, species: Species) -> Species:
    """The species whose h, with hbar = 1 and wavenumbers for momenta, is that of the given one over hbar.

    The absorber stays an energy, until it is sampled.
    """
    if grid.units is None:
        return species
    with blame(f"species.{species.name}.potential"):
        potential = _over(operator_tree(grid, species.potential), grid.hbar)
    mass, charge = species.mass / grid.hbar, species.charge / grid.hbar
    return replace(species, potential=potential, mass=mass, charge=charge)


def _over(tree: Node, hbar: float) -> Node:
    """A table or a callable stays one, with what is known of it."""
    if (operation := opaque_operation(tree)) is None:
        return call("*", Constant(1 / hbar), tree)
    assert isinstance(tree, Call)
    return call(replace(operation, function=lambda *x: operation.function(*x) / hbar), *tree.arguments)


def unit_warnings(grid: Grid, species: Species) -> tuple[str, ...]:
    """Of a mass that suggests other units than the grid has."""
    key = f"species.{species.name}.mass: {species.mass:g}"
    if grid.units is None and species.mass < _LIGHTEST:
        return (
            f"{key} looks like a mass in kg, but hbar is 1 in a job without [units]; for SI add [units] with"
            ' length = "m", time = "s" and mass = "kg"',
        )
    if grid.units is None or not grid.continuous:
        return ()
    if not _PARTICLES[0] < (in_amu := species.mass / grid.units.constants["amu"]) < _PARTICLES[1]:
        return (f"{key} {grid.units.mass} is {in_amu:.3g} amu, unlike any particle; give it in these units",)
    return ()
