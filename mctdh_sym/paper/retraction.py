"""Section 6.1: one step of the integrator as a retraction, beside truncation of the full sum."""

import numpy as np
from matplotlib.figure import Figure

from mctdh_sym.lowrank import SymmetricTucker, project_tangent, retract, truncate
from mctdh_sym.lowrank.multilinear import norm, symmetrize
from mctdh_sym.paper.experiment import COLOURS, Experiment, Findings, Table, table_of

SIZE, RANK = 100, 10


def compute() -> Findings:
    rng = np.random.default_rng(61)
    core = symmetrize(rng.standard_normal((RANK,) * 3), 1)
    a = SymmetricTucker(core / norm(core), np.linalg.qr(rng.standard_normal((SIZE, RANK)))[0])
    tangent = project_tangent(a, rng.standard_normal(a.shape))
    rows = []
    for length in np.logspace(-6, 0, 13):
        b = SymmetricTucker(length / tangent.norm() * tangent.core, tangent.basis)
        total = a.full() + b.full()
        stepped, truncated = retract(a, b), truncate(total, RANK)
        rows.append(
            {
                "increment": length,
                "integrator_error": norm(stepped.full() - total),
                "truncation_error": norm(truncated.full() - total),
                "difference": stepped.distance(truncated),
            }
        )
    table = table_of(rows)
    slope = np.polyfit(np.log(table["increment"][:-2]), np.log(table["integrator_error"][:-2]), 1)[0]
    return Findings({"retraction": table}, f"the error of the retraction falls as |B|^{slope:.2f}")


def draw(tables: dict[str, Table], figure: Figure) -> None:
    table, ax = tables["retraction"], figure.subplots()
    b = table["increment"]
    ax.loglog(b, table["integrator_error"], "o-", color=COLOURS[0], label=r"integrator: $\|Y_1-(A+B)\|$")
    ax.loglog(b, table["truncation_error"], "x", ms=9, color=COLOURS[1], label=r"truncation: $\|X-(A+B)\|$")
    ax.loglog(b, table["difference"], "^-", color=COLOURS[2], label=r"$\|Y_1-X\|$")
    ax.loglog(b, 5 * b**2, ":", color="grey", label="slope 2")
    ax.set(
        xlabel=r"$\|B\|$", ylabel="error", title=f"Retraction of a symmetric ${SIZE}^3$ tensor, rank {RANK}"
    )
    ax.legend()


EXPERIMENT = Experiment(("retraction",), compute, draw)
