"""Optimal control of a heated rod on 5,000 points: a stiff Riccati equation, at a rank that adapts."""

import numpy as np
from scipy import sparse

from mctdh_sym.lowrank import Riccati, SymmetricTucker, integrate

n = 5000
x = np.arange(1, n + 1) / (n + 1)
laplacian = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
sensor = (abs(x - 0.3) < 0.1) / np.sqrt(n)
heater = 100 * (abs(x - 0.6) < 0.2) / np.sqrt(n)

# The least cost from a temperature profile v, with the time t to go, is v^T X(t) v.
times = [0, 0.01, 0.1, 1, 10]
problem = Riccati(laplacian.T, sensor, heater)
values = integrate(problem, SymmetricTucker.zeros(n, 1), times, rank_tolerance=1e-8)

profile = np.sin(np.pi * x) / np.sqrt(n)
for t, value in zip(times, values, strict=True):
    coordinates = value.basis.T @ profile
    print(f"time to go {t:5g}   rank {value.rank:2d}   cost {coordinates @ value.core @ coordinates:.6e}")
