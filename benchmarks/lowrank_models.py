"""Heat equations for the low-rank benchmarks, and the exact solution of their Lyapunov equations."""

import numpy as np
from scipy import sparse
from scipy.fft import dstn


def heated_rod(size: int) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Return the Dirichlet Laplacian on (0, 1), the factor of a source of rank 2, and an actuator."""
    x = np.arange(1, size + 1) / (size + 1)
    a = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)) * (size + 1) ** 2
    source = np.column_stack([abs(x - 0.3) < 0.1, np.exp(-50 * (x - 0.7) ** 2)]) / np.sqrt(size)
    return a.tocsr(), source, 100 * (abs(x - 0.6) < 0.2) / np.sqrt(size)


def heated_plate(side: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the Dirichlet Laplacian on the unit square and the factor of a source of rank 2."""
    a, line, _ = heated_rod(side)
    source = np.column_stack([np.kron(line[:, 0], line[:, 1]), np.kron(line[:, 1], line[:, 1])])
    return sparse.csr_array(sparse.kronsum(a, a)), source


def plate_error(source: np.ndarray, time: float, left: np.ndarray, right: np.ndarray) -> float:
    """Return the relative distance of left right^T to X(time) of the plate, with X(0) = 0.

    In the sine basis the equation is diagonal. All n^2 entries are compared, a block of rows at a time.
    """
    side = round(np.sqrt(len(source)))
    line = -4 * (side + 1) ** 2 * np.sin(np.pi * np.arange(1, side + 1) / (2 * side + 2)) ** 2
    rates = np.add.outer(line, line).ravel()
    source, left, right = (
        dstn(array.reshape(side, side, -1), 1, axes=(0, 1), norm="ortho").reshape(side**2, -1)
        for array in (source, left, right)
    )
    decayed = np.exp(time * rates)[:, None] * source
    error = total = 0.0
    for rows in np.array_split(np.arange(side**2), side):
        exact = (decayed[rows] @ decayed.T - source[rows] @ source.T) / (rates[rows, None] + rates)
        error += np.linalg.norm(left[rows] @ right.T - exact) ** 2
        total += np.linalg.norm(exact) ** 2
    return float(np.sqrt(error / total))
