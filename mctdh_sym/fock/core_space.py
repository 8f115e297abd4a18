"""The interface of a core space: what the equations of motion ask of the cores."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import sqrt
from typing import Any

import numpy as np

from mctdh_sym.fock.sector import Sector

Pairs = dict[tuple[int, int], np.ndarray]


def inner(bras: np.ndarray, ket: np.ndarray) -> Any:
    """<bra|ket>; or an array of them, if `bras` has one more axis in front."""
    if bras.ndim == ket.ndim:
        return np.vdot(bras, ket)
    return bras.reshape(len(bras), ket.size).dot(ket.ravel().conj()).conj()


class CoreSpace(ABC):
    """A linear space of cores. Sums and multiples are those of arrays; all else goes through here.

    Rotations leave it unchanged if they do not mix the first `sectors[s].closed` orbitals with the others.
    """

    sectors: tuple[Sector, ...]
    shape: tuple[int, ...]
    size: int

    inner = staticmethod(inner)

    def norm(self, core: np.ndarray) -> float:
        """sqrt(<core|core>)."""
        return sqrt(self.inner(core, core).real)

    @abstractmethod
    def operator(
        self, h: Sequence[np.ndarray | None], g: Mapping[tuple[int, int], np.ndarray]
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The operator with one-body matrices h[s] and pair integrals g[s, t], projected on the space."""

    @abstractmethod
    def densities(self, core: np.ndarray, pairs: Iterable[tuple[int, int]]) -> tuple[list[np.ndarray], Pairs]:
        """rho1, and rho2[s, t][i, j, k, l] = <a+_i a+_k a_l a_j> with i, j of s and k, l of t >= s."""

    @abstractmethod
    def transform(self, core: np.ndarray, s: int, matrix: np.ndarray) -> np.ndarray:
        """Apply a matrix, such as <new_i|old_j>, to every particle of species s."""

    def one_body_densities(self, core: np.ndarray) -> list[np.ndarray]:
        """rho1[s][i, j] = <a+_i a_j>, summed over spin."""
        return self.densities(core, ())[0]
