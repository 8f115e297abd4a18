"""From a wave to a record of the time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hamiltonians.bases import fourier
from hamiltonians.one_body.driven import Driven
from mctdh_sym.solvers.gradient import gradient_residual
from mctdh_sym.solvers.protocol import Sample
from mctdh_sym.solvers.resolution import EdgeWatch
from mctdh_sym.solvers.settings import OrbitalCount, Propagate, Relax, most_orbitals
from mctdh_sym.solvers.system import Evaluation, System, Wave, matrix_elements, spin_squared
from mctdh_sym.solvers.truncation.residual import residual_norm
from mctdh_sym.state import diagonalize_density

_FEWEST_NODES = 32  # of the quadrature of the residual, however few the samples

Values = dict[tuple[str, ...], Any]


class Sampler:
    """Makes the samples of one stage. Its running sums go into checkpoints through `memory`.

    A real-time solver calls `sample` at the times of the records and `track` after each step, in order of
    time. Every solver calls `finish` with its last wave.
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
        self._edges = EdgeWatch(system, absorbing=isinstance(task, Propagate))
        self._node = np.array([np.nan, 0.0])  # time and value of the last residual
        self._bound = 0.0
        grid = system.grid
        self._positions = np.array([np.broadcast_to(x, grid.shape).ravel() for x in grid.coordinates])
        self._momenta = np.array([np.broadcast_to(k, grid.shape).ravel() for k in grid.wavenumbers])
        self._steady_pairs = all(operator.is_constant for operator in system.pairs.values())

    def memory(self) -> dict[str, np.ndarray | float]:
        return {"edges": self._edges.worst.copy(), "residual_node": self._node, "error_bound": self._bound}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._edges.worst = np.array(memory["edges"])
        self._node, self._bound = np.array(memory["residual_node"]), float(memory["error_bound"])

    def sample(
        self, wave: Wave, time: float, evaluation: Evaluation | None = None, gradient: float | None = None
    ) -> Sample:
        """The record of a wave; reuses an evaluation and a gradient that are given."""
        system, real_time = self._system, isinstance(self._task, Propagate)
        t, norm = time if real_time else 0.0, wave.norm
        unit = wave.normalized()
        evaluation = evaluation or system.evaluate(unit, t)
        values: Values = {("energy",): evaluation.energy, ("norm",): norm}
        densities = []
        for s, (kind, rho) in enumerate(zip(system.species, evaluation.rho1, strict=True)):
            occupations = np.zeros(self._widths[s])
            occupations[: len(rho)] = diagonalize_density(rho)[0]
            values["occupations", kind.name], values["orbitals", kind.name] = occupations, len(rho)
            if len(kind.counts) == 2:
                values["spin_squared", kind.name] = spin_squared(kind.particles, evaluation.rho2[s, s])
            densities.append(_density(wave.orbitals[s], rho))
        for name, function in self._observables.items():
            values["observables", name] = float(sum(function(t).dot(density) for density in densities))
        if real_time:
            for s, density in enumerate(densities):
                values.update(self._motion(wave, t, s, evaluation, density))
            values[("autocorrelation",)] = self._overlap(wave)
            if self._estimating:
                values[("residual",)] = self._add_node(wave, t, evaluation)
                values[("error_bound",)] = self._bound
        else:
            values[("gradient",)] = (
                gradient_residual(system, unit, evaluation) if gradient is None else gradient
            )
        return Sample(time, values, lambda: system.state(wave))

    @property
    def _estimating(self) -> bool:
        return isinstance(self._task, Propagate) and self._task.error_estimate

    def track(self, wave: Wave, t: float) -> None:
        """Add a node to the integral of the residual, where the samples alone would be too sparse."""
        times, waited = self._task.times, t - self._node[0]
        if waited > 0 and (waited * _FEWEST_NODES > times[-1] - times[0] or not self._steady_pairs):
            if self._estimating:
                self._add_node(wave, t)
            self._watch(wave)

    def add_to_bound(self, amplitude: float) -> None:
        """Count what a cut of the basis threw away."""
        self._bound += amplitude

    def finish(self, wave: Wave) -> list[str]:
        """The warnings about box and grid, over the whole stage."""
        self._watch(wave)
        return self._edges.warnings()

    def _add_node(self, wave: Wave, t: float, evaluation: Evaluation | None = None) -> float:
        residual = residual_norm(self._system, wave, t, evaluation)
        value = residual * np.sqrt(wave.norm)
        if t > self._node[0]:
            self._bound += 0.5 * (t - self._node[0]) * (value + self._node[1])
        self._node = np.array([t, value])
        return residual

    def _watch(self, wave: Wave) -> None:
        norm = wave.norm
        for s, rho in enumerate(wave.rho1):
            rows, rho = wave.orbitals[s], rho / (norm * self._system.species[s].particles)
            self._edges.look(s, _density(rows, rho), _density(fourier.forward(self._system.grid, rows), rho))

    def _motion(self, wave: Wave, t: float, s: int, evaluation: Evaluation, density: np.ndarray) -> Values:
        grid, kind, part = self._system.grid, self._system.species[s], self._system.one_body[s]
        spectra = fourier.forward(grid, wave.orbitals[s])
        momentum = _density(spectra, evaluation.rho1[s])
        self._edges.look(s, density / kind.particles, momentum / kind.particles)
        # Ehrenfest: d<p>/dt = i<[H, p]> = 2 Im sum_a <p phi_a | dE/d conj(phi_a)>.
        pull = (spectra.conj() * fourier.forward(grid, evaluation.gradients[s])).imag.sum(axis=0)
        dipole = self._positions.dot(density)
        acceleration = (2 * self._momenta.dot(pull) - kind.particles * part.shift_rate(t)) / kind.mass
        if part.rotation:
            turn = part.rotation * np.array([[0.0, 1.0], [-1.0, 0.0]])
            velocity = (self._momenta.dot(momentum) - kind.particles * part.shift(t)) / kind.mass
            acceleration[:2] += turn @ (velocity[:2] + turn @ dipole[:2])
        values: Values = {("dipole", kind.name): dipole, ("acceleration", kind.name): acceleration}
        if grid.ndim < 3:
            values["density", kind.name] = density.reshape(grid.shape) / grid.cell_volume
        return values

    def _overlap(self, wave: Wave) -> complex:
        assert self._origin is not None
        space, core = wave.space, wave.core
        for s, sector in enumerate(self._origin.space.sectors):
            target = space.replace(s, orbitals=sector.orbitals, depletion=sector.depletion)
            core = space.transform(
                core, s, matrix_elements(self._origin.orbitals[s], wave.orbitals[s]), target
            )
            space = target
        return complex(np.vdot(self._origin.core, core))


def _density(orbitals: np.ndarray, rho: np.ndarray) -> np.ndarray:
    return (orbitals.conj() * rho.dot(orbitals)).real.sum(axis=0)
