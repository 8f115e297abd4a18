"""The interface of a pair operator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from hamiltonians.drives.signals import Signal, Watched
from hamiltonians.interfaces.sharing import Stretch


class PairOperator(ABC):
    """W(t) = sum_{mu, nu} K[mu, nu](t) O_mu(1) O_nu(2), with K real and each O a Hermitian one-body operator.

    Every Hermitian W has this form. On a grid the channels O_mu are the points, and K is the pair function.
    `particle` is 0 for the first of the two species and 1 for the second.

    Attributes:
        watched: all in it that depends on time.
        has_contact: whether it has a contact term, which makes rough orbitals look useful.
        is_real: whether its matrix elements between real orbitals are real.
        warnings: what is allowed, but may not be meant.
        correlation_warnings: what has to be said once both species have several orbitals.
    """

    watched: Sequence[Signal | Watched] = ()
    has_contact = False
    is_real = True
    warnings: Sequence[str] = ()
    correlation_warnings: Sequence[str] = ()

    @property
    def is_constant(self) -> bool:
        return not self.watched

    @abstractmethod
    def densities(self, bras: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        """out[a, b, mu] = <bras[a]| O_mu |kets[b]>."""

    @abstractmethod
    def fields(self, densities: np.ndarray, t: float, transpose: bool = False) -> np.ndarray:
        """out[p, mu] = sum_nu K[mu, nu] densities[p, nu], of real rows; with `transpose`, the sum over mu."""

    @abstractmethod
    def act(self, fields: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        """out[a] = sum_{b, mu} fields[a, b, mu] O_mu kets[b]."""

    @abstractmethod
    def potential(self, field: np.ndarray, particle: int) -> np.ndarray:
        """sum_mu field[mu] O_mu for a preconditioner: the real matrix (n, n), or just its diagonal (n,)."""

    def squared(self) -> "PairOperator | None":
        """W^2, for the error estimate. Without it all pairs of basis functions are summed over."""
        return None

    def stretch(self) -> Stretch | None:
        """The points of this process, if a team is to share the operator out by them."""
        return None

    def on(self, stretch: Stretch) -> "PairOperator":
        """The operator for orbitals, densities and fields that are cut to its `stretch`.

        All processes call its `fields` together.
        """
        raise NotImplementedError("it has no `stretch`")

    def forms(self, key: str) -> list[str]:
        """How the interaction with this key is applied."""
        return []


class PointwisePairs(PairOperator):
    """A pair operator that is diagonal in the basis: each channel is the projector on one function."""

    @property
    def factors(self) -> np.ndarray | None:
        """For W(t = 0) = sum_r f_r(x) g_r(y) with few terms, the rows f_r and then the rows g_r."""
        return None

    def densities(self, bras: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        return bras.conj()[:, None] * kets

    def act(self, fields: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        return np.einsum("abx,bx->ax", fields, kets)

    def potential(self, field: np.ndarray, particle: int) -> np.ndarray:
        return field
