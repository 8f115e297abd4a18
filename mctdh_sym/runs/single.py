"""One stage from Python objects, checked as a job file's is, and run in memory."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from hamiltonians import Hamiltonian
from hamiltonians.errors import InputError, whole_number
from mctdh_sym.jobs import limits
from mctdh_sym.jobs.job import Stage
from mctdh_sym.jobs.machine import available_bytes, in_each_process, size_text
from mctdh_sym.jobs.memory import estimate, require_memory, stored_bytes
from mctdh_sym.processes import jointly
from mctdh_sym.results.bundle import pack_state
from mctdh_sym.results.record import RunRecord
from mctdh_sym.results.result import StageResult
from mctdh_sym.runs.agreement import require_same_stage
from mctdh_sym.runs.legs import carry_on
from mctdh_sym.runs.recorder import Controls
from mctdh_sym.runs.versions import versions
from mctdh_sym.solvers.settings import check_orbitals
from mctdh_sym.solvers.task import Task
from mctdh_sym.state import State
from mctdh_sym.threads import thread_count


def require_type(value: object, kind: type, key: str) -> None:
    """Refuse an argument of another type; passing a result for its state is the common slip."""
    if not isinstance(value, kind):
        hint = "; pass its .state" if kind is State and hasattr(type(value), "state") else ""
        raise InputError(f"expected a {kind.__name__}, got a {type(value).__name__}{hint}", key)


def require_room(stage: Stage) -> None:
    """Refuse a stage that does not fit in memory together with its samples and kept states."""
    hamiltonian, task = stage.hamiltonian, stage.task
    require_memory(hamiltonian, task, stage.orbitals)
    if not stage.keep_states:
        return
    kept = stored_bytes(hamiltonian, task, stage.orbitals, stage.keep_states, held=True)
    total, room = estimate(hamiltonian, task, stage.orbitals).least + kept, available_bytes()
    if total > room:
        raise InputError(
            f"the kept states would need {size_text(total)} of memory{in_each_process()}, and"
            f" {size_text(room)} is available; keep fewer, or run a job with an output file",
            "keep_states",
        )


def _checked_names(observables: Mapping[str, Any]) -> Mapping[str, Any]:
    require_type(observables, Mapping, "observables")
    if len(observables) > limits.OBSERVABLES:
        raise InputError(f"has {len(observables)} entries; the limit is {limits.OBSERVABLES}", "observables")
    for name in observables:
        if not (
            isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= limits.NAME_LENGTH
        ):
            raise InputError(
                f"expected names of 1 to {limits.NAME_LENGTH} printable characters, got {name!r}",
                "observables",
            )
    return observables


def run_stage(
    hamiltonian: Hamiltonian,
    task: Task,
    orbitals: Any,
    state: State | None,
    observables: Mapping[str, Any] | None,
    keep_states: int,
    threads: int | None,
    progress: bool | None,
) -> StageResult:
    """Validate and solve."""
    with jointly(f"`{task.name}`"):
        require_type(hamiltonian, Hamiltonian, "hamiltonian")
        hamiltonian._reread_callables()
        counts = check_orbitals(hamiltonian, orbitals)
        task.check(hamiltonian, counts)
        keep_states = whole_number(keep_states, "keep_states", 0)
        observables = _checked_names({} if observables is None else observables)
        stage = Stage(task.name, task, hamiltonian, counts, observables, keep_states)
        require_same_stage(stage, state)
        require_room(stage)
        record = RunRecord(
            (stage.name,), initial=None if state is None else pack_state(state), versions=versions()
        )
        carry_on(record, [stage], record, Controls(thread_count(threads), progress))
    # Not a lambda, which could not be pickled on its way back from a user's worker process.
    return StageResult(record, 0, partial(getattr, stage, "hamiltonian"))
