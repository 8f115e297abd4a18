"""The models of the low-rank benchmarks, and the exact solution of a Lyapunov equation."""

import numpy as np
from scipy import sparse
from scipy.fft import dstn
from scipy.stats import poisson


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


def kerr_dimer(levels: int) -> tuple[sparse.csr_array, list[sparse.csr_array], np.ndarray]:
    """Return H, the jumps and a coherent state for two coupled, driven and lossy Kerr cavities."""
    counts = np.arange(levels)
    lowering, identity = sparse.diags_array(np.sqrt(counts[1:]), offsets=1), sparse.eye_array(levels)
    a, b = sparse.kron(lowering, identity, "csr"), sparse.kron(identity, lowering, "csr")
    kerr = a.T @ a.T @ a @ a + b.T @ b.T @ b @ b
    hamiltonian = 0.5 * a.T @ a - 0.3 * b.T @ b + 0.01 * kerr + a.T @ b + b.T @ a + 0.3 * (a + a.T)
    coherent = np.sqrt(poisson.pmf(counts, 9))
    state = np.kron(coherent, counts == 0)
    return hamiltonian.tocsr(), [0.1 * a, 0.1 * b], state / np.linalg.norm(state)


def finite_element_plate(side: int) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray, np.ndarray]:
    """Return K, M, N and L^T of M x' = K x + N u, y = L x: heat in a flow, in graded bilinear elements."""
    nodes = np.linspace(0, 1, side + 2) ** 1.3
    cells, x = np.diff(nodes), nodes[1:-1]
    inner, bands = cells[1:-1], [-1, 0, 1]
    mass = sparse.diags_array([inner / 6, (cells[:-1] + cells[1:]) / 3, inner / 6], offsets=bands)
    diffusion = sparse.diags_array([1 / inner, -1 / cells[:-1] - 1 / cells[1:], 1 / inner], offsets=bands)
    flow = sparse.diags_array([2.5, -2.5], offsets=[-1, 1], shape=(side, side))
    stiffness = sparse.kron(diffusion + flow, mass) + sparse.kron(mass, diffusion)
    near, far = (mass @ np.exp(-50 * (x - centre) ** 2) for centre in (0.3, 0.7))
    sensors = np.column_stack([np.kron(far, far), np.kron(far, near)])
    return stiffness.tocsr(), sparse.kron(mass, mass, "csr"), 3e3 * np.kron(near, near)[:, None], sensors
