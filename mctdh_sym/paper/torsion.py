"""Sections 6.3 and 6.4: three particles in the torsion potential, by the paper's own scheme."""

import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hamiltonians as hm
from mctdh_sym.paper.experiment import COLOURS, Experiment, Findings, Table
from mctdh_sym.results.result import StageResult
from mctdh_sym.runs.propagate import propagate
from mctdh_sym.runs.relax import relax

RANK = 5
RELAXATION_STEP, RELAXATION_TIME = 0.01, 40.0
# Round-off decides when unenforced fermions fall to the bosonic level; it can be just after the paper's end.
CONTINUED_TIME = 60.0
PULSE_STEP, PULSE_TIME = 0.005, 1.0

_CURVES = {
    "fermions": "fermions, antisymmetry enforced",
    "fermions_unenforced": "fermions, not enforced",
    "bosons": "bosons",
}


def _relax(statistics: str, time: float, **options: Any) -> StageResult:
    stage = relax(
        hm.torsion(statistics=statistics),
        RANK,
        method="ceruti-lubich",
        step=RELAXATION_STEP,
        time=time,
        **options,
    )
    return _complete(stage, time)


def _complete(stage: StageResult, end: float) -> StageResult:
    if not np.isclose(stage.times[-1], end):
        raise FloatingPointError(
            f"the scheme stopped at t = {stage.times[-1]:g}: {'; '.join(stage.warnings)}"
        )
    return stage


def compute_ground_states() -> Findings:
    samples = round(10 * CONTINUED_TIME) + 1
    stages = {"fermions": _relax("fermions", CONTINUED_TIME, samples=samples)}
    # The solver warns of the very loss of antisymmetry that this curve is there to show.
    with warnings.catch_warnings(action="ignore"):
        stages["fermions_unenforced"] = _relax(
            "fermions", CONTINUED_TIME, samples=samples, core="dense", symmetrize_every=0
        )
    stages["bosons"] = _relax("bosons", CONTINUED_TIME, samples=samples)
    table = {"time": stages["bosons"].times} | {
        name: stage.series("energy") for name, stage in stages.items()
    }
    fermions, unenforced, bosons = (stage.energy for stage in stages.values())
    return Findings(
        {"ground-state": table},
        f"fermions end at {fermions:.7f}, bosons at {bosons:.7f}, "
        f"fermions without enforced antisymmetry at {unenforced:.7f}",
    )


def draw_ground_states(tables: dict[str, Table], figure: Figure) -> None:
    table, ax = tables["ground-state"], figure.subplots()
    for (name, label), colour, style in zip(_CURVES.items(), COLOURS, ("-", "--", "-."), strict=False):
        ax.plot(table["time"], table[name], style, color=colour, label=label)
    ax.axvline(RELAXATION_TIME, color="grey", linestyle=":", label="end of the paper's run")
    ax.set(xlabel="imaginary time", ylabel="energy", title=f"Ground states of three particles, rank {RANK}")
    ax.legend(loc="center left", bbox_to_anchor=(0.1, 0.4))


def compute_laser() -> Findings:
    ground = _relax("fermions", RELAXATION_TIME, samples=2)
    times = np.linspace(0, PULSE_TIME, round(PULSE_TIME / PULSE_STEP) + 1)
    driven = hm.torsion(laser=True)
    stage = propagate(
        driven, ground.state, times, method="ceruti-lubich", step=PULSE_STEP, error_estimate=False
    )
    _complete(stage, PULSE_TIME)
    table = {"time": stage.times, "energy": stage.series("energy"), "norm": stage.series("norm")}
    summary = f"at t = {PULSE_TIME:g} the energy is {stage.energy:.5f} and the norm {table['norm'][-1]:.8f}"
    return Findings({"laser": table}, summary)


def draw_laser(tables: dict[str, Table], figure: Figure) -> None:
    table, ax = tables["laser"], figure.subplots()
    ax.plot(table["time"], table["energy"], ".-", markersize=3, linewidth=1, color=COLOURS[0])
    ax.set(xlabel="time", ylabel="energy", title=f"Three fermions in the laser pulse, rank {RANK}")


GROUND_STATE = Experiment(("ground-state",), compute_ground_states, draw_ground_states)
LASER = Experiment(("laser",), compute_laser, draw_laser)
