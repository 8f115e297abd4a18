"""What `mctdh-sym check` says of a valid job."""

from __future__ import annotations

from dataclasses import fields
from textwrap import indent

from hamiltonians.functions import label
from hamiltonians.timeline import examine
from mctdh_sym.jobs.job import Apply, Job, Kick, Stage
from mctdh_sym.jobs.machine import available_bytes, size_text
from mctdh_sym.jobs.memory import Estimate, estimates, stored_bytes
from mctdh_sym.solvers.settings import AutoOrbitals, Propagate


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
        lines += ["", f"stage {stage.name}: {_task(stage)}", *(f"  {line}" for line in _sizes(stage, need))]
        lines += [f"  observable {name} = {label(function)}" for name, function in stage.observables.items()]
        if (first := described.setdefault(id(stage.hamiltonian), stage.name)) == stage.name:
            lines += ["  Hamiltonian", indent(stage.hamiltonian.describe(), "    ")]
        else:
            lines.append(f"  Hamiltonian as in stage {first}")
    peak = max(need.peak for need in needs)
    stored = sum(stored_bytes(s.hamiltonian, s.task, s.orbitals, s.keep_states) for s in job.stages)
    lines += [
        "",
        f"The job is valid. Peak memory {size_text(peak)}, of {size_text(available_bytes())} available;"
        f" result file about {size_text(stored)}.",
    ]
    return "\n".join(lines).lstrip()


def warnings_of(job: Job) -> list[str]:
    """The warnings that need no run. Raises InputError if the initial state does not fit."""
    found = list(job.warnings)
    if job.initial is not None:
        from mctdh_sym.runs.run import initial_state

        found += initial_state(job)[1]
    for stage in job.stages:
        found += stage.hamiltonian.warnings
        if isinstance(stage.task, Propagate):
            found += examine(stage.hamiltonian, stage.task.times[0], stage.task.times[-1]).warnings
    return list(dict.fromkeys(found))


def _task(stage: Stage) -> str:
    task = stage.task
    if isinstance(task, Kick):
        return f"kick of {task.species or 'all species'} by the phase {label(task.phase)}"
    if isinstance(task, Apply):
        return f"apply {label(task.operator)} to {task.species or 'all species'}"
    words = [
        f"propagate to t = {task.times[-1]:g} in {len(task.times)} samples"
        if isinstance(task, Propagate)
        else "relax"
    ]
    always = ("method", "tolerance" if task.step is None else "step")
    for item in fields(task):
        if item.name != "times" and (item.name in always or getattr(task, item.name) != item.default):
            words.append(f"{item.name} = {getattr(task, item.name)}")
    return ", ".join(words)


def _sizes(stage: Stage, need: Estimate) -> list[str]:
    automatic = any(isinstance(count, AutoOrbitals) for count in stage.orbitals)
    counts = [
        f"{kind.name} "
        + (f"up to {m.max} (threshold {m.threshold:g})" if isinstance(m, AutoOrbitals) else str(m))
        for kind, m in zip(stage.hamiltonian.species, stage.orbitals, strict=True)
    ]
    memory = f"memory about {size_text(need.peak)}"
    if need.least < 0.8 * need.peak:
        reason = "the basis stays small" if automatic else "the bosons stay nearly condensed"
        memory += f": an upper bound, down to {size_text(need.least)} if {reason}"
    return [
        f"orbitals: {', '.join(counts)}",
        f"configurations: {'up to ' * automatic}{need.configurations:,.0f}",
        memory,
    ]
