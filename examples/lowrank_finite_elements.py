"""Optimal control of a finite-element model over a finite horizon: a mass matrix and a terminal value.

A heater steers M x' = K x + N u, at the cost of the integral of (L x)^2 + u^2, plus (Z x)^2 at the end.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mctdh_sym.lowrank import Riccati, SymmetricTucker, integrate

# Linear elements on a graded mesh, for heat that diffuses and drifts to the right.
nodes = np.linspace(0, 1, 2002) ** 1.2
cells, x = np.diff(nodes), nodes[1:-1]
inner, bands = cells[1:-1], [-1, 0, 1]
mass = sparse.diags_array([inner / 6, (cells[:-1] + cells[1:]) / 3, inner / 6], offsets=bands).tocsr()
stiffness = sparse.diags_array([1 / inner + 1, -1 / cells[:-1] - 1 / cells[1:], 1 / inner - 1], offsets=bands)
heater = mass @ (100.0 * (abs(x - 0.3) < 0.1))
sensor = mass @ (1.0 * (abs(x - 0.7) < 0.1))
final_sensor = mass @ np.ones(len(x))

# The least cost from x at the time t is x^T M^T X(t) M x, so X ends as M^-T Z^T Z M^-1.
problem = Riccati(stiffness.T, sensor, heater, mass=mass.T, terminal=True)
terminal = SymmetricTucker.from_factor(spsolve(mass.T, final_sensor))
times = [0.3, 0.29, 0.2, 0]
values = integrate(problem, terminal, times, accuracy=1e-6)

profile = np.sin(np.pi * x)
for t, value in zip(times, values, strict=True):
    coordinates = value.basis.T @ (mass @ profile)
    cost = coordinates @ value.core @ coordinates
    control = -(heater @ value.basis) @ value.core @ coordinates
    print(f"t = {t:4g}   rank {value.rank:2d}   least cost {cost:.6e}   control {control:.5f}")
