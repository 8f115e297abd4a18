"""One pass over the times, in steps and at ranks that are chosen for a tolerance."""

from dataclasses import dataclass, field, replace

import numpy as np

from mctdh_sym.lowrank import guards
from mctdh_sym.lowrank.closing import LEAST_SIZE, closed_step
from mctdh_sym.lowrank.equation import STEP_ROUND_OFF, as_equation
from mctdh_sym.lowrank.multilinear import NEGLIGIBLE, generic, multiply, norm
from mctdh_sym.lowrank.ode import Stepping
from mctdh_sym.lowrank.problems import Problem, Solver
from mctdh_sym.lowrank.truncation import needed_rank, truncate
from mctdh_sym.lowrank.tucker import SymmetricTucker, symmetry_of

# The factor for the next step, by the rounds that the last one took. Two or three cost least.
_GROWTH = {1: 2.5, 2: 1.25, 3: 0.85, 4: 0.7, 5: 0.6, 6: 0.5}
# The first step, in units of |Y| / |F|. Much of F is often a mere phase.
_FIRST_STEP = 4.0
# The tolerance of the substeps as a part of the step's, and the Runge-Kutta steps whose errors that covers.
_SUBSTEP_PART, _MOST_RUNGE_KUTTA_STEPS = 0.1, 60
# Vectors kept beyond the rank that the tolerance needs, so that a small part of Y can show that it grows.
_SPARE_RANK = 2
# A failed step is cut to a third. Later ones stay below half of it, a limit that rises by 50% a step.
_CUT, _CEILING, _RELIEF = 1 / 3, 0.5, 1.5
# A run gives up after so many failures in a row, or so many steps in a row below this part of the whole time.
_MOST_FAILURES, _MOST_TINY_STEPS, _TINY_STEP = 14, 200, 1e-6
_ENDLESS = "the solution blows up, or F is stiff and needs an implicit solver="
# A looser run is disturbed by this part of each step's tolerance, which is about the size of its errors.
_DISTURBANCE = 0.3


@dataclass(frozen=True)
class Task:
    """What all runs of one call share. `stops` are the times after the first, with others between them."""

    f: Problem
    y: SymmetricTucker
    times: list[float]
    stops: list[float]
    solver: Solver | None
    max_rank: int


