"""The compiled pieces of the equations of motion. All arrays are complex."""

import numpy as np

from mctdh_sym.fock.jit import kernel


@kernel
def subtract_mean(gauge: np.ndarray, energy: float, rho: np.ndarray) -> None:
    """gauge -= the energy for each particle of the density rho."""
    count = 0.0
    for i in range(len(rho)):
        count += rho[i, i].real
    for i in range(len(rho)):
        gauge[i, i] -= energy / count


@kernel
def add_mean_field(
    gauge: np.ndarray, g: np.ndarray, own: np.ndarray, other: np.ndarray, direct: float, exchange: float
) -> None:
    """gauge += direct J - exchange K of the density `other`, less its mean in the density `own`."""
    m, p = g.shape[0], g.shape[2]
    mean = 0.0
    for i in range(m):
        for j in range(m):
            value = 0j
            for k in range(p):
                for l in range(p):
                    value += direct * g[i, j, k, l] * other[k, l]
                    if exchange != 0:
                        value -= exchange * g[i, l, k, j] * other[k, l]
            gauge[i, j] += value
            mean += (value * own[i, j]).real
    subtract_mean(gauge, mean, own)


@kernel
def rephase(amplitudes: np.ndarray, phases: np.ndarray, sense: float, stride: int, out: np.ndarray) -> None:
    """out <- amplitudes times the phase of their level, or its inverse for a sense of -1.

    The arrays are flat, and each level holds `stride` neighbouring amplitudes.
    """
    for first in range(0, len(out), stride * len(phases)):
        for level in range(len(phases)):
            phase = complex(phases[level].real, sense * phases[level].imag)
            if sense < 0:
                phase *= 1 / (phase.real**2 + phase.imag**2)
            for n in range(first + level * stride, first + (level + 1) * stride):
                out[n] = amplitudes[n] * phase
