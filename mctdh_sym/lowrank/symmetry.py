"""The three symmetries that the integrator keeps: symmetric, antisymmetric and Hermitian."""

from dataclasses import dataclass

import numpy as np

from mctdh_sym.lowrank.arguments import ROUND_OFF
from mctdh_sym.lowrank.multilinear import norm, symmetrize


@dataclass(frozen=True)
class Symmetry:
    """What an exchange of two modes does to a tensor: it gives the sign, or the complex conjugate.

    U S U^H is the Tucker matrix with the bases U and conj(U). That, and which cores are allowed, is all that
    sets a Hermitian matrix apart.
    """

    sign: int = 1
    hermitian: bool = False

    def __post_init__(self) -> None:
        if self.sign not in (1, -1):
            raise ValueError(f"sign must be 1 (symmetric) or -1 (antisymmetric), got {self.sign!r}")
        if self.hermitian not in (True, False):
            raise ValueError(f"hermitian must be True or False, got {self.hermitian!r}")
        if self.hermitian and self.sign == -1:
            raise ValueError("hermitian=True needs sign=1; i times a skew-Hermitian matrix is Hermitian")

    def mirror(self, array: np.ndarray) -> np.ndarray:
        """Return what stands in the later modes where `array` stands in the first."""
        return array.conj() if self.hermitian else array

    def modes(self, basis: np.ndarray, order: int) -> list[np.ndarray]:
        """Return the basis of each mode."""
        return [basis, *[self.mirror(basis)] * (order - 1)]

    def others(self, basis: np.ndarray, order: int) -> list[np.ndarray | None]:
        """Return the bases of a K-step, which leaves the first mode free."""
        return [None, *self.modes(basis, order)[1:]]

    def project(self, tensor: np.ndarray) -> np.ndarray:
        """Return the nearest tensor with this symmetry."""
        return (tensor + tensor.conj().T) / 2 if self.hermitian else symmetrize(tensor, self.sign)

    def defect(self, tensor: np.ndarray) -> float:
        """Return the distance to it."""
        return norm(tensor - self.project(tensor))

    def name(self, order: int) -> str:
        if self.sign == 1:
            return "Hermitian" if self.hermitian else "symmetric"
        return "skew-symmetric" if order == 2 else "antisymmetric"

    def require(self, tensor: np.ndarray, name: str, noise: float = 0.0) -> None:
        """Refuse an array that is not a cubical tensor with this symmetry, up to round-off and `noise`."""
        if tensor.ndim < 2 or len(set(tensor.shape)) != 1 or tensor.size == 0:
            raise ValueError(f"{name} must have two or more axes of one length, got shape {tensor.shape}")
        if self.hermitian and tensor.ndim != 2:
            raise ValueError(f"only a matrix can be Hermitian, but {name} has shape {tensor.shape}")
        allowed = ROUND_OFF * norm(tensor) + noise
        if (defect := self.defect(tensor)) <= allowed:
            return
        others = {"sign=1, hermitian=False": Symmetry(1), "sign=-1": Symmetry(-1)}
        if tensor.ndim == 2:
            others["hermitian=True"] = Symmetry(hermitian=True)
        hints = [
            f"; it is {other.name(tensor.ndim)} ({option})"
            for option, other in others.items()
            if other.defect(tensor) <= allowed
        ]
        raise ValueError(
            f"{name} is not {self.name(tensor.ndim)}: "
            f"the part without that symmetry is {defect / norm(tensor):.1e} of its norm{''.join(hints[:1])}"
        )
