"""What `mctdh-sym check` says of a valid job."""

from __future__ import annotations

from textwrap import indent

from hamiltonians.functions import label
from mctdh_sym.jobs.job import Job, Stage
from mctdh_sym.jobs.machine import (
    available_bytes,
    in_each_process,
    is_for_elsewhere,
    planned_processes,
    size_text,
)
from mctdh_sym.jobs.memory import Estimate, estimates, stored_bytes
from mctdh_sym.solvers.settings import AutoOrbitals


def report(job: Job) -> str:
    """The job as it was understood, with the size and memory of each stage."""
    lines = []
    if job.parameters:
        lines.append(
            "parameters: " + ", ".join(f"{name} = {value:.12g}" for name, value in job.parameters.items())
        )
    if job.initial is not None:
        which = f"stage {job.initial.stage}" if job.initial.stage else "the last stage"
        lines.append(f"starts from {which} of {job.initial.path}")
    for name, functions in job.initial_orbitals.items():
        lines.append(f"initial orbitals of {name}: {', '.join(map(label, functions))}")
    for name, occupations in job.initial_occupations.items():
        lines.append(f"initial occupations of {name}: {occupations}")
    described: dict[int, str] = {}
    needs = estimates(job)
    for stage, need in zip(job.stages, needs, strict=True):
        lines += [
            "",
            f"stage {stage.name}: {stage.task.describe()}",
            *(f"  {line}" for line in _sizes(stage, need)),
        ]
        lines += [f"  observable {name} = {label(function)}" for name, function in stage.observables.items()]
        if (first := described.setdefault(id(stage.hamiltonian), stage.name)) == stage.name:
            lines += ["  Hamiltonian", indent(stage.hamiltonian.describe(), "    ")]
        else:
            lines.append(f"  Hamiltonian as in stage {first}")
    peak = max(need.peak for need in needs)
    stored = sum(stored_bytes(s.hamiltonian, s.task, s.orbitals, s.keep_states) for s in job.stages)
    room = f"{size_text(available_bytes())} available"
    total = size_text(peak * planned_processes())
    room = f"{total} in all (this machine has {room})" if is_for_elsewhere() else f"of {room}"
    lines += [
        "",
        f"The job is valid. Peak memory {size_text(peak)}{in_each_process()}, {room};"
        f" result file about {size_text(stored)}.",
    ]
    return "\n".join(lines).lstrip()


def _sizes(stage: Stage, need: Estimate) -> list[str]:
    automatic = any(isinstance(count, AutoOrbitals) for count in stage.orbitals)
    counts = [
        f"{kind.name} "
        + (f"up to {m.max} (threshold {m.threshold:g})" if isinstance(m, AutoOrbitals) else str(m))
        for kind, m in zip(stage.hamiltonian.species, stage.orbitals, strict=True)
    ]
    memory = f"memory about {size_text(need.peak)}{in_each_process()}"
    if need.planned < need.configurations:
        memory += (
            f" for the {need.planned:,.0f} that a weakly depleted condensate needs;"
            " the core follows the state, and a run that outgrows the memory stops at a checkpoint"
        )
    elif need.least < 0.8 * need.peak:
        reason = "the basis stays small" if automatic else "the bosons stay nearly condensed"
        memory += f": an upper bound, down to {size_text(need.least)} if {reason}"
    return [
        f"orbitals: {', '.join(counts)}",
        f"configurations: {'up to ' * automatic}{need.configurations:,.0f}",
        memory,
    ]