@dataclass
class Run:
    """A solution whose steps have relative errors that add up to about `tolerance` times `looseness`.

    Attributes:
        values: Y at the times.
        summed_errors: for each of them, the sum of the absolute errors of the steps before it.
        taken: the time and the rank at the start and after each step.
        round_off: the largest relative error that round-off sets a step.
        is_capped: whether `max_rank` has bound.
    """

    task: Task
    tolerance: float
    looseness: float = 1.0
    values: list[SymmetricTucker] = field(default_factory=list)
    summed_errors: list[float] = field(default_factory=list)
    taken: list[tuple[float, int]] = field(default_factory=list)
    round_off: float = 0.0
    is_capped: bool = False

    def __post_init__(self) -> None:
        task = self.task
        self._t, self._y = task.times[0], truncate(task.y, tolerance=NEGLIGIBLE, iterations=0)
        self._span, self._ceiling = abs(task.times[-1] - self._t), np.inf
        self._h = self._first_step()
        self._lost = self._cap_error = 0.0
        self._tiny_steps, self._stepping = 0, Stepping(_MOST_RUNGE_KUTTA_STEPS, hands_on=True)
        self.values.append(task.y)
        self.summed_errors.append(0.0)
        self.taken.append((self._t, task.y.rank))
        for stop in task.stops:
            while self._t != stop:
                self._advance(stop)
            if stop == task.times[len(self.values)]:
                self.values.append(truncate(self._y, self.taken[-1][1], iterations=0))
                self.summed_errors.append(self._lost + _tail(self._y, self.values[-1].rank))

    def _first_step(self) -> float:
        """Return a first step that an explicit solver can take."""
        y, task = self._y, self.task
        equation = as_equation(task.f, y, task.times[-1] - self._t, self.tolerance, task.solver)
        if equation.has_exact_substeps or equation.may_be_stiff:
            return self._span
        guards.require_symmetry_before(equation, y, self._t, task.stops[0])
        speed = norm(equation.restrict([None, *y.bases[1:]])(self._t, multiply(y.core, [y.basis])))
        h = max(_FIRST_STEP * y.norm() / speed, _TINY_STEP * self._span) if speed and y.norm() else np.inf
        # A looser run takes two steps at least, so that it is disturbed in the directions that arise.
        return min(h, self._span / 2 if self.looseness > 1 else self._span)

    def _advance(self, stop: float) -> None:
        """Take one step towards `stop`, as short as it has to be."""
        failure = _ENDLESS
        for _ in range(_MOST_FAILURES):
            # Equal pieces, which may be a little longer than planned, leave no sliver before the stop.
            pieces = np.ceil(0.9 * abs(stop - self._t) / self._h)
            t1 = stop if pieces <= 1 else float(self._t + (stop - self._t) / pieces)
            if (h := abs(t1 - self._t)) == 0:
                break
            try:
                growth = _GROWTH[self._step(t1)]
            except FloatingPointError as error:
                failure, self._h, self._ceiling = str(error), _CUT * h, _CEILING * h
                continue
            self._ceiling *= _RELIEF
            longest = min(self._ceiling, _MOST_RUNGE_KUTTA_STEPS / 2 * (self._stepping.length or np.inf))
            self._h = min(growth * h if growth < 1 else max(growth * h, self._h), longest)
            self._tiny_steps = self._tiny_steps + 1 if self._h < _TINY_STEP * self._span else 0
            if self._tiny_steps <= _MOST_TINY_STEPS:
                return
            failure = _ENDLESS
            break
        raise FloatingPointError(
            f"the accuracy cannot be met beyond t = {self._t:g}, even in steps of {self._h:.1e}: {failure}"
        )

    def _step(self, t1: float) -> int:
        """Step to t1 and return the rounds that it took, or raise `FloatingPointError`."""
        task, y, t0 = self.task, self._y, self._t
        # Each step has its share of the tolerance; the least shares sum to 1 only in some 500 steps.
        share = max(abs(t1 - t0) / self._span, 0.25 / (len(self.taken) + 10))
        tolerance = max(self.looseness * max(share * self.tolerance, STEP_ROUND_OFF), self._cap_error)
        equation = as_equation(task.f, y, t1 - t0, max(_SUBSTEP_PART * tolerance, NEGLIGIBLE), task.solver)
        equation.stepping = self._stepping
        guards.require_symmetry_before(equation, y, t0, t1)
        if self.looseness > 1:
            y = _disturbed(y, _DISTURBANCE * tolerance)
        step = closed_step(equation, y, t0, t1, tolerance, most_width=4 * task.max_rank + 16)
        guards.require_symmetry_after(equation, step.y, t0, t1)
        shrinking = y.norm() / (max(step.y.norm(), LEAST_SIZE * y.norm()) or 1.0)
        round_off = max(equation.round_off(step.y, t1 - t0), STEP_ROUND_OFF * shrinking)
        rank = min(needed_rank(step.y.singular_values(), y.order, y.sign, tolerance), step.y.rank)
        # No shorter step helps where the rank is far beyond its limit.
        if step.error > 2 * max(tolerance, round_off) and rank <= 2 * task.max_rank:
            raise FloatingPointError(
                "the error of a step does not fall; is F smooth, and is solver= accurate?"
            )
        self.round_off = max(self.round_off, round_off)
        # Where nothing leaks, the error is that of the substeps.
        self._keep(step.y, max(step.error, 0 if equation.has_exact_substeps else tolerance / 2), rank, t1)
        # Exact substeps cost the same at any length.
        return 1 if equation.has_exact_substeps else max(step.rounds, 1)

    def _keep(self, wide: SymmetricTucker, error: float, rank: int, t1: float) -> None:
        values, max_rank = wide.singular_values(), self.task.max_rank
        spare = np.count_nonzero(values[rank : rank + _SPARE_RANK] > STEP_ROUND_OFF * values[0])
        kept = min(rank + int(spare), max_rank)
        discarded = _tail(wide, kept)
        self._lost += discarded + error * max(wide.norm(), LEAST_SIZE * self._y.norm())
        # Steps that are far more exact than the rank allows would be wasted.
        self._cap_error = 0.1 * discarded / wide.norm() if rank > max_rank else 0.0
        self.is_capped |= rank > max_rank
        self._t, self._y = t1, truncate(wide, kept, iterations=0)
        self.taken.append((t1, min(rank, kept)))


def _disturbed(y: SymmetricTucker, relative: float) -> SymmetricTucker:
    """Add an error in all directions of the core, so that two runs differ wherever errors grow."""
    noise = symmetry_of(y).project(generic(y.core.shape))
    if (y.order, y.sign) == (2, 1):
        # A Riccati equation can blow up from a start that is not positive.
        noise = noise @ noise
    return replace(y, core=y.core + relative * y.norm() / norm(noise) * noise)


def _tail(y: SymmetricTucker, rank: int) -> float:
    """Return a bound on the error of truncating Y to this rank."""
    return norm(y.singular_values()[rank:]) * (1.0 if y.order == 2 else y.order**0.5)
