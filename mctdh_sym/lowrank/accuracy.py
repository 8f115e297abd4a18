"""Integration to a stated accuracy: runs at ever tighter tolerances, until the error at the end is met."""

import warnings

import numpy as np

from mctdh_sym.lowrank import arguments
from mctdh_sym.lowrank.equation import STEP_ROUND_OFF, Equation, as_equation
from mctdh_sym.lowrank.pacing import Run, Task
from mctdh_sym.lowrank.problems import Problem, Solver
from mctdh_sym.lowrank.pulses import sudden_times
from mctdh_sym.lowrank.trajectory import Trajectory
from mctdh_sym.lowrank.tucker import SymmetricTucker

# The first tolerance, as a part of the accuracy. It is enough unless the equation magnifies errors.
_FIRST_PART = 0.4
# The run to compare with is so much looser. Its error is taken to be at least 4 times as large.
_LOOSER, _ERROR_RATIO = 10.0, 4.0
_MOST_RUNS = 5


def integrate_to_accuracy(
    f: Problem,
    y: SymmetricTucker,
    times: list[float],
    accuracy: float,
    solver: Solver | None,
    max_rank: int | None,
) -> Trajectory:
    """Do what `integrate` promises for `accuracy`, with its other arguments checked."""
    arguments.require_fraction(accuracy, "accuracy", 1e-15)
    equation = as_equation(f, y, times[-1] - times[0], accuracy, solver)
    sudden = sudden_times(equation, y, times[0], times[-1]) if equation.depends_on_time else []
    stops = sorted({*times[1:], *sudden}, reverse=times[-1] < times[0])
    task = Task(f, y, times, stops, solver, max_rank or len(y.basis))
    # Looser steps than this would not be worth their saving: estimates fail at errors of order one.
    tolerance = max(_FIRST_PART * min(accuracy, 0.01), STEP_ROUND_OFF)
    for _ in range(_MOST_RUNS):
        run = Run(task, tolerance)
        error = _error(equation, run)
        if error <= accuracy or run.is_capped or run.round_off > accuracy or tolerance <= STEP_ROUND_OFF:
            break
        # An error of order one says nothing of how far there is to go.
        tolerance *= min(0.2, 0.3 * accuracy / error) if error < 0.1 else min(1e-3, accuracy)
        tolerance = max(tolerance, STEP_ROUND_OFF)
    if error > accuracy:
        warnings.warn(
            f"accuracy = {accuracy:g} was not met, the error is about {error:.0e}: {_cause(run, accuracy)}",
            RuntimeWarning,
            stacklevel=3,
        )
    return Trajectory(run.values, run.taken, error)


def _error(equation: Equation, run: Run) -> float:
    """Estimate the largest error at the times, each relative to the larger of Y there and at the end."""
    errors = np.array(run.summed_errors)
    if not (equation.is_contractive or (equation.has_exact_substeps and len(run.taken) == 2)):
        # Only a second solution shows what the equation makes of the errors of the steps.
        looser = Run(run.task, run.tolerance, _LOOSER)
        gaps = np.array([y.distance(z) for y, z in zip(run.values, looser.values, strict=True)])
        # The two share the error of a limit on the rank.
        errors = np.maximum(gaps / _ERROR_RATIO, errors if run.is_capped else 0.0)
    sizes = np.array([max(y.norm(), run.values[-1].norm(), np.finfo(float).tiny) for y in run.values])
    drifts = [equation.drift(run.values[0], y) for y in run.values]
    return float(max(*np.minimum(errors, sizes) / sizes, *drifts, run.round_off))


def _cause(run: Run, accuracy: float) -> str:
    if run.is_capped:
        return f"max_rank = {run.task.max_rank} is too small; raise it"
    if run.round_off > accuracy:
        return "round-off allows no less for this equation; ask for less"
    return (
        "the equation magnifies small errors, or Y ends far below its earlier size; "
        "ask for less, or for an earlier end"
    )
