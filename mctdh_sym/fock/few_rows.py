"""Products of real matrices, for other kernels to call where one factor may have few rows.

On many processors BLAS first copies both factors, which for so few rows takes longer than the product.
"""

import numpy as np

from mctdh_sym.fock.jit import kernel

_FEW = 8  # rows; with more, BLAS is the quicker


@kernel
def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a b, for an even number of rows: the real and the imaginary parts of complex ones."""
    if len(a) > _FEW:
        return np.dot(a, b)
    out, fours = np.zeros((len(a), b.shape[1])), len(b) - len(b) % 4
    for i in range(0, len(a), 2):
        p, q, u, v = out[i], out[i + 1], a[i], a[i + 1]
        for k in range(0, fours, 4):
            b0, b1, b2, b3 = b[k], b[k + 1], b[k + 2], b[k + 3]
            u0, u1, u2, u3, v0, v1, v2, v3 = (
                u[k],
                u[k + 1],
                u[k + 2],
                u[k + 3],
                v[k],
                v[k + 1],
                v[k + 2],
                v[k + 3],
            )
            for x in range(len(p)):
                c0, c1, c2, c3 = b0[x], b1[x], b2[x], b3[x]
                p[x] += u0 * c0 + u1 * c1 + u2 * c2 + u3 * c3
                q[x] += v0 * c0 + v1 * c1 + v2 * c2 + v3 * c3
        for k in range(fours, len(b)):
            b0, u0, v0 = b[k], u[k], v[k]
            for x in range(len(p)):
                c0 = b0[x]
                p[x] += u0 * c0
                q[x] += v0 * c0
    return out


@kernel
def symmetric_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a b^T, where that is known to be symmetric."""
    if len(a) > _FEW:
        return np.dot(a, b.T)
    out = np.empty((len(a), len(a)))
    for i in range(len(a)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = np.vdot(a[i], b[j])
    return out
