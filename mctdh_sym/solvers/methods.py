"""The methods: which tasks each serves, which options it takes, and the module with its `solve`.

The modules are named and not imported, since checking a job must not load the solvers.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError
from mctdh_sym.solvers.exact.scope import is_complete, is_complete_on_sites
from mctdh_sym.solvers.options import require_choice, require_positive, require_whole
from mctdh_sym.solvers.settings import OrbitalCount

CERUTI_LUBICH = "ceruti-lubich"
SCHEME_OPTIONS = ("step", "core", "symmetrize_every")
CORES = ("packed", "dense")
MAX_FIXED_STEPS = 1_000_000_000
STIFF_BOSONS = 30  # with fewer, the core is hardly faster than the orbitals


class Copies(NamedTuple):
    """How many arrays of each kind are held at the peak; fitted with benchmarks/memory_estimate.py."""

    core: float
    holes: float  # the core with one particle taken from each orbital in turn
    orbitals: float
    pair_fields: float = 2  # M^2 grid functions
    integrals: float = 6  # M^4 numbers
    stiff: float = 0  # in place of `core`, while many bosons have one that is not large


@dataclass(frozen=True)
class Method:
    """A way to do a task.

    Attributes:
        solver: the module in `solvers` with `solve(system, task, state, sampler, monitor, resume, orbitals)`.
        options: by the name of each task that it serves, the options that it takes; the others are refused.
        copies, filling: its memory; and that with empty orbitals at the start, if it differs.
        check: raises InputError for a task whose options do not go together.
        applies: makes it a special case, which users do not name: it takes over from the method of the
            same name wherever `applies(hamiltonian, task, orbitals)`.
        starts_itself: whether `solve` takes None for the state.
        fixes_orbitals: whether it takes states with the basis functions themselves for orbitals.
        cuts_tail: whether it skips the empty part of a condensate's core.
        closes: whether it knows closed orbitals.
        spreads: whether it works on a core that is spread over processes.
        node_steps: the steps between two nodes of the error bound.
    """

    name: str
    solver: str
    copies: Copies
    options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    filling: Copies | None = None
    check: Callable[[Any], None] | None = None
    applies: Callable[[Hamiltonian, Any, Sequence[OrbitalCount]], bool] | None = None
    starts_itself: bool = False
    fixes_orbitals: bool = False
    cuts_tail: bool = True
    closes: bool = False
    spreads: bool = True
    node_steps: int = 4  # a collision takes ten steps or more, and a residual costs a third of one


def _check_flow(task: Any) -> None:
    if task.time is None and task.samples is not None:
        raise InputError("needs a `time` to spread the records over", "samples")


def _check_scheme(task: Any) -> None:
    if task.step is None or not len(task.times):
        raise InputError(
            f"is needed with method = {CERUTI_LUBICH!r}", "step" if task.step is None else "time"
        )
    require_positive(task.step, "step")
    if (steps := float(task.times[-1] - task.times[0]) / task.step) > MAX_FIXED_STEPS:
        raise InputError(f"gives {steps:.3g} steps; the limit is {MAX_FIXED_STEPS:.0e}", "step")
    require_choice(task.core, "core", CORES)
    require_whole(task.symmetrize_every, "symmetrize_every", 0)
    if task.core == "packed" and task.symmetrize_every != 1:
        raise InputError("needs core = 'dense': a packed core cannot lose its symmetry", "symmetrize_every")
    if task.counted:
        raise InputError(
            "needs method = 'adaptive': the paper's scheme keeps the orbitals orthonormal,"
            " which discards what was absorbed",
            "absorbed",
        )


METHODS = (  # the first that serves a task is its default
    Method(
        "minimize",
        "minimize.relax",
        Copies(44, 0, 60),
        {"relax": ("tolerance", "state", "spin", "starts", "seed", "max_iterations")},
        starts_itself=True,
        closes=True,
    ),
    Method(
        "imaginary-time",
        "dynamics.imaginary_time",
        Copies(16, 1, 30),
        {"relax": ("tolerance", "seed", "max_iterations", "time", "samples")},
        check=_check_flow,
        closes=True,
    ),
    Method(
        "adaptive",
        "dynamics.propagate",
        Copies(20, 1, 40, stiff=100),
        {
            "propagate": (
                "tolerance",
                "max_step",
                "breakpoints",
                "error_estimate",
                "absorbed",
                "photoelectrons",
            )
        },
        filling=Copies(20, 7, 40, stiff=100),  # after a first step of the paper's scheme
        closes=True,
    ),
    Method(
        CERUTI_LUBICH,
        "scheme.ceruti_lubich",
        Copies(18, 7, 18),
        {
            "relax": (*SCHEME_OPTIONS, "seed", "time", "samples"),
            "propagate": (*SCHEME_OPTIONS, "error_estimate", "absorbed"),
        },
        check=_check_scheme,
        cuts_tail=False,
        node_steps=16,  # its steps are far shorter, and a residual costs several
    ),
    *(
        Method(
            name,
            solver,
            Copies(cores, 0, 10, *tensors),
            applies=applies,
            starts_itself=True,
            fixes_orbitals=True,
            cuts_tail=False,
        )
        for name, solver, cores in (
            ("minimize", "exact.diagonalize", 20),
            ("adaptive", "exact.propagate", 20),
        )
        for applies, tensors in ((is_complete_on_sites, (0, 0)), (is_complete, (2, 6)))
    ),
)


def methods_of(task: str) -> dict[str, Method]:
    """The methods that a user can name for a task."""
    return {method.name: method for method in METHODS if task in method.options and not method.applies}
