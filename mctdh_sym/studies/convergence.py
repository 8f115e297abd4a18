"""How many digits of a job's results stand, and what limits them."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, starmap
from typing import Any

from hamiltonians import Grid, Sphere
from hamiltonians.errors import InputError
from mctdh_sym.jobs.job import Job
from mctdh_sym.jobs.memory import require_memory
from mctdh_sym.jobs.reader import load_job
from mctdh_sym.results.result import Result
from mctdh_sym.runs.progress import warn
from mctdh_sym.runs.run import run
from mctdh_sym.solvers.settings import RESOLUTION
from mctdh_sym.studies import compared, refinements, spheres
from mctdh_sym.studies.quantities import Key, flat_name
from mctdh_sym.studies.rates import error_per_change, observed_order
from mctdh_sym.studies.table import aligned
from mctdh_sym.threads import thread_count

_ADVICE = {
    "tolerance": "lower the tolerance or the step, or relax for longer",
    "orbitals": "raise the number of orbitals",
    "grid": "raise the number of grid points",
    "box": "enlarge the box, at the same spacing",
    "lmax": "raise sphere.lmax",
    "mesh": "raise sphere.momentum or sphere.points",
    "radius": "raise sphere.radius",
}
_SIZES = {"orbitals": "number of orbitals", "grid": "number of grid points", "box": "length of the box"}
_SIZES |= {"lmax": "lmax", "mesh": "points of an element", "radius": "radius"}
_FINER: dict[str, Callable[..., refinements.Refined]] = {
    "orbitals": refinements.more_orbitals,
    "grid": refinements.finer_grid,
    "box": refinements.larger_box,
    **{cause: partial(spheres.finer_sphere, cause) for cause in spheres.SIZES},
}
# Smaller changes, relative to a quantity's scale, are blurred by the solvers' errors and show no rate.
_NOISE = 1e-8
# A cause with less than this share in every sum of changes is not worth the run that finds its rate.
_MINOR_SHARE = 0.1
# In a continuum, a contact interaction puts a cusp in the wavefunction. The first orbitals can gain much
# faster than this order, which then says nothing of the rest.
_CUSP_ORDER = 1.0
# Below this order, twice the size does not quarter the error. That is worth a warning unless the error is
# too small to show in any plot or measurement.
_SLOW_ORDER = 2.0
_HARMLESS_ERROR = 1e-4


@dataclass(frozen=True)
class Convergence:
    """The outcome of a convergence check; printing it gives a table.

    Attributes:
        limited_by: "orbitals", "grid", "box" or "tolerance": the cause of the largest error. A sphere has
            "lmax", "mesh" and "radius" for the grid and the box.
            None if the job broke down, or no refinement could be run.
        results: for each STAGE.quantity, its `value` in the job as it stands, the `changes` by each
            refinement, the `errors` to which they extrapolate, the sum of those as its `uncertainty`, and the
            significant `digits` that this leaves.
        refinements: what each refinement that was run changed, in words.
        untested: why a refinement could not be run. The digits then leave its error out.
        converged: whether every stage of the job itself converged.
        orders: by cause and stage, the p with which the error falls as 1/size^p, where it was estimated.
    """

    limited_by: str | None
    results: dict[str, dict[str, Any]]
    refinements: dict[str, str]
    untested: dict[str, str]
    converged: bool
    warnings: tuple[str, ...]
    orders: dict[str, dict[str, float]] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {**vars(self), "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        if self.limited_by is None:
            return "No digits are established: there was no finer run to compare with."
        rows = [["result", "value", "digits", "uncertainty", *self.refinements]]
        for name, entry in self.results.items():
            changes = (f"{entry['changes'][cause]:.1e}" for cause in self.refinements)
            rows.append(
                [
                    name,
                    f"{entry['value']:.12g}",
                    str(entry["digits"]),
                    f"{entry['uncertainty']:.1e}",
                    *changes,
                ]
            )
        legend = [[cause, change + self._rate(cause)] for cause, change in self.refinements.items()]
        legend += [[cause, f"NOT TESTED: {reason}"] for cause, reason in self.untested.items()]
        verdict = f"Limited by {self.limited_by}: for more digits, {_ADVICE[self.limited_by]}."
        if all(sum(entry["errors"].values()) < entry["uncertainty"] for entry in self.results.values()):
            verdict = "No refinement that was run changed a result by more than this check can resolve."
        return "\n".join(
            [*aligned(rows), "", "The columns on the right are the changes by", *aligned(legend), "", verdict]
        )

    def _rate(self, cause: str) -> str:
        orders = self.orders.get(cause)
        return f" (converges with order {min(orders.values()):.1f})" if orders else ""


def converge(
    job: str | os.PathLike[str],
    *,
    set: Mapping[str, str | float] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Run a job file, then again with a tighter tolerance, more orbitals, a finer grid and a larger box.

    The last three keep the tighter tolerance and are compared with that run, so that each difference has
    one cause. Where one of them matters, a third size gives the rate at which its error falls, and the
    difference is extrapolated. That estimates an error and does not bound it. No file is written.

    Args:
        job: the path of the job file.
        set, threads, progress: as for `run`.

    Returns:
        The comparison: ``.limited_by``, ``.results``, and ``.summary()`` for all of it as plain data.

    Raises:
        InputError: for a fault in the job or the arguments.
    """
    if not isinstance(job, str | os.PathLike):
        raise InputError(f"expected the path of a job file, got a {type(job).__name__}", "job")
    thread_count(threads)
    loaded, solve = load_job(job, set), partial(_run, threads=threads, progress=progress)
    base = solve(loaded, "the job as it stands")
    comparison = _Comparison(_Run(loaded, base), solve, notes=list(base.warnings))
    if not _broke_down(base):
        comparison.add(
            "tolerance", partial(refinements.tighter_tolerance, summaries=base.summary()["stages"])
        )
        for cause, refine in _FINER.items():
            comparison.add(cause, refine)
        comparison.add("basis", refinements.larger_basis_set)
        comparison.add("closed", refinements.fewer_closed)
        for cause in comparison.major_causes():
            comparison.find_rate(cause)
    outcome = comparison.conclusion(loaded, base)
    warn(outcome.warnings)
    return outcome


