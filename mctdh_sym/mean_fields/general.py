"""The mean fields of any pair operator, from its channels alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from hamiltonians.interfaces.pairs import PairOperator

Time = float | dict[float, float]  # a time, or the weights of several in a mean
Indices = tuple[np.ndarray, np.ndarray]
Map = Callable[[np.ndarray], np.ndarray]


class MeanFields:
    """W_kl = <phi_k| W |phi_l> over the partner's orbitals: one-body operators on the own species.

    The orbitals of both are all real or all complex, and so are the results. A subclass may be faster.

    Args:
        particle: which particle of the operator the own species is, 0 or 1.
    """

    def __init__(
        self, operator: PairOperator, own: np.ndarray, partner: np.ndarray, particle: int, t: Time
    ) -> None:
        self.operator, self.own, self.partner = operator, own, partner
        self._particle, self._t, self._real = particle, t, own.dtype.kind == "f"

    @property
    def here(self) -> MeanFields:
        """The fields and orbitals at the points that this process works on."""
        return self

    def total(self, part: Any) -> Any:
        """A sum over all points, from that over the points `here`."""
        return part

    def _convolve(self, densities: np.ndarray, onto_partner: bool = False) -> np.ndarray:
        """The fields of real rows of densities."""
        transpose = bool(self._particle) != onto_partner
        if isinstance(self._t, dict):
            parts = [w * self.operator.fields(densities, t, transpose) for t, w in self._t.items()]
            return np.sum(parts, axis=0)
        return self.operator.fields(densities, self._t, transpose)

    def _fields_of(self, densities: np.ndarray, onto_partner: bool = False) -> np.ndarray:
        """The same for densities of any type and any leading shape."""
        flat = densities.reshape(-1, densities.shape[-1])
        if flat.dtype.kind == "f":
            fields = self._convolve(np.ascontiguousarray(flat), onto_partner)
        else:
            parts = self._convolve(np.vstack([flat.real, flat.imag]), onto_partner)
            fields = parts[: len(flat)] + 1j * parts[len(flat) :]
        return fields.reshape(*densities.shape[:-1], -1)

    def _typed(self, values: np.ndarray) -> np.ndarray:
        """Channels may be complex where W is real."""
        return np.ascontiguousarray(values.real if self._real else values)

    def _act(self, fields: np.ndarray, kets: np.ndarray) -> np.ndarray:
        return self._typed(self.operator.act(fields, kets, self._particle))

    @cached_property
    def values(self) -> np.ndarray:
        """W_kl in each channel, (k, l, mu)."""
        # Re Z + Im Z holds all of a Hermitian matrix Z, which halves the convolutions.
        densities = self.operator.densities(self.partner, self.partner, 1 - self._particle)
        if densities.dtype.kind == "f":
            return self._fields_of(densities)
        rows = self._fields_of(densities.real + densities.imag)
        return (0.5 + 0.5j) * rows + (0.5 - 0.5j) * rows.swapaxes(0, 1)

    def elements(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """out[a, b, k, l] = <bras[a]| W_kl |kets[b]>."""
        densities, channels = self.operator.densities(bras, kets, self._particle), self.values.shape[2]
        flat = densities.reshape(-1, channels).dot(self.values.reshape(-1, channels).T)
        return self._typed(flat.reshape(*densities.shape[:2], *self.values.shape[:2]))

    def integrals(self) -> np.ndarray:
        """g[i, j, k, l] = <phi_i| W_kl |phi_j>."""
        return self.elements(self.own, self.own)

    def coupled(self, weights: np.ndarray) -> Map:
        """The map from rows K to sum_bkl weights[a, b, k, l] W_kl K_b."""
        fields = weights.reshape(-1, len(self.values) ** 2).dot(
            self.values.reshape(len(self.values) ** 2, -1)
        )
        return partial(self._act, fields.reshape(*weights.shape[:2], -1))

    def force(self, rho2: np.ndarray) -> np.ndarray:
        """d<W>/d conj(phi_i) = sum_jkl rho2[i, j, k, l] W_kl phi_j."""
        return self.coupled(rho2)(self.own)

    def hartree(self, rho: np.ndarray) -> np.ndarray:
        """sum_kl rho[k, l] W_kl, in the form of `PairOperator.potential`."""
        return self.operator.potential(np.tensordot(rho, self.values).real, self._particle)

    def response(self, push: np.ndarray) -> float:
        """The energy of the density Re <phi_0|O|push> in its own field; within one species."""
        density = np.ascontiguousarray(self.operator.densities(self.own[:1], push[None], 0)[0].real)
        return float(np.vdot(density, self._convolve(density)))

    def _on_each(self, fields: np.ndarray, kets: np.ndarray, particle: int) -> np.ndarray:
        """out[b, ...] = sum_mu fields[..., mu] O_mu kets[b]."""
        flat = fields.reshape(-1, 1, fields.shape[-1])
        images = np.array([self.operator.act(flat, ket[None], particle) for ket in kets])
        return images.reshape(len(kets), *fields.shape[:-1], -1)

    @cached_property
    def _scattered(self) -> np.ndarray:
        return self._typed(self._on_each(self.values, self.own, self._particle))

    def scattered(self, pairs: Indices, sign: int, start: int, stop: int) -> np.ndarray:
        """Entries start to stop of W_kl phi_j, with a row for each (j l, k); (l, j) is added with a sign."""
        (j, l), u = pairs, self._scattered[..., start:stop]
        exchanged = sign * (j != l)[:, None, None] * u[l, :, j] if sign else 0
        return (u[j, :, l] + exchanged).reshape(-1, stop - start)

    def squared_integrals(self) -> np.ndarray:
        """`integrals` of W^2."""
        if (squared := self.operator.squared()) is not None:
            return type(self)(squared, self.own, self.partner, self._particle, self._t).integrals()
        everywhere = np.eye(self.partner.shape[1])
        fields = self._fields_of(self.operator.densities(everywhere, self.partner, 1 - self._particle))
        images = self._on_each(fields, self.own, self._particle)  # W |j l>, as [j, y, l, x]
        return self._typed(np.tensordot(images.conj(), images, ((1, 3), (1, 3))).transpose(0, 2, 1, 3))

    def pair_part(self, rho2: np.ndarray) -> Map:
        """The trace over the partner of W D W, with D the two-body density operator, as a map of rows."""
        operator, other = self.operator, 1 - self._particle

        def apply(trials: np.ndarray) -> np.ndarray:
            there = self._fields_of(operator.densities(self.own, trials, self._particle), onto_partner=True)
            moved = self._on_each(there.conj(), self.partner, other)  # [k, i, trial, y]
            bras = np.tensordot(rho2.conj(), moved, ((0, 2), (1, 0)))  # [j, l, trial, y]
            mixed = sum(
                operator.densities(bras[:, l].reshape(-1, len(ket)), ket[None], other)
                for l, ket in enumerate(self.partner)
            )
            fields = self._fields_of(np.reshape(mixed, (len(self.own), len(trials), -1)))
            return self._act(fields.swapaxes(0, 1), self.own)

        return apply
