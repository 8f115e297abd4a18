"""Steps of second order with a stiff operator, for the methods that split off the one-body part."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

_GAMMA = 1 - 0.5**0.5  # of the two-stage method that damps the stiffest parts fully
_RESIDUAL = 1e-13


def band_matrix(bands: np.ndarray) -> scipy.sparse.csc_array:
    """The block-diagonal, symmetric matrix of `Elements.bands`."""
    flat = np.hstack(list(bands))
    lower = scipy.sparse.dia_array((flat[1:], -np.arange(1, len(flat))), shape=(flat.shape[1],) * 2)
    return scipy.sparse.csc_array(lower + lower.T + scipy.sparse.diags_array(flat[0]))


def implicit_step(
    operator: Callable[[np.ndarray], np.ndarray], bands: np.ndarray, blocks: np.ndarray, step: complex
) -> np.ndarray:
    """exp(-step operator) blocks; unitary for an imaginary step. `bands` are the operator's stiff part."""
    scale = step * (0.5 if step.imag else _GAMMA)
    stiff = band_matrix(bands)
    factors = scipy.sparse.linalg.splu(
        (scipy.sparse.eye_array(stiff.shape[0], format="csc") + scale * stiff).astype(blocks.dtype)
    )

    def eased(x: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(factors.solve(x.reshape(-1, stiff.shape[0]).T).T).ravel()

    def solve(x: np.ndarray) -> np.ndarray:
        whole = scipy.sparse.linalg.LinearOperator(
            (x.size, x.size), lambda y: eased(y + scale * operator(y.reshape(x.shape)).ravel()), dtype=x.dtype
        )
        solved, failure = scipy.sparse.linalg.gmres(whole, eased(x), rtol=_RESIDUAL, restart=40, maxiter=10)
        if failure:
            raise FloatingPointError("the step is too long for the field")
        return solved.reshape(x.shape)

    first = solve(blocks)
    return 2 * first - blocks if step.imag else solve(blocks + (1 / _GAMMA - 1) * (first - blocks))