@dataclass(frozen=True)
class _Run:
    job: Job
    result: Result

    def changes_to(self, other: _Run) -> dict[Key, float]:
        return compared.changes(self.result, other.result)

    def size(self, cause: str, stage: str) -> float:
        """The number of orbitals, or of points along an axis."""
        if cause == "orbitals":
            return sum(self.result[stage].summary()["orbitals"].values())
        (grid,) = (one.hamiltonian.grid for one in self.job.stages if one.name == stage)
        if isinstance(grid, Sphere):
            return spheres.SIZES[cause](grid)
        assert isinstance(grid, Grid)
        return max(
            axis.points for axis in grid.axes if (axis.continuous if cause == "grid" else axis.is_cut_off)
        )


@dataclass
class _Comparison:
    """The finer runs so far, and the `reference` with which the next one is compared."""

    reference: _Run
    solve: Callable[[Job, str], Result]
    notes: list[str]
    done: dict[str, str] = field(default_factory=dict)
    untested: dict[str, str] = field(default_factory=dict)
    finer: dict[str, _Run] = field(default_factory=dict)
    changes: dict[str, dict[Key, float]] = field(default_factory=dict)
    orders: dict[str, dict[str, float]] = field(default_factory=dict)
    drifts: list[tuple[str, float]] = field(default_factory=list)

    def add(self, cause: str, refine: Callable[[Job], refinements.Refined]) -> None:
        try:
            if (refined := refine(self.reference.job)) is None:
                return
            finer = self._attempt(cause, *refined)
        except InputError as error:
            self.untested[cause] = str(error)
            self.notes.append(f"{cause} was not tested, so the digits leave its error out: {error}")
            return
        self.finer[cause], self.done[cause] = finer, refined[1]
        self.changes[cause] = self.reference.changes_to(finer)
        self.drifts += _drifts(finer.job, finer.result)
        if cause == "tolerance" and (finer.result.converged or not self.reference.result.converged):
            self.reference = finer

    def _attempt(self, cause: str, job: Job, change: str) -> _Run:
        result = self.solve(job, f"{cause}: {change}")
        if _broke_down(result):
            raise InputError(f"the finer run broke down ({'; '.join(result.warnings)})")
        if not result.converged:
            self.notes.append(
                f"the run with {change} did not converge, so the change by {cause} is uncertain"
            )
        return _Run(job, result)

    def major_causes(self) -> list[str]:
        """Those of a size whose change is more than noise, and counts in the uncertainty of some result."""
        scales = compared.scales(self.reference.job, self.reference.result)

        def counts(key: Key, change: float) -> bool:
            total = sum(of.get(key, 0.0) for of in self.changes.values())
            return change > max(_NOISE * scales[key[:3]], _MINOR_SHARE * total)

        return [cause for cause in _FINER if any(starmap(counts, self.changes.get(cause, {}).items()))]

    def find_rate(self, cause: str) -> None:
        finer = self.finer[cause].job
        if cause == "orbitals" and _is_lattice(finer) and refinements.more_orbitals(finer) is None:
            return  # the finer run is exact, so its change is the error
        try:
            ladder = self._ladder(cause)
        except InputError as error:
            ladder = []
            self.notes.append(f"the rate in {cause} is unknown, so the error may exceed the change: {error}")
        scales = compared.scales(self.reference.job, self.reference.result)
        for stage in self.reference.job.stages:
            sizes = [one.size(cause, stage.name) for one in ladder]
            orders = _observed_orders(stage.name, ladder, sizes, scales)
            if cause == "orbitals" and any(w.has_contact for w in stage.hamiltonian.pairs.values()):
                orders.append(_CUSP_ORDER)
            if orders and self.reference.size(cause, stage.name) < self.finer[cause].size(cause, stage.name):
                self.orders.setdefault(cause, {})[stage.name] = min(orders)

    def _ladder(self, cause: str) -> list[_Run]:
        """Three runs of ascending size; none if there is no third."""
        job, finer = self.reference.job, self.finer[cause]
        if cause == "orbitals":
            # Fewer orbitals are cheap. Even and odd ones gain unlike amounts, so bosons take them in pairs.
            bosons = any(kind.sign > 0 for kind in job.stages[0].hamiltonian.species)
            with suppress(InputError):  # such as too few for the job's initial orbitals
                if (near := refinements.fewer_orbitals(job, 1)) is not None:
                    if bosons and (far := refinements.fewer_orbitals(job, 3)) is not None:
                        return [self._attempt(cause, *far), self._attempt(cause, *near), finer]
                    return [self._attempt(cause, *near), self.reference, finer]
        finest = _FINER[cause](job, 2)
        return [] if finest is None else [self.reference, finer, self._attempt(cause, *finest)]

    def _error(self, cause: str, key: Key) -> float:
        stage, change = str(key[0]), self.changes[cause].get(key, 0.0)
        if (order := self.orders.get(cause, {}).get(stage)) is None:
            return change
        sizes = self.reference.size(cause, stage), self.finer[cause].size(cause, stage)
        return change * error_per_change(*sizes, order)

    def _too_slow(self, cause: str, scales: Mapping[Key, float]) -> Iterator[str]:
        orders = self.orders.get(cause, {})
        slow = [key for key in self.changes[cause] if orders.get(str(key[0]), math.inf) < _SLOW_ORDER]
        errors = {key: self._error(cause, key) / scales[key[:3]] for key in slow}
        if harmful := [key for key, error in errors.items() if error > _HARMLESS_ERROR]:
            key = max(harmful, key=lambda key: (key[1] == "energy", errors[key]))
            yield (
                f"{cause}: the results converge too slowly to trust (order {orders[str(key[0])]:.1f}). "
                f"{flat_name(key)} changed by {self.changes[cause][key]:.1e}, but its error is about "
                f"{self._error(cause, key):.1e} and may be more. Small steps gain little: double the "
                f"{_SIZES[cause]}, and extrapolate in it"
            )

    def conclusion(self, job: Job, base: Result) -> Convergence:
        """What the comparisons say of the job as it stands."""
        if not self.changes:
            return Convergence(None, {}, {}, self.untested, base.converged, tuple(self.notes))
        scales, results, weights = compared.scales(job, base), {}, dict.fromkeys(self.changes, 0.0)
        for key, value in compared.values(base).items():
            changes = {cause: of.get(key, 0.0) for cause, of in self.changes.items()}
            errors = {cause: self._error(cause, key) for cause in changes}
            results[flat_name(key)] = _standing(value, changes, errors, scales[key[:3]])
            weights = {
                cause: max(weight, errors[cause] / scales[key[:3]]) for cause, weight in weights.items()
            }
        # A random start differs from grid to grid, so what is left of it would pass for the grid's error.
        unsettled = {
            f"{name}: the energy has not settled, which blurs every comparison; raise `time`": None
            for name, drift in self.drifts
            if drift > max(RESOLUTION * scales[name, "energy"], results[f"{name}.energy"]["uncertainty"] / 20)
        }
        limited_by = "tolerance" if unsettled else max(weights, key=weights.__getitem__)
        notes = (*self.notes, *(unsettled or self._too_slow(limited_by, scales)))
        return Convergence(limited_by, results, self.done, self.untested, base.converged, notes, self.orders)


