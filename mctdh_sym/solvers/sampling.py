"""From a wave to a record of the time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hamiltonians.bases import fourier
from hamiltonians.gauge import gauge_factor
from hamiltonians.one_body.driven import Driven
from mctdh_sym.solvers.gradient import gradient_residual
from mctdh_sym.solvers.outside import conditioning_warnings
from mctdh_sym.solvers.protocol import Sample
from mctdh_sym.solvers.resolution import ResolutionWatch, orbital_density
from mctdh_sym.solvers.settings import OrbitalCount, Propagate, Relax, most_orbitals
from mctdh_sym.solvers.system import Evaluation, System, Wave, matrix_elements, spin_squared
from mctdh_sym.solvers.truncation.bound import ErrorBound
from mctdh_sym.solvers.truncation.residual import residual_norm
from mctdh_sym.state import inner_norm, natural_basis

Values = dict[tuple[str, ...], Any]


class Sampler:
    """Makes the samples of one stage. Its running sums go into checkpoints through `memory`.

    A real-time solver calls `sample` at the times of the records and `track` at the nodes of `bound`, in
    order of time. Every solver calls `finish` with its last wave.
    """

    def __init__(
        self,
        system: System,
        task: Relax | Propagate,
        orbitals: Sequence[OrbitalCount],
        observables: Mapping[str, Any],
        origin: Wave | None,
    ) -> None:
        self._system, self._task, self._origin = system, task, origin
        self._widths = [most_orbitals(setting) for setting in orbitals]
        self._observables = {
            name: Driven(system.grid, function, f"observables.{name}")
            for name, function in observables.items()
        }
        self.resolution = ResolutionWatch(system, origin)
        self.bound = ErrorBound(task, steady=all(operator.is_constant for operator in system.pairs.values()))
        grid = system.grid
        self._positions = np.array([np.broadcast_to(x, grid.shape).ravel() for x in grid.coordinates])
        self._momenta = np.array([np.broadcast_to(k, grid.shape).ravel() for k in grid.wavenumbers])

    def memory(self) -> dict[str, np.ndarray | float]:
        return {**self.resolution.memory(), **self.bound.memory()}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self.resolution.restore(memory)
        self.bound.restore(memory)

    def sample(
        self,
        wave: Wave,
        time: float,
        evaluation: Evaluation | None = None,
        gradient: float | None = None,
        node: bool = False,
    ) -> Sample:
        """The record of a wave, which may be a `node` of the bound; reuses what is given of the rest."""
        system, real_time = self._system, isinstance(self._task, Propagate)
        t = time if real_time else 0.0
        norm = inner_norm(wave.space, wave.orbitals, wave.core) if system.counted else wave.norm
        unit = wave.normalized()
        evaluation = evaluation or system.evaluate(unit, t)
        values: Values = {("energy",): evaluation.energy, ("norm",): norm}
        densities = []
        for s, (kind, rho) in enumerate(zip(system.species, evaluation.rho1, strict=True)):
            occupations = np.zeros(self._widths[s])
            occupations[: len(rho)] = natural_basis(wave.orbitals[s], rho, system.counted)[0]
            values["occupations", kind.name], values["orbitals", kind.name] = occupations, len(rho)
            if len(kind.counts) == 2:
                values["spin_squared", kind.name] = spin_squared(kind.particles, evaluation.rho2[s, s])
            densities.append(orbital_density(wave.orbitals[s], rho))
            if system.counted:
                values["remaining", kind.name] = float(densities[s].sum())
        for name, function in self._observables.items():
            values["observables", name] = float(sum(function(t).dot(density) for density in densities))
        if real_time:
            self.resolution.look(wave, t)
            for s, density in enumerate(densities):
                values.update(self._motion(wave, t, s, evaluation, density))
            values[("autocorrelation",)] = self._overlap(wave, t)
            if self._estimating:
                values[("residual",)] = residual = residual_norm(system, wave, t, evaluation)
                if node or self.bound.is_empty:
                    self.bound.add_node(t, residual * wave.norm**0.5)
                values[("error_bound",)] = self.bound.at(t)
        else:
            values[("gradient",)] = (
                gradient_residual(system, unit, evaluation) if gradient is None else gradient
            )
        return Sample(time, values, lambda: system.state(wave, t))

    @property
    def _estimating(self) -> bool:
        return isinstance(self._task, Propagate) and self._task.error_estimate

    def track(self, wave: Wave, t: float) -> None:
        """Add a node to the error bound, and look at the edges."""
        if self._estimating:
            self.bound.add_node(t, residual_norm(self._system, wave, t) * wave.norm**0.5)
        self.resolution.look(wave, t)

    def finish(self, wave: Wave) -> list[str]:
        """The warnings about box, grid and absorber, over the whole stage."""
        if isinstance(self._task, Relax):  # a propagation has just recorded this wave
            self.resolution.look(wave, 0.0)
        conditioning = [] if self._origin is None else conditioning_warnings(self._system, self._origin, wave)
        return self.resolution.warnings() + conditioning

    def _motion(self, wave: Wave, t: float, s: int, evaluation: Evaluation, density: np.ndarray) -> Values:
        grid, kind, part = self._system.grid, self._system.species[s], self._system.one_body[s]
        spectra = fourier.forward(grid, wave.orbitals[s])
        # Ehrenfest: d<p>/dt = i<[H, p]> = 2 Im sum_a <p phi_a | dE/d conj(phi_a)>.
        pull = (spectra.conj() * fourier.forward(grid, evaluation.gradients[s])).imag.sum(axis=0)
        dipole, inside = self._positions.dot(density), density.sum()
        acceleration = (2 * self._momenta.dot(pull) - inside * part.shift_rate(t)) / kind.mass
        if part.rotation:
            turn = part.rotation * np.array([[0.0, 1.0], [-1.0, 0.0]])
            momentum = orbital_density(spectra, evaluation.rho1[s])
            velocity = (self._momenta.dot(momentum) - inside * part.shift(t)) / kind.mass
            acceleration[:2] += turn @ (velocity[:2] + turn @ dipole[:2])
        values: Values = {("dipole", kind.name): dipole, ("acceleration", kind.name): acceleration}
        if grid.ndim < 3:
            values["density", kind.name] = density.reshape(grid.shape) / grid.cell_volume
        return values

    def _overlap(self, wave: Wave, t: float) -> complex:
        """<origin|wave>, with the origin brought from the gauge of the first time to that of t."""
        assert self._origin is not None
        space, core = wave.space, wave.core
        for s, sector in enumerate(self._origin.space.sectors):
            target = space.replace(s, orbitals=sector.orbitals, depletion=sector.depletion)
            part = self._system.one_body[s]
            factor = gauge_factor(part.grid, part.shift(t) - part.shift(self._task.times[0]))
            overlaps = matrix_elements(self._origin.orbitals[s] * factor, wave.orbitals[s])
            core = space.transform(core, s, overlaps, target)
            space = target
        return complex(np.vdot(self._origin.core, core))
