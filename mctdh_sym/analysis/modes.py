"""The modes that linear response finds, and what follows from them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hamiltonians.errors import InputError, real_number, whole_number
from hamiltonians.interfaces.basis import Basis
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.state import State

Map = Callable[[np.ndarray], np.ndarray]
_FREQUENCIES, _MOMENTA = 1001, 40  # how many are taken where none are given


class Modes:
    """The modes of a stationary state, as `StageResult.modes` gives them. Arrays have one entry a root.

    Args:
        stored: the arrays of a response stage, which supplies them.

    Attributes:
        state: the stationary state.
        frequencies: the real, positive ones, ascending and with their multiplicities.
        negative_energy: whether exciting the mode lowers the energy, as it can for an excited state.
        core_shares, orbital_shares: the parts of the change of psi in the core and outside the orbitals.
        residuals: relative to the frequency.
        zero_modes: how many modes cost no energy, such as the translation of a soliton.
        unstable: the complex frequencies w of the modes that grow as exp(Im w t), the fastest first.
        highest: the largest modulus of a root, up to which no mode is missing.
        observables: the names of those that the stage had.
    """

    def __init__(self, state: State, stored: Mapping[str, np.ndarray]) -> None:
        self.state, self._stored = state, stored
        every = stored["frequencies"]
        self._real = np.flatnonzero((every.imag == 0) & (every != 0))
        self._growing = np.argsort(-every.imag, kind="stable")[: np.count_nonzero(every.imag)]
        self.frequencies, self.unstable = every[self._real].real, every[self._growing]
        self.highest = float(np.abs(every).max())
        self.zero_modes = int(np.sum(every == 0))
        self.negative_energy = stored["negative_energy"][self._real] != 0
        self.core_shares = stored["core_shares"][self._real].clip(0, 1)
        self.orbital_shares = 1 - self.core_shares
        self.residuals = stored["residuals"][self._real]
        self.observables = tuple(key.removeprefix("poles.") for key in stored if key.startswith("poles."))

    def _parts(self, species: str | None) -> dict[int, list[np.ndarray]]:
        kinds = self.state.species
        chosen = range(len(kinds)) if species is None else [self.state.index(species)]
        return {
            s: [self._stored[f"{key}.{kinds[s].name}"] for key in ("orbitals", "kets", "bras")]
            for s in chosen
        }

    def transition_density(
        self, root: int, species: str | None = None, *, unstable: bool = False
    ) -> np.ndarray:
        """<0|n(x)|root>, in the shape of `State.density`. The density swings as its real part times a phase.

        Args:
            root: the position in `frequencies`.
            species: a name; by default the sum over all.
            unstable: take `root` as a position in `unstable`. Such a mode has no natural norm.
        """
        return self.sampled_density(root, species, unstable, self.state.basis.values)

    def sampled_density(self, root: int, species: str | None, unstable: bool, values: Map) -> np.ndarray:
        """`transition_density` at the points where `values` samples orbitals (internal)."""
        roots = self._growing if unstable else self._real
        if whole_number(root, "root", 0) >= len(roots):
            raise InputError(f"there are {len(roots)} such roots, numbered from 0; got {root}", "root")
        k = roots[int(root)]
        density = np.zeros(())
        for rows, kets, bras in self._parts(species).values():
            # The components of a spinor add up as orbitals do.
            phi, ket, bra = (
                values(part.reshape(-1, self.state.basis.size)) for part in (rows, kets[k], bras[k])
            )
            density = density + (phi.conj() * ket + bra.conj() * phi).sum(axis=0)
        peak = np.ravel(density)[np.abs(density).argmax()]
        return np.real_if_close(density * (abs(peak) / peak if peak else 1))

    def _strengths(self, operator: Callable[[Basis], Map], species: str | None) -> np.ndarray:
        """|<0|O|n>|^2."""
        amplitudes = np.zeros(len(self._real), complex)
        for s, (rows, kets, bras) in self._parts(species).items():
            apply = operator(self.state.bases[s])
            images = apply(rows)
            amplitudes += [np.vdot(rows, apply(kets[k])) + np.vdot(bras[k], images) for k in self._real]
        return np.abs(amplitudes) ** 2

    def strengths(self, observable: Any, species: str | None = None) -> np.ndarray:
        """|<0| sum_i f(x_i) |n>|^2 for each root. The oscillator strength of f = x is 2 m w times that.

        Args:
            observable: the name of one of the stage's observables, or any function f of the position.
            species: a name, to sum over its particles alone. It needs a function.
        """
        if isinstance(observable, str) and observable in self.observables and species is None:
            return np.abs(self._stored[f"amplitudes.{observable}"][self._real]) ** 2

        def operator(basis: Basis) -> Map:
            apply = basis.operator(observable, "observable", hermitian=False)
            return lambda rows: apply(rows, 0.0)

        return self._strengths(operator, species)

    def fluctuation(self, observable: str) -> float:
        """The strengths of an observable summed over all modes, also those above; roughly (internal)."""
        return float(np.abs(self._stored[f"residues.{observable}"]).sum() / 2)

    def polarizability(
        self, observable: str, frequencies: ArrayLike | None = None, damping: float = 0.0
    ) -> Profile:
        """alpha(w), with which H - f O exp(-i w t) changes <O> by alpha f exp(-i w t).

        It includes the modes above those that were found, and holds for |w| up to `highest`.

        Args:
            observable: the name of one of the stage's observables.
            frequencies: the values of w; by default evenly spaced from 0 to `highest`.
            damping: the half width that each line is given: w becomes w + i damping.
        """
        if observable not in self.observables:
            names = ", ".join(map(repr, self.observables)) or "it had none"
            raise InputError(
                f"expected one of the stage's observables ({names}), got {observable!r}", "observable"
            )
        w = (
            np.linspace(0, self.highest, _FREQUENCIES)
            if frequencies is None
            else _numbers(frequencies, "frequencies")
        )
        damping = real_number(damping, "damping")
        if damping < 0:
            raise InputError(f"expected 0 or more, got {damping:g}", "damping")
        if np.abs(w).max() > self.highest * (1 + 1e-9):
            message = (
                f"the polarisability is only rough above the highest root, {self.highest:.6g}; raise `roots`"
            )
            warnings.warn(message, stacklevel=2)
        poles, residues = (self._stored[f"{key}.{observable}"] for key in ("poles", "residues"))
        values = (residues / (poles - (w[:, None] + 1j * damping))).sum(axis=1) / self.state.basis.hbar
        return Profile("polarizability", {"frequency": w}, values if damping else values.real)

    def structure_factor(
        self, momenta: ArrayLike | None = None, species: str | None = None, *, along: str | None = None
    ) -> Profile:
        """The weights |<n| sum_i exp(i k x_i) |0>|^2 of S(k, w) = sum_n weight delta(w - w_n), as (k, root).

        Args:
            momenta: the values of k; on a ring, multiples of 2 pi / length. By default, as far as the roots.
            species: a name; by default the sum runs over all particles.
            along: the axis of k; by default the first.
        """
        basis = self.state.basis
        along = along or next(iter(basis.names), "")
        if along not in basis.names:
            raise InputError(f"expected one of the axes {basis.names}, got {along!r}", "along")
        axis = basis.names.index(along)
        step = 2 * np.pi / basis.lengths[axis]
        if momenta is None:  # a little beyond those of free particles with these energies
            reach = 1.5 * np.sqrt(
                2 * max(kind.mass for kind in self.state.species) * self.highest / basis.hbar
            )
            step = step if basis.periodic[axis] else reach / _MOMENTA
            momenta = step * np.arange(1, min(max(np.ceil(reach / step), 1), 10 * _MOMENTA) + 1)
        ks = _numbers(momenta, "momenta")
        if basis.periodic[axis] and np.abs(ks / step - (ks / step).round()).max() > 1e-6:
            raise InputError(f"expected multiples of {step:.9g}, since {along} is periodic", "momenta")

        def kick(k: float, own: Basis) -> Map:
            return lambda rows: own.kicked(rows, f"({-k!r})*{along}", "momenta")

        weights = [self._strengths(partial(kick, k), species) for k in ks.tolist()]
        return Profile("structure_factor", {"k": ks, "frequency": self.frequencies}, np.array(weights))

    def __repr__(self) -> str:
        columns = {"frequency": self.frequencies, "core share": self.core_shares.round(9)}
        columns |= {f"strength {name}": self.strengths(name) for name in self.observables}
        rows = [
            list(columns),
            *([f"{value:.8g}" for value in row] for row in zip(*columns.values(), strict=True)),
        ]
        lines = ["".join(f"{cell:<15} " for cell in row).rstrip() for row in rows]
        lines += [f"zero modes: {self.zero_modes}"] * bool(self.zero_modes)
        return "\n".join([*lines, *(f"unstable: {w:.8g}" for w in self.unstable)])


def _numbers(values: ArrayLike, key: str) -> np.ndarray:
    numbers = np.array([real_number(value, key) for value in np.ravel(np.asarray(values, object))])
    if not len(numbers):
        raise InputError("expected at least one number", key)
    return numbers
