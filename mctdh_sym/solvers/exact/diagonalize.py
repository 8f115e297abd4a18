"""Eigenstates in a complete basis: Davidson's method, in rounds between which a run can stop."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from mctdh_sym.solvers.davidson import lowest_eigenpairs
from mctdh_sym.solvers.exact.model import Model
from mctdh_sym.solvers.gradient import acceptable_residual, aimed_residual, unconverged
from mctdh_sym.solvers.memory import numbers_from
from mctdh_sym.solvers.minimize.spin import lowered, stretched
from mctdh_sym.solvers.protocol import Monitor, Outcome, Snapshot
from mctdh_sym.solvers.sampling import Sampler
from mctdh_sym.solvers.settings import OrbitalCount
from mctdh_sym.solvers.span import in_basis
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.relax import Relax, check_spins
from mctdh_sym.state import State

_LARGEST_DENSE = 500  # configurations; up to here the whole spectrum takes no longer than a few iterations
_ROUND = 60  # iterations; each new round loses about three
_PATIENCE = 4  # rounds in which neither energies nor residuals fall: rounding has the last word
_NUDGE = 0.1  # the noise on a given state, which may lack the symmetry of the one wanted
_SOFTEST = 0.1  # of the hopping: keeps the preconditioner positive and bounded; also the first penalty
_WRONG_SPIN = 0.01  # <S_- S_+>, which is 2 or more for any spin that is too high


@dataclass
class _Progress:
    """Plain numbers, for checkpoints."""

    penalty: float  # lambda in H + lambda S_- S_+, which lifts the spins above S_z
    iterations: int = 0
    idle: int = 0
    lowest_sum: float = math.inf  # of the energies
    least_residual: float = math.inf


class _Search:
    """The states up to the one wanted, as the flat rows `cores`, with S_z = S where a spin is given."""

    def __init__(self, system: System, task: Relax, orbitals: Sequence[OrbitalCount]) -> None:
        spins = check_spins(system.hamiltonian, task, orbitals)
        self.task, self.model = task, Model(stretched(system, spins))
        self._ladders, integrals = [self.model.ladders[s] for s in spins], self.model.integrals(0.0)
        self._operator = self.model.operator(integrals)
        self._diagonal = self._operator.diagonal().real.ravel()
        outline = self.model.space.storage.outline(self._diagonal)
        self._floor = outline.min()
        hopping = min(np.abs(h - np.diag(h.diagonal())).max() for h in integrals.h)
        spacing = min(np.ptp(np.linalg.eigvalsh(h)) / len(h) for h in integrals.h)
        self._scale = float(min(hopping, spacing) or spacing or np.ptp(outline) or 1.0)
        self.progress = _Progress(_SOFTEST * self._scale)
        self.cores = np.empty((0, len(self._diagonal)))
        self.energy, self.residual = 0.0, math.inf

    def begin(self, state: State | None) -> None:
        """From noise on the configurations of low energy, which has a part in every symmetry class."""
        rng, space = np.random.default_rng(self.task.seed), self.model.space
        noise = [space.storage.noise(rng).ravel() for _ in range(self.task.state + 1)]
        cores = np.array(noise, self._operator.dtype)
        cores /= abs(self._diagonal - self._floor) + self._scale
        if state is not None and state.space == space:
            cores = cores.astype(np.result_type(cores, state.amplitudes), copy=False)
            cores[0] = state.normalized().amplitudes.ravel() + _NUDGE / space.norm(cores[0]) * cores[0]
        self.cores = cores

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        core = vector.reshape(self.model.space.shape)
        image = self._operator(core)
        for ladder in self._ladders:
            image += self.progress.penalty * ladder.excess(core)
        return image.ravel()

    def _aim(self) -> float:
        return aimed_residual(self.model.system, self.task, self.energy, self._scale)

    def _dense(self) -> tuple[np.ndarray, float]:
        values, vectors = np.linalg.eigh(np.array([*map(self._apply, np.eye(self.cores.shape[1]))]).T)
        self.cores, values = np.ascontiguousarray(vectors.T[: len(self.cores)]), values[: len(self.cores)]
        self.progress.iterations += 1
        return values, self.model.space.norm(self._apply(self.cores[-1]) - values[-1] * self.cores[-1])

    def _davidson(self) -> tuple[np.ndarray, float]:
        roots, applied = len(self.cores), 0

        def apply(vector: np.ndarray) -> np.ndarray:
            nonlocal applied
            applied += 1
            return self._apply(vector)

        def precondition(residual: np.ndarray, value: float) -> np.ndarray:
            return residual / np.maximum(self._diagonal - min(value, self._floor), _SOFTEST * self._scale)

        most = min(_ROUND, self.task.max_iterations - self.progress.iterations)
        aims = np.full(roots, self._aim())
        space = self.model.space
        pairs = lowest_eigenpairs(apply, precondition, self.cores, aims, most, space.inner, space.size)
        self.cores = pairs.vectors
        self.progress.iterations += math.ceil(applied / roots)
        return pairs.values, float(pairs.residuals.max())

    @property
    def spins_are_right(self) -> bool:
        cores = self.cores.reshape(-1, *self.model.space.shape)
        return all(ladder.mean_excess(core) < _WRONG_SPIN for ladder in self._ladders for core in cores)

    @property
    def exhausted(self) -> bool:
        return self.progress.iterations >= self.task.max_iterations

    def round(self) -> bool:
        """Refine the cores, and say whether to go on."""
        progress, dense = self.progress, self.model.space.size <= _LARGEST_DENSE
        values, self.residual = self._dense() if dense else self._davidson()
        self.energy, total = float(values[-1]), float(values.sum())
        gained = self.residual < 0.9 * progress.least_residual or total < progress.lowest_sum - 1e-14 * abs(
            total
        )
        progress.idle = 0 if gained else progress.idle + 1
        progress.least_residual = min(progress.least_residual, self.residual)
        progress.lowest_sum = min(progress.lowest_sum, total)
        settled = dense or self.residual <= self._aim() or progress.idle >= _PATIENCE
        if settled and not self.exhausted and not self.spins_are_right:
            self.progress = _Progress(4 * progress.penalty, progress.iterations)
            self.begin(None)
            return True
        return not (settled or self.exhausted)


def solve(
    system: System,
    task: Relax,
    state: State | None,
    sampler: Sampler,
    monitor: Monitor,
    resume: Snapshot | None,
    orbitals: Sequence[OrbitalCount],
) -> Outcome:
    """Find the eigenstate asked for."""
    search = _Search(system, task, orbitals)
    model = Model(system) if task.spin is not None else search.model
    if resume is None:
        search.begin(state)
    elif "cores" in resume.memory:
        search.cores = search.model.space.unpacked(resume.memory["cores"], flat=True).copy()
        search.progress = numbers_from(_Progress, resume.memory)
        search.energy = float(resume.memory["energy"])
    else:  # a checkpoint of the minimiser
        search.begin(in_basis(resume.state.working()))
        search.progress.iterations = min(int(resume.memory["iterations"]), task.max_iterations - 1)

    def wanted() -> State:
        return lowered(search.model.state(search.cores[-1]).normalized(), system)

    def snapshot() -> Snapshot:
        cores = search.model.space.packed(search.cores, flat=True)
        memory = {**asdict(search.progress), "cores": cores, "energy": search.energy}
        return Snapshot(system.gauged(wanted()), memory)

    while True:
        going_on, state = search.round(), wanted()
        sample = model.sample(sampler, state, search.progress.iterations, real_time=False)
        monitor.sample(sample)
        if not going_on:
            break
        monitor.step(
            min(math.log(min(search.residual, 1.0) + 1e-300) / math.log(task.tolerance), 1.0), snapshot
        )
    warnings, iterations = [], search.progress.iterations
    cure = "raise max_iterations" if search.exhausted else "it has stopped falling"
    cause = f"after {iterations} iterations; {cure}"
    if search.residual > acceptable_residual(system, task, search.energy):
        warnings.append(unconverged(search.residual, task.tolerance, cause))
    elif not search.spins_are_right:
        warnings.append(f"not converged: a higher spin than the one asked for is left {cause}")
    return Outcome(
        system.gauged(state), sample, not warnings, iterations, (*warnings, *sampler.finish(state))
    )
