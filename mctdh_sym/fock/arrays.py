"""The two forms in which arrays reach a kernel; any other would be compiled for anew."""

import numpy as np
from numpy.typing import ArrayLike

REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)


def prepared(values: ArrayLike, shape: tuple[int, ...], name: str) -> np.ndarray:
    """`values` as a writable C-ordered array of REAL or COMPLEX, copied only if need be.

    Kernels do not check bounds, so the shape is checked here.
    """
    array = np.asarray(values)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {array.shape}")
    dtype = array.dtype
    if dtype in (COMPLEX, REAL) and array.flags.carray:
        return array
    return np.array(array, COMPLEX if dtype.kind == "c" else REAL, order="C")
