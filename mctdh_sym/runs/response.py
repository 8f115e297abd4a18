"""The verb `response`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hamiltonians import Hamiltonian
from mctdh_sym.results.result import StageResult
from mctdh_sym.runs.single import require_type, run_stage
from mctdh_sym.solvers.tasks.response import Response
from mctdh_sym.state import State


def response(
    hamiltonian: Hamiltonian,
    state: State,
    roots: int = Response.roots,
    *,
    observables: Mapping[str, Any] | None = None,
    tolerance: float = Response.tolerance,
    max_iterations: int = Response.max_iterations,
    seed: int = Response.seed,
    threads: int | None = None,
    progress: bool | None = None,
) -> StageResult:
    """Find the modes of the variational equations, linearised in orbitals and core about a stationary state.

    Args:
        hamiltonian: the system, taken at t = 0. Its absorbers play no part.
        state: stationary for it, as `relax` leaves one; it need not be the lowest.
        roots: how many real, positive frequencies to find. Zero modes and unstable ones come on top.
        observables: by name, as for `relax`. Each gets the strength of every line, and its polarisability.
        tolerance: the residual of each root, relative to its frequency. The error of a strength is of this
            order, and that of a frequency usually of its square.
        max_iterations: of the search.
        seed: of the random directions that the search starts from.
        threads: the most threads to use; by default, the cores that this process may run on.
        progress: whether to draw a progress bar; by default, on a terminal.

    Returns:
        The stage, with `.modes`, and the same `.state`. An unstable state gives a warning.

    Raises:
        InputError: for a state that is not stationary, or an argument that cannot be used.

    Example:
        In a harmonic trap the centre of mass swings at the trap's frequency, whatever the interaction.

        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> grid = hm.Grid(hm.Axis(48, -8, 8))
        >>> gas = hm.Hamiltonian(grid, hm.Bosons(100, potential="x^2/2"), hm.Contact(0.05))
        >>> ms.response(gas, ms.relax(gas, 1).state, roots=2).modes.frequencies.round(4)
        array([1.   , 1.809])
    """
    require_type(state, State, "state")
    task, orbitals = Response.from_arguments(locals()), [len(rows) for rows in state.orbitals]
    return run_stage(hamiltonian, task, orbitals, state, observables, 0, threads, progress)
