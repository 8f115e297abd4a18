"""Coulomb waves whose centre is moved along z, on a sphere about the nucleus."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from hamiltonians.spheres.continuum import coulomb_waves
from hamiltonians.spheres.harmonics import polar_functions
from hamiltonians.spheres.waves import Angles, Waves

_STEP = 1e-4  # of the shortest wavelength over 2 pi, in a central difference that is then right to 1e-8


def _terms(phase: float) -> int:
    """How many polynomials hold exp(i phase x) on [-1, 1] to about 1e-6."""
    return int(phase + 5 * phase ** (1 / 3)) + 4


class MovedWaves:
    """F_l(eta, k rho) P_lm(cos theta') r / rho at the radius, with rho and theta' from a centre along z.

    Args:
        waves: those of the orbitals.
        farthest: the largest distance of that centre from the nucleus, which is less than the radius.
        fastest: the largest momentum of a wave between the two.

    Attributes:
        lmax: that of the orbitals as seen from the centre.
    """

    def __init__(
        self, waves: Waves, radius: float, farthest: float, eta: np.ndarray, k: np.ndarray, fastest: float
    ) -> None:
        self._radius, self._farthest, self._step = radius, farthest, _STEP / fastest
        count, top = _terms(fastest * farthest), waves.lmax + 1
        self.lmax = top + count
        degree = min(_terms(fastest * radius), self.lmax * radius / (radius - farthest)) + count
        self._angles = Angles(int(top + degree) // 2 + 2, top, waves.mmax)
        nodes = chebyshev.chebpts1(count)
        self._to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        self._table = np.empty((self.lmax + 1, count, len(k)))
        for n, node in enumerate(nodes):
            self._table[:, n] = coulomb_waves(self.lmax, eta, k * (radius + farthest * node))[0]

    def project(
        self, on_values: np.ndarray, on_slopes: np.ndarray, ms: np.ndarray, centre: float
    ) -> np.ndarray:
        """The integrals over all directions of the waves times one function, plus their slopes times another.

        Both are partial waves [..., l] with the magnetic numbers ms[...]. The result is [..., l, k].
        """
        first, second = (self._angles.values(part[..., None], ms)[..., 0] for part in (on_values, on_slopes))
        sources = np.concatenate([first - second / self._step, first + second / self._step], axis=-1) / 2
        r = np.repeat([self._radius - self._step, self._radius + self._step], first.shape[-1])
        z = r * np.tile(self._angles.cosines, 2) - centre
        rho = np.sqrt(r**2 - 2 * centre * z - centre**2)
        sources *= np.tile(np.sqrt(self._angles.weights), 2) * r / rho
        shares = chebyshev.chebvander((rho - self._radius) / self._farthest, len(self._to_nodes) - 1)
        spread = sources.reshape(-1, len(r)).T[:, None] * (shares @ self._to_nodes)[..., None]
        loads = np.empty((self.lmax + 1, *spread.shape[1:]), complex)  # [l, node, row]
        for m in np.unique(abs(ms)):
            rows = abs(ms).ravel() == m
            loads[..., rows] = np.tensordot(polar_functions(self.lmax, m, z / rho), spread[..., rows], 1)
        found = (self._table.swapaxes(1, 2) @ loads.view(float)).view(complex)
        return np.moveaxis(found, 2, 0).reshape(*ms.shape, *found.shape[:2])
