"""From a state to a record of the time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hamiltonians.gauge import regauged
from mctdh_sym.fock.space import EXACT
from mctdh_sym.solvers.frozen import acting_gradient
from mctdh_sym.solvers.gradient import gradient_residual
from mctdh_sym.solvers.outside import conditioning_warnings
from mctdh_sym.solvers.protocol import Sample
from mctdh_sym.solvers.settings import OrbitalCount, most_orbitals
from mctdh_sym.solvers.system import Evaluation, System, matrix_elements, spin_squared
from mctdh_sym.solvers.task import Evolution
from mctdh_sym.solvers.truncation.bound import ErrorBound
from mctdh_sym.solvers.truncation.residual import residual_norm
from mctdh_sym.state import State, diagonalize_density, natural_basis

Values = dict[tuple[str, ...], Any]

_OVERLAP_SHARE = 0.01  # of the tolerance, to which the autocorrelation is worked out


class Sampler:
    """Makes the samples of one stage. Its running sums go into checkpoints through `memory`.

    A real-time solver calls `sample` at the times of the records and `track` at the nodes of `bound`, in
    order of time. Every solver calls `finish` with its last state.

    Attributes:
        given: the state that the stage was given, with its own orbitals and its photoelectrons so far.
    """

    given: State | None = None

    def __init__(
        self,
        system: System,
        orbitals: Sequence[OrbitalCount],
        observables: Mapping[str, Any],
        task: Evolution | None = None,
        origin: State | None = None,
    ) -> None:
        """In real time, `task` is the propagation and `origin` its first state."""
        self._system, self._origin = system, origin
        self._start = float(task.times[0]) if task else 0.0
        self._accuracy = _OVERLAP_SHARE * getattr(task, "tolerance", 0.0) or EXACT
        self._estimating = task is not None and task.error_estimate
        self._widths = [most_orbitals(setting) for setting in orbitals]
        self._observables = {
            name: [
                basis.observable(function, f"observables.{name}", part)
                for basis, part in zip(system.bases, system.one_body, strict=True)
            ]
            for name, function in observables.items()
        }
        self.resolution = system.basis.watch(
            system.one_body, system.hamiltonian._couplings, origin.occupied if origin else None
        )
        # A pulse could carry the state across the edges between two looks.
        self.driven = not all(part.is_constant for part in system.one_body)
        steady = all(operator.is_constant for operator in system.pairs.values())
        apart = task.solved_by(system.hamiltonian, orbitals).node_steps if task and steady else 1
        self.bound = ErrorBound(task, apart, steady)

    def memory(self) -> dict[str, np.ndarray | float]:
        return {**self.resolution.memory(), **self.bound.memory()}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self.resolution.restore(memory)
        self.bound.restore(memory)

    def sample(
        self,
        state: State,
        time: float,
        evaluation: Evaluation | None = None,
        gradient: float | None = None,
        node: bool = False,
        spins: Mapping[int, float] | None = None,
    ) -> Sample:
        """The record of a state, which may be a `node` of the bound; reuses what is given of the rest."""
        system, real_time = self._system, self._origin is not None
        t = time if real_time else 0.0
        unit = state.normalized()
        evaluation = evaluation or system.evaluate(unit, t)
        values: Values = {("energy",): evaluation.energy, ("norm",): state.norm}
        for s, (kind, rho) in enumerate(zip(system.species, evaluation.rho1, strict=True)):
            occupations = np.zeros(self._widths[s])
            if system.counted:
                occupations[: len(rho)] = natural_basis(state.orbitals[s], rho, True)[0]
            elif real_time:  # the step has them already
                occupations[: len(rho)] = state.spectra[s][0] / state.weight
            else:
                occupations[: len(rho)] = diagonalize_density(rho)[0]
            values["occupations", kind.name], values["orbitals", kind.name] = occupations, len(rho)
            if len(kind.counts) == 2:
                values["spin_squared", kind.name] = (
                    spins[s] if spins else spin_squared(kind.particles, evaluation.rho2[s, s])
                )
            for quantity, value in system.one_body[s].figures(state.orbitals[s], rho).items():
                values[quantity, kind.name] = value
            if system.counted:
                values["remaining", kind.name] = float(occupations.sum())
        if system.cavity:
            values |= {("cavity",): complex(state.cavity), ("photons",): abs(state.cavity) ** 2}
        held = list(zip(state.orbitals, evaluation.rho1, strict=True))
        for name, operators in self._observables.items():
            values["observables", name] = sum(
                float(np.vdot(rows, rho @ operator(rows, t)).real)
                for operator, (rows, rho) in zip(operators, held, strict=True)
            )
        if real_time:
            self.resolution.look(state.occupied, t)
            for s, (kind, part) in enumerate(zip(system.species, system.one_body, strict=True)):
                series = part.series(
                    *held[s], acting_gradient(system, s, *held[s], evaluation.gradients[s], t), t
                )
                values |= {(quantity, kind.name): value for quantity, value in series.items()}
            values[("autocorrelation",)] = self._overlap(state, t)
            if self._estimating:
                values[("residual",)] = residual = residual_norm(system, state, t, evaluation)
                if node or self.bound.is_empty:
                    self.bound.add_node(t, residual * state.weight**0.5)
                values[("error_bound",)] = self.bound.at(t)
        else:
            values[("gradient",)] = (
                gradient_residual(system, unit, evaluation) if gradient is None else gradient
            )
        return Sample(time, values, lambda: system.gauged(state, t))

    def track(self, state: State, t: float) -> None:
        """Add a node to the error bound, and look at the edges."""
        if self._estimating:
            self.bound.add_node(t, residual_norm(self._system, state, t) * state.weight**0.5)
        self.resolution.look(state.occupied, t)

    def finish(self, state: State) -> list[str]:
        """The warnings about box, grid and absorber, over the whole stage."""
        if self._origin is None:  # a propagation has just recorded this state
            self.resolution.look(state.occupied, 0.0)
        conditioning = (
            [] if self._origin is None else conditioning_warnings(self._system, self._origin, state)
        )
        return self.resolution.warnings() + conditioning

    def _overlap(self, state: State, t: float) -> complex:
        """<origin|state>, with the origin brought from the gauge of the first time to that of t."""
        assert self._origin is not None
        space, core = state.space, state.amplitudes
        for s, sector in enumerate(self._origin.space.sectors):
            target = space.like(s, sector)
            part = self._system.one_body[s]
            change = part.shift(t) - part.shift(self._start)
            overlaps = matrix_elements(
                regauged(self._system.bases[s], self._origin.orbitals[s], change), state.orbitals[s]
            )
            core = space.transform(core, s, overlaps, target, self._accuracy)
            space = target
        return complex(space.inner(self._origin.amplitudes, core))
