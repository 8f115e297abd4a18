"""The repulsion of the electrons, from its four-index tensor."""

from collections.abc import Callable

import numpy as np

from hamiltonians.interfaces.pairs import PairOperator


def pair_index(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The place of an unordered pair among (0, 0), (1, 0), (1, 1), (2, 0), ..."""
    high = np.maximum(i, j)
    return high * (high + 1) // 2 + np.minimum(i, j)


class Repulsion(PairOperator):
    """The channels are |p><q| + |q><p| for p > q, and |p><p|. K is then (pq|rs).

    Args:
        size: the number of basis functions.
        tensor: gives K. It is not called before K is needed.
    """

    def __init__(self, size: int, tensor: Callable[[], np.ndarray]) -> None:
        self._tensor = tensor
        self._p, self._q = np.tril_indices(size)
        self._channel = pair_index(*np.ogrid[:size, :size])
        self._diagonal = self._channel.diagonal()

    def densities(self, bras: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        bras, p, q = bras.conj()[:, None], self._p, self._q
        densities = bras.take(p, -1) * kets.take(q, -1) + bras.take(q, -1) * kets.take(p, -1)
        densities[..., self._diagonal] *= 0.5
        return densities

    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        return densities.dot(self._tensor())

    def act(self, fields: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        matrices = fields.take(self._channel, -1)
        return kets.ravel() @ matrices.reshape(len(fields), kets.size, -1)

    def potential(self, field: np.ndarray, particle: int) -> np.ndarray:
        return field[self._channel]

    def fock(self, orbitals: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """The real part of J - K/2, for orbitals with these spin-summed occupations."""
        everywhere, field = np.eye(orbitals.shape[1]), np.zeros(self._channel.shape)
        for row in (orbitals * np.sqrt(occupations)[:, None]).view(float).reshape(*orbitals.shape, -1):
            for part in row.T:
                fields = self.fields(self.densities(everywhere, part[None], 0)[:, 0], 0.0)
                field += self.potential(part.dot(fields), 0) - self.act(fields[:, None], part[None], 0) / 2
        return field
