"""The verb `propagate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from hamiltonians import Hamiltonian
from mctdh_sym.results.result import StageResult
from mctdh_sym.runs.single import require_type, run_stage
from mctdh_sym.solvers.detection import Photoelectrons
from mctdh_sym.solvers.settings import OrbitalCount
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.state import State


def propagate(
    hamiltonian: Hamiltonian,
    state: State,
    times: ArrayLike,
    *,
    orbitals: OrbitalCount | Sequence[OrbitalCount] | Mapping[str, OrbitalCount] | None = None,
    observables: Mapping[str, Any] | None = None,
    method: str = Propagate.method,
    tolerance: float = Propagate.tolerance,
    max_step: float | None = None,
    breakpoints: Sequence[float] = (),
    error_estimate: bool | None = None,
    absorbed: str | None = None,
    step: float | None = None,
    core: str = Propagate.core,
    symmetrize_every: int = Propagate.symmetrize_every,
    photoelectrons: Photoelectrons | bool = False,
    keep_states: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> StageResult:
    """Solve i dpsi/dt = H(t) psi, with psi(times[0]) = `state`.

    Args:
        hamiltonian: the system, with the particles of `state`, on its grid or a finer or larger one.
        state: the state at the first time.
        times: shape (T,), ascending: when to record a sample. A single number t means 101 from 0 to t.
        orbitals: as for `relax`; by default, as many as `state` has.
        observables: by name, functions f of the position and time (formulas, callables, or arrays of
            shape ``grid.shape``) for which <sum_i f(x_i, t)> is recorded.
        method: "adaptive", or "ceruti-lubich" for the paper's fixed steps.
        tolerance: the time-stepping error aimed at for the whole stage, in the norm of the state.
        max_step: the longest step allowed.
        breakpoints: times at which a step has to end, such as the jumps of a callable.
        error_estimate: whether to record the residual |(1 - P) H psi| and its integral, `error_bound`;
            by default yes, but no on a sphere or with closed orbitals.
        absorbed: what an absorber does to the other particles. With "counted" they go on, and densities and
            observables are those of a box without an end. With "discarded" all results are conditioned on
            no particle having left; that is the default, except on a sphere.
        step, core, symmetrize_every: of "ceruti-lubich", as for `relax`.
        photoelectrons: on a sphere, True or a `Photoelectrons`, for `analysis.photoelectrons`.
        keep_states: keep the state of every k-th sample; 0 keeps the final state alone.
        threads: the most threads to use; by default, the cores that this process may run on.
        progress: whether to draw a progress bar; by default, on a terminal.

    Returns:
        The stage, with `.state` at the last time and `.series(...)` of shape (T, ...). After a breakdown
        there is a warning, `.converged` is False, and both end at the last good state.

    Raises:
        InputError: for an argument that cannot be used, or a problem too large for the memory.

    Example:
        >>> import hamiltonians as hm, mctdh_sym as ms
        >>> grid = hm.Grid(hm.Axis(48, -8, 8))
        >>> trap = hm.Hamiltonian(grid, hm.Bosons(3, potential="x^2/2"), hm.Contact(0.3))
        >>> moving = ms.kick(ms.relax(trap, 1).state, "0.5*x")
        >>> run = ms.propagate(trap, moving, [0, 0.5236, 1.5708], observables={"X": "x"})
        >>> abs(run.series("observables", "X")).round(3)  # 3 * 0.5 sin t
        array([0.  , 0.75, 1.5 ])
    """
    require_type(state, State, "state")
    require_type(hamiltonian, Hamiltonian, "hamiltonian")
    task = Propagate.from_arguments(Propagate.with_defaults(hamiltonian.basis, hamiltonian.species, locals()))
    if orbitals is None:
        orbitals = [len(rows) for rows in state.orbitals]
    return run_stage(hamiltonian, task, orbitals, state, observables, keep_states, threads, progress)
