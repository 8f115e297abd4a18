"""A structured problem of one's own: an antisymmetric 2000^3 tensor, which would take 128 GB in full.

The equation Y' = sum_i Y x_i M, with a diagonal M, has the solution Y(0) x_i exp(t M) to compare with.
"""

import numpy as np

from mctdh_sym.lowrank import SymmetricTucker, integrate


class SumOverModes:
    def __init__(self, diagonal):
        self.diagonal = diagonal

    def restrict(self, bases):
        # Projected once a substep. In the mode that has no basis, M acts as it is.
        blocks = [None if u is None else u.conj().T @ (self.diagonal[:, None] * u) for u in bases]

        def f(t, x):
            total = 0
            for mode, block in enumerate(blocks):
                last = np.moveaxis(x, mode, -1)
                total = total + np.moveaxis(
                    last * self.diagonal if block is None else last @ block.T, -1, mode
                )
            return total

        return f


rng = np.random.default_rng(0)
n, rank = 2000, 5
core = rng.normal(size=(rank,) * 3)
core = core + core.transpose(1, 2, 0) + core.transpose(2, 0, 1)
core = core - core.transpose(1, 0, 2)
y0 = SymmetricTucker(core / np.linalg.norm(core), np.linalg.qr(rng.normal(size=(n, rank)))[0], sign=-1)

diagonal = -1j * np.linspace(0, 1, n)
exact = SymmetricTucker(y0.core, np.exp(diagonal)[:, None] * y0.basis, sign=-1)
for order in (1, 2):
    for steps in (4, 8):
        y1 = integrate(SumOverModes(diagonal), y0, [0, 1], steps=steps, order=order)[-1]
        print(f"order {order}, {steps} steps: error {y1.distance(exact):.2e}")
