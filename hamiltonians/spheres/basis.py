"""A sphere as a basis: one function for each partial wave and radial point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import scipy

from hamiltonians.drives.field import Laser
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import ZERO
from hamiltonians.formulas.separation import separate
from hamiltonians.functions import Function
from hamiltonians.interfaces.basis import Basis, Coupling, Occupied, Operator, Watch
from hamiltonians.interfaces.one_body import OneBody
from hamiltonians.interfaces.shells import LETTERS, Shells, first_shells
from hamiltonians.species import Species
from hamiltonians.spheres import mesh
from hamiltonians.spheres.coulomb import Coulomb, coulomb_strength
from hamiltonians.spheres.functions import AxialFunction, axial_tree, sample
from hamiltonians.spheres.geometry import Geometry
from hamiltonians.spheres.harmonics import cosine_elements, polar_functions
from hamiltonians.spheres.levels import is_atom
from hamiltonians.spheres.one_body import SphereOneBody
from hamiltonians.spheres.sphere import Scaling, Sphere
from hamiltonians.spheres.watch import SphereWatch
from hamiltonians.spheres.waves import Angles, real_times

_MOST_NAMED = 60  # orbitals; the names end at n = 99
_NEGLIGIBLE = 1e-8  # a probability that a product with a function puts beyond the basis


def _well(species: Species, r: np.ndarray) -> np.ndarray:
    """2 mass times the static, spherical part of the potential."""
    key, angles = f"species.{species.name}.potential", Angles(8, 0, 0)
    with blame(key):
        values = sample(separate(axial_tree(species.potential, key)).static or ZERO, r, angles.cosines)
    return species.mass * (angles.weights[:, None] * values).sum(axis=0)


class SphereBasis(Geometry, Basis):
    """A coefficient is r psi_lm(r) at a point, times the root of its weight; see `Waves` for the order."""

    kind = "sphere"
    names, periodic = ("x", "y", "z"), (False, False, False)
    # At the cusp of 1/r the residual is never small, so that its bound says nothing.
    defaults = MappingProxyType({"absorbed": "counted", "error_estimate": False})
    variables = ("r", "z")

    def __init__(self, sphere: Sphere) -> None:
        super().__init__(sphere)
        self.lengths = (2 * sphere.radius,) * 3
        self.size = len(self.waves.l) * self.elements.size

    def fitted(self, species: Sequence[Species]) -> Sphere:
        sphere, wells = self.domain, [partial(_well, kind) for kind in species]
        if sphere.elements is not None:
            return sphere
        size = min(mesh.ground_size(sphere.radius, well) for well in wells)
        edges = mesh.graded_edges(sphere, wells, size)
        return replace(sphere, momentum=mesh.resolved_momentum(sphere, size), elements=edges[1:].tolist())

    @cached_property
    def labels(self) -> np.ndarray | None:  # type: ignore[override]
        return np.repeat(self.waves.m, self.waves.points) if self.waves.mmax else None

    def labels_of(self, rows: np.ndarray) -> np.ndarray | None:
        return self.waves.magnetic_numbers(rows)

    def describe(self) -> str:
        sphere, lengths = self.domain, np.diff(self.elements.edges)[: self._inner]
        text = (
            f"sphere: radius {sphere.radius:g}, lmax {sphere.lmax}, |m| up to {sphere.mmax},"
            f" {self.waves.points} radial points\n  {len(lengths)} elements of {sphere.points} points,"
            f" from {lengths.min():.3g} to {lengths.max():.3g} long"
        )
        if isinstance(sphere.scaling, Scaling):
            length = self.elements.edges[-1] - sphere.radius
            text += f"\n  then scaled by an angle of {sphere.scaling.angle:g}, over a length of {length:.3g}"
        return text

    def stored(self) -> dict[str, Any]:
        return asdict(self.domain)

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(Sphere(**{**stored, "scaling": stored["scaling"] and Scaling(**stored["scaling"])}))

    def check(self, species: Sequence[Species], couplings: Sequence[Coupling], rotation: float) -> None:
        if rotation:
            raise InputError(
                "has no effect on a sphere but to shift each level by -rotation m; leave it out", "rotation"
            )

    def named(self, species: Species, count: int) -> int:
        if count > _MOST_NAMED or not is_atom(self.one_body(species, None, 0.0).real):
            return count
        filled = max(species.counts) if species.sign < 0 else 1
        return first_shells(count, filled, self.waves.lmax, self.waves.mmax)

    def check_shells(self, shells: Shells) -> None:
        for n, l, m in shells.labels:
            if l > self.waves.lmax:
                raise InputError(
                    f"the shell {n}{LETTERS[l]} needs lmax = {l}, and the sphere has {self.waves.lmax}"
                )
            if abs(m) > self.waves.mmax:
                raise InputError(
                    f"the shell {n}{LETTERS[l]} needs mmax = {l}, and the sphere has {self.waves.mmax}"
                )
            if n - l > self.waves.points:
                raise InputError(
                    f"the shell {n}{LETTERS[l]} needs more than {self.waves.points} radial points"
                )

    def one_body(self, species: Species, laser: Laser | None, rotation: float) -> SphereOneBody:
        return SphereOneBody(self, species, laser)

    def pair_operator(self, couplings: Sequence[Coupling]) -> Coulomb | None:
        strengths, lmax = (
            {coupling.key: coulomb_strength(coupling) for coupling in couplings},
            self.domain.lmax,
        )
        highest = min(2 * lmax, 10 + lmax // 8 if self.domain.multipoles is None else self.domain.multipoles)
        return Coulomb(self.waves, self.elements, highest, strengths) if sum(strengths.values()) else None

    def _sampled(
        self, function: Function, key: str, t: float = 0.0, allow_complex: bool = False
    ) -> np.ndarray:
        with blame(key):
            return sample(
                axial_tree(function, key), self.elements.r, self.waves.angles.cosines, t, allow_complex
            )

    def operator(self, function: Function, key: str, hermitian: bool = True) -> Operator:
        """It is 0 in the scaled shell."""
        if hermitian:
            values = AxialFunction(function, key, self.elements.r, self.waves.angles.cosines)
            return lambda rows, t: self.waves.multiply(values(t) * self.inside, rows)
        return lambda rows, t: self.waves.multiply(self._sampled(function, key, t, True) * self.inside, rows)

    def kicked(self, rows: np.ndarray, phase: Function, key: str) -> np.ndarray:
        """The exponential of the phase's matrix, which is unitary at any lmax."""
        waves, phases = self.waves, self._sampled(phase, key)
        kicked = rows.reshape(len(rows), -1, waves.points).astype(complex)
        for m, place in waves.slices.items():
            polar = waves.angles.polar[abs(m), abs(m) :]
            values, vectors = np.linalg.eigh(polar * phases.T[:, None] @ polar.T)
            turned = np.exp(1j * values)[..., None] * (vectors.swapaxes(1, 2) @ kicked[:, place].T)
            kicked[:, place] = (vectors @ turned).T
        return kicked.reshape(rows.shape)

    @cached_property
    def _cosine_levels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The eigenvalues and eigenvectors of cos(theta), for each |m|."""
        lmax = self.domain.lmax
        beside = (cosine_elements(np.arange(m + 1, lmax + 1), m) for m in range(self.waves.mmax + 1))
        return [np.linalg.eigh(np.diag(elements, -1)) for elements in beside]

    def boosted(self, rows: np.ndarray, momentum: np.ndarray) -> np.ndarray:
        if momentum[:2].any():
            raise InputError("on a sphere a momentum must be along z, since orbitals keep their m")
        boosted = rows.reshape(len(rows), -1, self.waves.points).astype(complex)
        for m, place in self.waves.slices.items():
            if (present := np.flatnonzero(boosted[:, place].any(axis=(1, 2)))).size:
                cosines, vectors = self._cosine_levels[abs(m)]
                phases = np.exp(1j * momentum[2] * np.outer(cosines, self.elements.r))
                boosted[present, place] = real_times(
                    vectors, phases * real_times(vectors.T, boosted[present, place])
                )
        return boosted.reshape(rows.shape)

    def orbital(self, function: Function, key: str) -> np.ndarray:
        """It has m = 0."""
        even = np.zeros((1, self.size))
        even[0, : self.waves.points] = self.elements.r * np.sqrt(self.elements.weights)
        return self.waves.multiply(self._sampled(function, key, allow_complex=True), even)[0]

    def values(self, rows: np.ndarray) -> np.ndarray:
        """As [orbital, r, theta] at phi = 0: on the points within the radius, and for each degree."""
        waves, r, cosines = self.waves, self.density_axes()["r"], np.cos(np.radians(np.arange(181)))
        polar = np.vstack([polar_functions(waves.lmax, m, cosines)[abs(m) :] for m in waves.ms])
        radial = rows.reshape(len(rows), -1, waves.points) / np.sqrt(2 * np.pi * self.elements.weights)
        return (radial[..., : len(r)] / r).swapaxes(1, 2) @ polar

    def density_axes(self) -> dict[str, np.ndarray]:
        return {"r": self.elements.r[self.inside > 0]}

    def _scaled_radii(self, rows: np.ndarray) -> np.ndarray:
        """[row, r]: a bounded function that rises where each row is."""
        weights = (np.abs(rows.reshape(len(rows), -1, self.waves.points)) ** 2).sum(axis=1)
        r = self.elements.r
        return r / (r + (weights.dot(r) / (weights.sum(axis=1) + 1e-300))[:, None])

    def noise(self, rows: np.ndarray, rng: np.random.Generator, real: bool) -> np.ndarray:
        """It keeps the m of each row."""
        noise = []
        for row, x in zip(rows, self._scaled_radii(rows), strict=True):
            radial, polar = rng.normal(0, 6, (2, 4, 1, 1))
            phases = x * (radial + polar * self.waves.angles.cosines[:, None]) + rng.uniform(
                0, 2 * np.pi, (4, 1, 1)
            )
            function = (np.cos(phases) if real else np.exp(1j * phases)).sum(axis=0) / 2
            noise.append(self.waves.multiply(function, row[None])[0])
        return np.array(noise)

    def trials(self, natural: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        """Whole shells, whose radial parts are powers times the root of the radial density."""
        waves, rows = self.waves, []
        envelope = np.sqrt(weights.dot(np.abs(natural) ** 2).reshape(-1, waves.points).sum(axis=0))
        x = self._scaled_radii(envelope[None])[0]
        for power in range(waves.points):
            rows += [np.kron(wave, x**power * envelope) for wave in np.eye(len(waves.l))[waves.l <= power]]
            if len(rows) >= count:
                break
        return np.array(rows)

    def reach(self) -> tuple[float, int]:
        return self.momentum, self.domain.lmax + 2

    def watch(
        self, one_body: Sequence[OneBody], couplings: Sequence[Coupling], start: Occupied | None
    ) -> Watch:
        return SphereWatch(self, [part for part in one_body if isinstance(part, SphereOneBody)], start)

    def unresolved(self, rows: np.ndarray | None, function: Function, key: str, phase: bool) -> list[str]:
        waves, values = self.waves, self._sampled(function, key, allow_complex=True)
        if rows is None:
            rows = np.pad(self.elements.r * np.sqrt(self.elements.weights), (0, self.size - waves.points))[
                None
            ]
        packing = waves.packing_of(rows)
        product = (np.exp(1j * values) if phase else values) * waves.angles.values(
            packing.pack(rows), packing.ms
        )
        kept, whole = waves.angles.blocks(product, packing.ms), np.vdot(product, product).real + 1e-300
        lost = {
            "lmax": 1 - np.vdot(kept, kept).real / whole,
            "momentum": np.linalg.norm(kept.reshape(-1, waves.points) @ self.roughness) ** 2 / whole,
        }
        return [
            f"{key}: the sphere does not resolve it (probability {share:.1e}); raise sphere.{name}"
            for name, share in lost.items()
            if share > _NEGLIGIBLE and product.any()
        ]

    def _moved(self, rows: np.ndarray, source: SphereBasis) -> np.ndarray:
        """Rows of another sphere. A scaled shell has values only for the same contour."""
        old, new = source.domain, self.domain
        radial = source.elements.interpolation(self.elements.r).T @ scipy.sparse.diags_array(
            np.sqrt(self.elements.weights)
        )
        parts = rows.reshape(len(rows), -1, source.waves.points)
        moved = np.zeros((len(rows), len(self.waves.l), self.waves.points), rows.dtype)
        for m, place in self.waves.slices.items():
            if m in source.waves.slices:
                shared = parts[:, source.waves.slices[m]][:, : new.lmax + 1 - abs(m)]
                moved[:, place][:, : shared.shape[1]] = [part @ radial for part in shared]
        if (old.radius, old.scaling) != (new.radius, new.scaling):
            moved *= self.elements.r <= min(old.radius, new.radius)
        return moved.reshape(len(rows), -1)

    def transfer(
        self, rows: np.ndarray, rho: np.ndarray, source: Any, name: str
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        moved = self._moved(rows, source)
        return moved, rows - source._moved(moved, self), []
