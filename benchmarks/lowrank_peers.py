"""Time to equal error on a Lyapunov equation, beside pyMOR and low-rank-toolbox.

Both solve the algebraic equation only. That is the steady state of the differential one, which a single
long step reaches. For a finite time they are given the identity X(t) = X_inf - e^(tA) X_inf e^(tA^T), with
SciPy's expm_multiply. Each solver takes the loosest of its settings that meets the error.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import numpy as np
from low_rank_toolbox import SVD
from low_rank_toolbox.krylov import solve_lyapunov
from lowrank_models import heated_plate, plate_error
from pymor.core.logger import set_log_levels
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation
from report import Row, print_table
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu

from mctdh_sym.lowrank import Lyapunov, SymmetricTucker, step

SIDE, RANK, ERROR = 100, 20, 1e-6
TOLERANCES = 10.0 ** -np.arange(4, 13)
A, SOURCE = heated_plate(SIDE)

# X = left right^T
Factors = tuple[np.ndarray, np.ndarray]


def ours(end: float, tolerance: float) -> Factors:
    start = SymmetricTucker.zeros(SIDE**2, RANK)
    y = step(Lyapunov(A, SOURCE), start, 0, end, tolerance=tolerance, rank_tolerance=ERROR / 2)
    return y.basis @ y.core, y.basis


def from_steady_state(basis: np.ndarray, core: np.ndarray, end: float) -> Factors:
    if end >= 10:  # the slowest mode has decayed by e^-390
        return basis @ core, basis
    # Only the leading directions need the exponential.
    values, vectors = np.linalg.eigh(core)
    leading = values > 0.1 * ERROR * values[-1]
    factor = basis @ (vectors[:, leading] * np.sqrt(values[leading]))
    decayed = expm_multiply(end * A, factor)
    return np.hstack([factor, -decayed]), np.hstack([factor, decayed])


def pymor(end: float, tolerance: float) -> Factors:
    equation = LyapunovEquation.from_matrices(A.tocsc(), None, SOURCE)
    # Wachspress shifts are faster here than the default ones.
    solver = ADILyapunovSolver(adi_tol=tolerance, adi_shifts="wachspress_shifts", wachspress_tol=tolerance)
    basis, triangle = np.linalg.qr(equation.solve_lr(solver).to_numpy())
    return from_steady_state(basis, triangle @ triangle.T, end)


def toolbox(end: float, tolerance: float) -> Factors:
    basis, values, _ = np.linalg.svd(SOURCE, full_matrices=False)
    a = sparse.csc_matrix(-A)
    # By default it would factorize A anew in every iteration.
    reuse = {"invA": splu(a, permc_spec="MMD_AT_PLUS_A").solve}
    with warnings.catch_warnings(action="ignore"):  # it advises on storage and convergence; the error decides
        x = solve_lyapunov(a, SVD(basis, values**2, basis), tolerance, is_symmetric=True, krylov_kwargs=reuse)
    return from_steady_state(x.U, x.S @ (x.V.T @ x.U), end)


def time_to_error(solve: Callable[[float], Factors], end: float) -> tuple[float, float]:
    """Return the best of three CPU times and the error, at the first tolerance that meets ERROR."""
    for tolerance in TOLERANCES:
        error = plate_error(SOURCE, end, *solve(tolerance))
        if error <= ERROR:
            break
    else:
        raise RuntimeError(f"{solve} reached only {error:.1e}")
    seconds = []
    for _ in range(3):
        start = time.process_time()
        solve(tolerance)
        seconds.append(time.process_time() - start)
    return min(seconds), error


def measure() -> list[Row]:
    set_log_levels({"pymor": "ERROR"})
    rows = []
    for end, when, extra in ((10.0, "steady state", ""), (0.01, "t = 0.01", " and expm_multiply")):
        our_seconds, our_error = time_to_error(partial(ours, end), end)
        for name, method, peer in (("pymor", "ADI", pymor), ("low-rank-toolbox", "extended Krylov", toolbox)):
            seconds, error = time_to_error(partial(peer, end), end)
            work = f"Lyapunov, 2D heat equation, n = {SIDE**2}, {when}, to a relative error of {ERROR:g}"
            note = f"errors {our_error:.0e} (one rank-adaptive step) and {error:.0e}"
            rows.append(
                Row(work, f"{name} {version(name)}, {method}{extra}", our_seconds, seconds, "s", note=note)
            )
    return rows


if __name__ == "__main__":
    print_table(measure())