def _is_lattice(job: Job) -> bool:
    domains = (stage.hamiltonian.grid for stage in job.stages)
    return all(isinstance(grid, Grid) and not grid.continuous for grid in domains)


def _observed_orders(
    stage: str, ladder: Sequence[_Run], sizes: Sequence[float], scales: Mapping[Key, float]
) -> list[float]:
    """That of a stage's energy, and that of its largest change. Any one observable may stall by chance."""
    if not ladder or not sizes[0] < sizes[1] < sizes[2]:
        return []
    steps = [
        {key: change / scales[key[:3]] for key, change in one.changes_to(other).items() if key[0] == stage}
        for one, other in pairwise(ladder)
    ]
    pairs = [step[stage, "energy"] for step in steps], [max(step.values()) for step in steps]
    return [observed_order(sizes, *pair) for pair in pairs if max(pair) > _NOISE]


def _run(job: Job, title: str, threads: int | None, progress: bool | None) -> Result:
    for stage in job.stages:
        require_memory(stage.hamiltonian, stage.task, stage.orbitals)
    if progress or (progress is None and sys.stderr is not None and sys.stderr.isatty()):
        print(f"Running {title}", file=sys.stderr)
    stages = tuple(replace(stage, keep_states=0) for stage in job.stages)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the result keeps them
        return run(replace(job, stages=stages), threads=threads, progress=progress)


def _broke_down(result: Result) -> bool:
    stages = result.summary()["stages"].values()
    return any(stage.get("broke_down") for stage in stages) or None in compared.values(result).values()


def _drifts(job: Job, result: Result) -> list[tuple[str, float]]:
    """For each relaxation over a fixed imaginary time, how far its energy moved in the last quarter."""
    timed = [stage.name for stage in job.stages if len(stage.task.times) and not stage.task.real_time]
    energies = {name: result[name].series("energy") for name in timed}
    return [(name, abs(e[-1] - e[3 * (len(e) - 1) // 4])) for name, e in energies.items()]


def _standing(
    value: float, changes: dict[str, float], errors: dict[str, float], scale: float
) -> dict[str, Any]:
    uncertainty = max(sum(errors.values()), RESOLUTION * scale)
    digits = math.floor(math.log10(abs(value) / uncertainty)) if abs(value) > uncertainty else 0
    return {
        "value": value,
        "digits": digits,
        "uncertainty": uncertainty,
        "changes": changes,
        "errors": errors,
    }
