"""Light tunnels between two lossy Kerr cavities: a density matrix of dimension 1,600, at a rank below 10."""

import numpy as np
from scipy import sparse
from scipy.stats import poisson

from mctdh_sym.lowrank import Lindblad, SymmetricTucker, integrate

levels, loss = 40, 0.02
counts = np.arange(levels)
lowering, identity = sparse.diags_array(np.sqrt(counts[1:]), offsets=1), sparse.eye_array(levels)
a, b = sparse.kron(lowering, identity, "csr"), sparse.kron(identity, lowering, "csr")
hamiltonian = a.T @ b + b.T @ a + 0.01 * (a.T @ a.T @ a @ a + b.T @ b.T @ b @ b)
problem = Lindblad(hamiltonian, [np.sqrt(loss) * a, np.sqrt(loss) * b])

# A coherent state of 9 photons on the left, and none on the right.
state = np.kron(np.sqrt(poisson.pmf(counts, 9)), counts == 0)
times = np.linspace(0, 2, 5)
values = integrate(problem, SymmetricTucker.from_factor(state, hermitian=True), times, accuracy=1e-5)

for t, rho in zip(times, values, strict=True):
    left, right = rho.trace(a.T @ a).real, rho.trace(b.T @ b).real
    print(
        f"t = {t:3.1f}   photons {left:.4f} + {right:.4f} (exactly {9 * np.exp(-loss * t):.4f} in all)   "
        f"purity {rho.norm() ** 2:.5f}   trace {rho.trace().real:.6f}   rank {rho.rank}"
    )
