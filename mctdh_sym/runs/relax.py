"""The verb `relax`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from hamiltonians import Hamiltonian
from mctdh_sym.results.result import StageResult
from mctdh_sym.runs.single import require_type, run_stage
from mctdh_sym.solvers.settings import OrbitalCount
from mctdh_sym.solvers.tasks.relax import Relax
from mctdh_sym.state import State


def relax(
    hamiltonian: Hamiltonian,
    orbitals: OrbitalCount | Sequence[OrbitalCount] | Mapping[str, OrbitalCount],
    *,
    initial: State | None = None,
    observables: Mapping[str, Any] | None = None,
    state: int = Relax.state,
    spin: float | Mapping[str, float] | None = None,
    method: str = Relax.method,
    tolerance: float = Relax.tolerance,
    starts: int | None = Relax.starts,
    seed: int = Relax.seed,
    max_iterations: int = Relax.max_iterations,
    time: float | None = None,
    samples: int | None = None,
    step: float | None = None,
    core: str = Relax.core,
    symmetrize_every: int = Relax.symmetrize_every,
    keep_states: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> StageResult:
    """Solve H(0) psi = E psi as well as the orbitals allow: make <psi|H|psi> / <psi|psi> stationary.

    Args:
        hamiltonian: the system. Its absorbers play no part.
        orbitals: how many, or an `AutoOrbitals`; one setting for all species, or one for each, in order
            or by name.
        initial: the state to start from, such as a `product_state`. None is needed.
        observables: by name, functions f of the position (formulas, callables, or arrays of shape
            ``grid.shape``) for which <sum_i f(x_i)> is recorded.
        state: 0 for the ground state, n for the n-th excited one.
        spin: the total spin S of the spin-1/2 species, or one for each by name.
        method: "minimize", "imaginary-time", or "ceruti-lubich" for the paper's fixed steps.
        tolerance: the gradient residual |P (H - E) psi| at which to stop.
        starts: how many starts to try; the lowest result is kept. By default 1, or
            4 to 16 where local minima are common: see docs/methods.md.
        seed: of the random numbers in the starts.
        max_iterations: for each start.
        time: the imaginary time to cover, for the two methods that have one.
        samples: evenly spaced records over `time` (default 101).
        step, core, symmetrize_every: of "ceruti-lubich": its step, a "packed" or "dense" core, and
            after how many steps a dense core gets its symmetry back (0 is never).
        keep_states: keep the state of every k-th sample; 0 keeps the final state alone.
        threads: the most threads to use; by default, the cores that this process may run on.
        progress: whether to draw a progress bar; by default, on a terminal.

    Returns:
        The stage, with `.energy`, `.state` and `.converged`. Not converging gives a warning, not an error.

    Raises:
        InputError: for an argument that cannot be used, or a problem too large for the memory.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> grid = hm.Grid(hm.Axis(48, -8, 8))
        >>> trap = hm.Hamiltonian(grid, hm.Bosons(3, potential="x^2/2"), hm.Pair("0.5*r^2"))
        >>> round(ms.relax(trap, 5).energy, 3)  # 1/2 for the centre of mass, and twice 2/2
        2.5
    """
    if initial is not None:
        require_type(initial, State, "initial")
    task = Relax.from_arguments(locals())
    return run_stage(hamiltonian, task, orbitals, initial, observables, keep_states, threads, progress)
