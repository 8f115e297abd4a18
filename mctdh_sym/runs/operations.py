"""The verbs that make or change a state at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from hamiltonians import Hamiltonian
from hamiltonians.hamiltonian import REBOUND
from mctdh_sym.processes import jointly
from mctdh_sym.runs.progress import warn
from mctdh_sym.runs.single import require_type
from mctdh_sym.solvers import operations
from mctdh_sym.solvers.resolution import operation_warnings, orbital_warnings
from mctdh_sym.state import State


@jointly("`kick`")
def kick(state: State, phase: Any, species: str | None = None) -> State:
    """Return prod_i exp(i phase(x_i)) psi. The phase k x gives each particle the momentum k.

    Args:
        state: any state; it is left as it is.
        phase: a real function of the position: a formula, a callable, or an array of shape ``grid.shape``.
        species: the name of the species to kick; by default, all.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> trap = hm.Hamiltonian(hm.Grid(hm.Axis(48, -8, 8)), hm.Bosons(3, potential="x^2/2"))
        >>> round(ms.analysis.expectation(ms.kick(ms.product_state(trap), "2*x"), "px"), 6)
        6.0
    """
    require_type(state, State, "state")
    result = operations.kick(state, phase, species)
    warn(operation_warnings(state, phase, species, "phase"))
    return result


@jointly("`apply_operator`")
def apply_operator(state: State, operator: Any, species: str | None = None) -> State:
    """Return sum_i operator(x_i) psi, normalised: the start of a linear-response calculation.

    Args:
        state: any state; it is left as it is.
        operator: a function of the position: a formula, a callable, or an array of shape ``grid.shape``.
        species: the name of the species to sum over; by default, all.
    """
    require_type(state, State, "state")
    result, notes = operations.apply_operator(state, operator, species)
    warn([*notes, *operation_warnings(state, operator, species, "operator")])
    return result


@jointly("`product_state`")
def product_state(
    hamiltonian: Hamiltonian,
    orbitals: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    occupations: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
) -> State:
    """Return a single configuration: a determinant for fermions, a permanent for bosons.

    With several species, give each argument as a mapping from their names.

    Args:
        hamiltonian: gives the grid and the particles.
        orbitals: functions of the position, which are orthonormalised in order; by default, the lowest
            eigenfunctions of the one-body Hamiltonian. On a sphere they may be shells, as in ["1s", "2p0"].
        occupations: how many particles each orbital holds; by default, the lowest are filled.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> trap = hm.Hamiltonian(hm.Grid(hm.Axis(48, -8, 8)), hm.Bosons(3, potential="x^2/2"))
        >>> ms.product_state(trap, ["exp(-x^2/2)", "x*exp(-x^2/2)"], [2, 1]).occupations().round(6)
        array([2., 1.])
    """
    require_type(hamiltonian, Hamiltonian, "hamiltonian")
    hamiltonian._reread_callables()
    warn(warning for warning in hamiltonian.warnings if warning == REBOUND)
    functions = _by_species(hamiltonian, orbitals, "orbitals")
    state = operations.product_state(
        hamiltonian, functions, _by_species(hamiltonian, occupations, "occupations")
    )
    warn(orbital_warnings(hamiltonian, functions))
    return state


def _by_species(hamiltonian: Hamiltonian, value: Any, key: str) -> Any:
    if value is None or isinstance(value, Mapping):
        return value
    if len(hamiltonian.species) > 1:
        require_type(value, Mapping, key)
    return {hamiltonian.species[0].name: value}
