"""State an accuracy, and see the steps and ranks that it takes: a pair of waves on a nonlinear lattice."""

import numpy as np
from scipy.integrate import solve_ivp

from mctdh_sym.lowrank import SymmetricTucker, integrate


def f(t, y):
    hopping = sum(np.roll(y, shift, axis) for axis in (0, 1) for shift in (-1, 1))
    return 1j * (0.5 * hopping + 0.3 * abs(y) ** 2 * y)


x = np.arange(96)
y0 = SymmetricTucker.from_factor(np.exp(-((x - 35) ** 2) / 100 + 0.5j * x) + np.exp(-((x - 60) ** 2) / 50))

dense = solve_ivp(
    lambda t, y: f(t, y.reshape(y0.shape)).ravel(),
    (0, 3),
    y0.full().ravel(),
    "DOP853",
    rtol=1e-12,
    atol=1e-14,
)
exact = dense.y[:, -1].reshape(y0.shape)

for accuracy in (1e-3, 1e-5, 1e-8):
    values = integrate(f, y0, [0, 3], accuracy=accuracy)
    error = np.linalg.norm(values[-1].full() - exact) / np.linalg.norm(exact)
    print(f"accuracy {accuracy:.0e}: error {error:.1e}, estimated {values.error:.1e}")
    print(f"    steps {np.diff(values.step_times).round(2)}, ranks {values.ranks}")
