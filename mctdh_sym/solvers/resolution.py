"""Warnings for a state that the box or the grid spacing does not hold."""

from __future__ import annotations

import numpy as np

from mctdh_sym.solvers.system import System

_RIM = 0.05  # the share of an axis, at either end, that counts as its edge
_NEGLIGIBLE = 1e-6  # the probability for a particle to be there
_NEGLIGIBLE_IN_ABSORBER = 1e-4  # most of this is still to be absorbed


class EdgeWatch:
    """Keeps the largest probability seen at the edges of each axis, in position and in momentum."""

    def __init__(self, system: System, absorbing: bool) -> None:
        self._system = system
        grid = system.grid
        self.worst = np.zeros((len(system.species), 2, grid.ndim))
        self._rims = np.zeros((2, grid.ndim, *grid.shape), bool)
        for d, axis in enumerate(grid.axes):
            width = max(1, round(_RIM * axis.points))
            rim = np.ones(axis.points, bool)
            rim[width:-width] = False
            np.moveaxis(self._rims[0, d], d, -1)[...] = rim & (not axis.periodic)
            np.moveaxis(self._rims[1, d], d, -1)[...] = np.fft.ifftshift(rim)
        self._rims = self._rims.reshape(2, grid.ndim, grid.size)
        self._absorbed = [
            [
                absorbing and part.absorber is not None and bool(part.absorber[rim].all())
                for rim in self._rims[0]
            ]
            for part in system.one_body
        ]

    def look(self, s: int, position: np.ndarray, momentum: np.ndarray) -> None:
        """Take note of flat one-particle probabilities."""
        seen = (self._rims[0].dot(position), self._rims[1].dot(momentum))
        np.maximum(self.worst[s], seen, out=self.worst[s])

    def warnings(self) -> list[str]:
        found = []
        for s, kind in enumerate(self._system.species):
            for d, name in enumerate(self._system.grid.names):
                position, momentum = self.worst[s, :, d]
                absorbed = self._absorbed[s][d]
                if position > (_NEGLIGIBLE_IN_ABSORBER if absorbed else _NEGLIGIBLE):
                    cure = (
                        "widen or strengthen the absorber"
                        if absorbed
                        else "enlarge the box or add an absorber"
                    )
                    found.append(
                        f"the density of {kind.name!r} reaches the edge of the box along {name}"
                        f" (probability {position:.1e}); {cure}"
                    )
                if momentum > _NEGLIGIBLE:
                    found.append(
                        f"the momentum of {kind.name!r} reaches the edge of the Fourier grid along {name}"
                        f" (probability {momentum:.1e}); use more points"
                    )
        return found
