"""Section 6.2, first example: a given matrix with small singular values, by RK4 and by Algorithm 1."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from mctdh_sym.lowrank import Explicit, SymmetricTucker, Tucker, rk4_factor_step, step
from mctdh_sym.lowrank.multilinear import norm
from mctdh_sym.paper.experiment import COLOURS, MARKERS, Experiment, Findings, Table, table_of

SIZE = 100
RANKS = (4, 8, 16, 32)
STEP_COUNTS = (10, 20, 50, 100, 200, 500, 1000)


class GivenMatrix:
    """A(t) = e^(tW) e^t D e^(tW)^T with d_j = 2^-j. Values are kept, since all ranks ask for the same."""

    def __init__(self) -> None:
        entries = np.random.default_rng(62).standard_normal((SIZE, SIZE))
        self.w = (entries - entries.T) / 2
        self.diagonal = 2.0 ** -np.arange(1, SIZE + 1)
        self._frequencies, self._modes = np.linalg.eigh(1j * self.w)
        self.at, self._slope_at = lru_cache(4)(self._value), lru_cache(4)(self._slope)

    def _value(self, t: float) -> np.ndarray:
        rotation = ((self._modes * np.exp(-1j * t * self._frequencies)) @ self._modes.conj().T).real
        return np.exp(t) * (rotation * self.diagonal) @ rotation.T

    def derivative(self, t: float, y: np.ndarray) -> np.ndarray:
        return self._slope_at(t)

    def _slope(self, t: float) -> np.ndarray:
        turning = self.w @ self.at(t)
        return turning + turning.T + self.at(t)


def compute(step_counts: tuple[int, ...] = STEP_COUNTS) -> Findings:
    given = GivenMatrix()
    rows = []
    for count in step_counts:
        symmetric = {r: SymmetricTucker(np.diag(given.diagonal[:r]), np.eye(SIZE, r)) for r in RANKS}
        runge_kutta: dict[int, Tucker | SymmetricTucker] = dict(symmetric)
        for t0, t1 in pairwise(np.linspace(0, 1, count + 1)):
            symmetric = {r: step(Explicit(given.at), y, t0, t1) for r, y in symmetric.items()}
            for rank in list(runge_kutta):
                try:
                    runge_kutta[rank] = rk4_factor_step(given.derivative, runge_kutta[rank], t0, t1)
                except FloatingPointError:
                    # The breakdown is the finding: it is recorded as an infinite error.
                    del runge_kutta[rank]
        for rank in RANKS:
            with np.errstate(over="ignore"):
                error = norm(runge_kutta[rank].full() - given.at(1.0)) if rank in runge_kutta else np.inf
            rows.append(
                {
                    "rank": rank,
                    "step": 1 / count,
                    "rk4_error": error,
                    "symmetric_error": norm(symmetric[rank].full() - given.at(1.0)),
                    "best_error": np.e * norm(given.diagonal[rank:]),
                }
            )
    last = rows[-1]
    return Findings(
        {"robustness": table_of(rows)},
        f"at rank {last['rank']} and step {last['step']:g} the error is {last['symmetric_error']:.1e}; "
        f"that of RK4 is {last['rk4_error']:.1e}",
    )


def draw(tables: dict[str, Table], figure: Figure) -> None:
    table, ceiling = tables["robustness"], 1e2
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax, column, title in (
        (left, "rk4_error", "RK4 on the factor equations"),
        (right, "symmetric_error", "Symmetric integrator"),
    ):
        for rank, colour, marker in zip(RANKS, COLOURS, MARKERS, strict=False):
            rows = table["rank"] == rank
            errors = np.minimum(table[column][rows], ceiling)
            ax.loglog(table["step"][rows], errors, marker=marker, color=colour, label=f"rank {rank}")
            ax.axhline(table["best_error"][rows][0], color=colour, linestyle=":", linewidth=1)
        ax.set(xlabel="step size", title=title)
    left.set(ylabel=r"$\|Y_n-A(1)\|$ (dotted: best of that rank)", ylim=(1e-10, 1e4))
    if (table["rk4_error"] > ceiling).any():
        left.text(0.97, 0.97, "above 100, or overflow", transform=left.transAxes, ha="right", va="top")
    right.legend(ncols=2, loc="upper center")


EXPERIMENT = Experiment(("robustness",), compute, draw)
