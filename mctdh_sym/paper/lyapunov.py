"""Section 6.2, second example: a differential Lyapunov equation from a start of rank 1."""

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.integrate import solve_ivp

from mctdh_sym.lowrank import Lyapunov, SymmetricTucker, integrate
from mctdh_sym.lowrank.multilinear import norm
from mctdh_sym.lowrank.problems import RightHandSide
from mctdh_sym.paper.experiment import COLOURS, MARKERS, Experiment, Findings, Table, table_of

SIDE, END = 10, 0.1
RANKS = (3, 6, 9, 12)
STEP_COUNTS = (1, 3, 10, 30, 100, 300, 1000)


def coefficients() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return A, the factor of Q, and U_0. A has the growing sign that the paper prints."""
    rng = np.random.default_rng(63)
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    factor = rng.standard_normal((SIDE**2, 5))
    basis = np.linalg.qr(rng.standard_normal((SIDE**2, SIDE**2)))[0]
    return sparse.kronsum(line, line).toarray(), factor / np.sqrt(norm(factor @ factor.T)), basis


def ode45(rhs: RightHandSide, x0: np.ndarray, t0: float, t1: float) -> np.ndarray:
    """The Dormand-Prince pair of orders 5 and 4, at the paper's tolerances."""
    solution = solve_ivp(
        lambda t, x: rhs(t, x.reshape(x0.shape)).ravel(), (t0, t1), x0.ravel(), "RK45", rtol=1e-10, atol=1e-14
    )
    if not solution.success:
        raise FloatingPointError(solution.message)
    return solution.y[:, -1].reshape(x0.shape)


def compute(step_counts: tuple[int, ...] = STEP_COUNTS) -> Findings:
    a, factor, basis = coefficients()
    q = factor @ factor.T
    reference = ode45(lambda t, x: a @ x + x @ a.T + q, np.outer(basis[:, 0], basis[:, 0]), 0, END)
    values = np.linalg.svd(reference, compute_uv=False)
    problem, rows = Lyapunov(a, factor), []
    for rank in RANKS:
        start = SymmetricTucker(np.diag(np.eye(rank)[0]), basis[:, :rank])
        for count in step_counts:
            end = integrate(problem, start, [0, END], steps=count, solver=ode45)[-1]
            error = norm(end.full() - reference)
            rows.append(
                {"rank": rank, "step": END / count, "error": error, "best_error": norm(values[rank:])}
            )
    last = rows[-1]
    return Findings(
        {
            "lyapunov": table_of(rows),
            "lyapunov-singular-values": {"index": np.arange(1, 13), "singular_value": values[:12]},
        },
        f"at rank {last['rank']} and step {last['step']:g} the error is {last['error']:.1e}; "
        f"the best of that rank is {last['best_error']:.1e}",
    )


def draw(tables: dict[str, Table], figure: Figure) -> None:
    table, spectrum = tables["lyapunov"], tables["lyapunov-singular-values"]
    left, right = figure.subplots(1, 2)
    left.semilogy(spectrum["index"], spectrum["singular_value"], "o", color=COLOURS[0])
    left.set(
        xlabel="index", xticks=range(1, 13), ylabel="singular value", title=f"Reference solution at $T={END}$"
    )
    for rank, colour, marker in zip(RANKS, COLOURS, MARKERS, strict=False):
        rows = table["rank"] == rank
        right.loglog(
            table["step"][rows], table["error"][rows], marker=marker, color=colour, label=f"rank {rank}"
        )
    right.set(xlabel="step size", ylabel=r"$\|Y_n-X(T)\|$", title="Symmetric integrator")
    right.legend(loc="lower right")


EXPERIMENT = Experiment(("lyapunov", "lyapunov-singular-values"), compute, draw)
