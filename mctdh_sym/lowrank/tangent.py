"""The orthogonal projection on the tangent space of the (anti-)symmetric tensors of one rank."""

import numpy as np

from mctdh_sym.lowrank.multilinear import multiply, row_frame, unfold
from mctdh_sym.lowrank.tucker import (
    SymmetricTucker,
    as_tensor,
    coordinates,
    factored,
    require_same_transpose,
    require_symmetric_tucker,
    symmetry_of,
)


def project_tangent(y: SymmetricTucker, direction: np.ndarray | SymmetricTucker) -> SymmetricTucker:
    """Return P(Y) Z = Z x_i U U^H + sum_i Ten_i((I - U U^H) Mat_i(Z) conj(V) V^T), of rank min(2r, n).

    V spans the rows of Mat_i(Y); no singular value is divided by. Where the core is rank-deficient, V has
    fewer than r columns, and the space is that of the first-order changes of C and U.

    Args:
        y: the point Y.
        direction: Z, as an array of Y's shape or factored. Its part without Y's symmetry is orthogonal to
            the tangent space, so a Euclidean gradient may be passed as it is.

    Example:
        >>> y = SymmetricTucker.from_factor(np.array([1.0, 0.0]))
        >>> project_tangent(y, np.ones((2, 2))).full()
        array([[1., 1.],
               [1., 0.]])
    """
    require_symmetric_tucker(y, "y")
    z, symmetry = as_tensor(direction, y.shape, "direction"), symmetry_of(y)
    if isinstance(z, np.ndarray):
        z = symmetry.project(z)
    elif z.sign != y.sign:
        raise ValueError(f"direction has sign {z.sign}, but y has sign {y.sign}")
    else:
        require_same_transpose(z, y.hermitian, "direction")
    partial = coordinates(z, symmetry.others(y.basis, y.order))
    frame = row_frame(y.core, y.sign, fill=False)
    k = unfold(partial) @ frame.conj()
    normal = np.linalg.qr(np.hstack([y.basis, k]))[0][:, y.rank :]

    core = np.zeros((y.rank + normal.shape[1],) * y.order, np.result_type(partial, frame))
    inside = (slice(y.rank),) * (y.order - 1)
    core[: y.rank, *inside] = multiply(partial, [y.basis.conj().T])
    # Symmetrizing spreads this block over the d modes, each with weight 1/d.
    core[y.rank :, *inside] = y.order * (normal.conj().T @ k @ frame.T).reshape(-1, *y.core.shape[1:])
    return factored(core, np.hstack([y.basis, normal]), symmetry)
