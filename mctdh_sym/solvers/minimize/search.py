"""The strategy of a ground-state search: which minimisation follows which.

One start runs through these phases, each a descent:

    MEAN_FIELD  one configuration, roughly: it tells where the correlating orbitals belong
    SURVEY      the mean energy of the states up to the one wanted; automatic bases grow here
    CONVERGE    the state wanted, to the tolerance
    CHALLENGE   rivals to that minimum, each dropped as soon as it cannot win

Attractive particles get one more start in each well, which is dropped in the same way.

It is a state machine, so that a checkpoint can fall between any two iterations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mctdh_sym.solvers import closed
from mctdh_sym.solvers.gradient import acceptable_residual, aimed_residual
from mctdh_sym.solvers.guess import lowest_configuration
from mctdh_sym.solvers.levels import Levels
from mctdh_sym.solvers.minimize import fragments, proposals, wells
from mctdh_sym.solvers.minimize.descent import Descent
from mctdh_sym.solvers.minimize.landscape import Landscape, Point, Roots
from mctdh_sym.solvers.minimize.orbital_sets import OrbitalSets
from mctdh_sym.solvers.minimize.position import THOROUGH, Phase, Position
from mctdh_sym.solvers.minimize.rivals import Rivals
from mctdh_sym.solvers.minimize.spin import has_spins, stretched
from mctdh_sym.solvers.settings import OrbitalCount, most_orbitals
from mctdh_sym.solvers.system import System
from mctdh_sym.solvers.tasks.relax import Relax, check_spins
from mctdh_sym.state import State

_PATIENCE = 60  # iterations without progress, and half of all so far
_NARROWEST = 2e-5  # width of the soft maximum; below it, rounding in the energies shakes the weights
_MOST_WINS = 20  # of challengers in one start
_FAIR_TRIAL = 10  # iterations, in which new orbitals fill
_HOPELESS = 1000  # times the fall that the next iteration promises


@dataclass
class Search:
    """The search for one state.

    Attributes:
        planned: how many starts to make, unless they disagree.
        tries_wells: whether starts in the wells of the potential follow those.
        minimum: the minimum of this start so far.
        best: the lowest minimum of the starts that have ended.
    """

    system: System
    task: Relax
    orbitals: Sequence[OrbitalCount]
    planned: int
    tries_wells: bool = False
    position: Position = field(default_factory=Position)
    descent: Descent = field(init=False)
    minimum: Point | None = None
    best: Point | None = None

    def __post_init__(self) -> None:
        self.spins = check_spins(self.system.hamiltonian, self.task, self.orbitals)
        self.system = stretched(self.system, self.spins)
        self._sets = OrbitalSets(self.system, self.orbitals, self.task.state)

    def begin(self, state: State | None) -> None:
        """Set out from a state of the user's, or from the one-body levels."""
        system, position, rng = self.system, self.position, self._rng()
        levels, fewest = self._sets.bare, self._sets.fewest
        lowest = self._sets.in_lowest_levels(fewest)
        position.scale = min(part.scale(rows) for part, rows in zip(levels, lowest.orbitals, strict=True))
        position.penalty = position.penalty or 0.5 * position.scale
        if not self._sets.has_shells(state):
            noise = 0.3 if position.start else proposals.NUDGE
            self._correlate(Roots.of([self._sets.in_shells(lowest)]), levels, noise)
            return
        if self._in_a_well:
            lowest = wells.placed(system, lowest, self.placements[position.start - self.free_starts], rng)
        elif position.start:
            lowest = proposals.random_orbitals(system, levels, fewest, position.start, rng)
        if not system.pairs and not position.start and levels[0].is_exact:
            self._correlate(Roots.of([lowest]), levels, 0.0)  # noise would mix a narrow doublet for good
            return
        if state is None or any(len(rows) < m for rows, m in zip(state.orbitals, fewest, strict=True)):
            self._descend(Phase.MEAN_FIELD, proposals.with_roots(system, lowest, 1, rng, 0.1), levels)
            return
        if nearer := fragments.mean_field_start(system, state, position.scale):
            self._descend(Phase.MEAN_FIELD, Roots.of([nearer]), levels)
            return
        if self.spins:
            state = lowest_configuration(system, state.orbitals)
        self._correlate(Roots.of([state]), levels)

    def step(self) -> None:
        """One iteration, or the move to the next descent."""
        if self._finished():
            self._next()
        else:
            self.descent.step(self._tolerance())
            self.position.iterations += 1

    @property
    def starts(self) -> int:
        return self.free_starts + min(len(self.placements), wells.MOST_PLACEMENTS)

    @cached_property
    def placements(self) -> list[wells.Placement]:
        return wells.placements(self.system, self.position.scale) if self.tries_wells else []

    @property
    def _in_a_well(self) -> bool:
        return self.position.start >= self.free_starts

    @property
    def free_starts(self) -> int:
        """Starts that disagree show a rugged energy, so more are made unless the user set their number."""
        return THOROUGH if self.position.differing and self.task.starts is None else self.planned

    @property
    def exhausted(self) -> bool:
        return self.position.iterations - self.position.first_iteration >= self.task.max_iterations

    def has_converged(self, point: Point) -> bool:
        return point.residual <= acceptable_residual(self.system, self.task, point.objective)

    def landscape(self, width: float) -> Landscape:
        return Landscape(
            self.system, width, dict.fromkeys(self.spins, self.position.penalty), self.task.tolerance
        )

    def _rng(self) -> np.random.Generator:
        position = self.position
        return np.random.default_rng(
            [self.task.seed, position.start, position.iterations, position.challenge]
        )

    def _tolerance(self) -> float:
        """Of the descent under way."""
        position = self.position
        tight = aimed_residual(self.system, self.task, self.descent.point.objective, position.scale)
        if position.phase == Phase.MEAN_FIELD:
            return max(tight, 0.003 * position.scale)
        if position.phase == Phase.SURVEY:
            amplitude = min(
                (math.sqrt(item.threshold) for item in self._sets.automatic.values()), default=1.0
            )
            return max(tight, position.scale * min(0.01, 0.05 * amplitude))
        return tight

    def _descend(self, phase: Phase, roots: Roots, levels: Sequence[Levels], width: float = math.inf) -> None:
        self.position.phase, landscape = phase, self.landscape(width if len(roots.cores) > 1 else 0.0)
        point = landscape.evaluate(roots, 0.01 * self.position.scale)
        self.descent = Descent(landscape, point, landscape.levels(point, levels), self.position.scale)

    def _margin(self, point: Point) -> float:
        """The smallest difference in energy that tells two minima apart."""
        return 10 * point.noise + 100 * self.task.tolerance**2 / self.position.scale

    def _beats(self, rival: Point, holder: Point) -> bool:
        """Lower wins. But an excited state can slide down a cusp without end, and that is no eigenstate."""
        if self.task.state and self.has_converged(holder) and not self.has_converged(rival):
            return False
        return bool(rival.energies[-1] < holder.energies[-1] - self._margin(rival))

    def _finished(self) -> bool:
        descent, position = self.descent, self.position
        if (
            descent.point.residual <= self._tolerance()
            or descent.idle > _PATIENCE + descent.iterations // 2
            or self.exhausted
        ):
            return True
        if self._is_hopeless():
            return True
        if position.phase != Phase.CHALLENGE or self.minimum is None or descent.iterations < 3:
            return False
        behind = descent.point.objective - self.minimum.objective
        returning, settling = behind < 1e-3 * position.handicap, behind > 100 * descent.gain
        return behind > -self._margin(self.minimum) and (returning or settling)

    def _is_hopeless(self) -> bool:
        """Whether a start in a well is settling far above the result of an earlier one."""
        if self.best is None or not self._in_a_well or self.position.phase != Phase.CONVERGE:
            return False
        behind = self.descent.point.objective - self.best.objective
        return self.descent.iterations >= _FAIR_TRIAL and behind > _HOPELESS * self.descent.gain

    def _next(self) -> None:
        descent, position = self.descent, self.position
        point, width = descent.point, descent.landscape.width
        if position.phase == Phase.MEAN_FIELD:
            self._after_mean_field(point)
        elif not has_spins(self.system, point.roots.states, self.spins) and not self.exhausted:
            position.penalty *= 4
            roots = proposals.nudged(
                self.system, point.roots, self._rng(), proposals.NUDGE, point.roots.cores.dtype
            )
            self._descend(Phase(position.phase), roots, descent.levels, width)
        elif position.phase == Phase.SURVEY:
            self._after_survey(point)
        elif self._is_hopeless():
            self._end_start(point)
        elif (narrower := self._narrower(point, width)) is not None:
            self._descend(Phase(position.phase), point.roots, descent.levels, narrower)
        else:
            if self.minimum is None or self._beats(point, self.minimum):
                position.wins += self.minimum is not None
                self.minimum, position.challenge = point, 0
            self._challenge(self.minimum)

    def _after_mean_field(self, point: Point) -> None:
        system, descent, state = self.system, self.descent, closed.canonical(self.system, point.state)
        if not fragments.has_many(system):
            self._correlate(Roots.of([state]), descent.landscape.levels(point, descent.levels))
            return
        levels = descent.landscape.levels(point, descent.levels, stale=0.0)
        if not self.exhausted and (shared := fragments.with_empty_well(system, state, levels)):
            self._descend(Phase.MEAN_FIELD, Roots.of([shared]), levels)
        else:
            counts = list(map(most_orbitals, self.orbitals))
            self._correlate(Roots.of([fragments.fragmented(system, state, levels, counts)]), levels)

    def _correlate(self, roots: Roots, levels: Sequence[Levels], noise: float = proposals.NUDGE) -> None:
        """Go from a first state to the full basis and all the states up to the one wanted."""
        level, state = self.task.state, self._sets.completed(roots.states[0], levels)
        roots = proposals.with_roots(self.system, state, level + 1, self._rng(), noise)
        self._descend(Phase.SURVEY if level or self._sets.automatic else Phase.CONVERGE, roots, levels)

    def _after_survey(self, point: Point) -> None:
        system, rng, counts = self.system, self._rng(), [len(rows) for rows in point.roots.orbitals]
        grown, kept, capped = self._sets.wanted(point)
        self.position.capped |= capped
        if any(new > old for new, old in zip(grown, counts, strict=True)) and not self.exhausted:
            roots = proposals.enlarged(system, point.roots, grown)
            self._descend(
                Phase.SURVEY,
                proposals.nudged(system, roots, rng, proposals.NUDGE, roots.cores.dtype),
                self.descent.levels,
            )
        else:
            roots = point.roots if kept == counts else proposals.trimmed(point, kept, rng)
            self._descend(Phase.CONVERGE, roots, self.descent.levels, 0.01 * self.position.scale)

    def _narrower(self, point: Point, width: float) -> float | None:
        """The next width of the soft maximum, while a lower state still has a say."""
        settled = (
            point.energies[-1] - point.weights @ point.energies
            <= self.task.tolerance**2 / self.position.scale
        )
        degenerate = point.weights @ (point.energies[-1] - point.energies) <= self.task.tolerance
        if (
            settled
            or (degenerate and point.weights[-1] < 0.99)
            or width < _NARROWEST * self.position.scale
            or self.exhausted
        ):
            return None
        return width / 30

    def _challenge(self, minimum: Point) -> None:
        """Start the next rival to the minimum, or end this start."""
        position, levels = self.position, self.descent.levels
        rivals = Rivals(
            self.landscape(0.0), self._sets, minimum, levels, self._margin(minimum), position.scale
        )
        while position.challenge < len(rivals) and position.wins < _MOST_WINS and not self.exhausted:
            roots = rivals.start(position.challenge, self._rng())
            position.challenge += 1
            if roots is not None:
                self._descend(Phase.CHALLENGE, roots, levels, minimum.width)
                position.handicap = min(
                    self.descent.point.objective - minimum.objective, 1e-3 * position.scale
                )
                return
        self._end_start(minimum)

    def _end_start(self, minimum: Point) -> None:
        position = self.position
        excess = 0.0 if self.best is None else minimum.energies[-1] - self.best.energies[-1]
        if self.has_converged(minimum) and not self._in_a_well:  # wells are bound to differ
            position.tally(excess, max(self._margin(minimum), self._tolerance()))
        if self.best is None or self._beats(minimum, self.best):
            self.best = minimum
        position.phase = Phase.DONE
        if position.start + 1 < self.starts:
            self.minimum, position.start, position.first_iteration = (
                None,
                position.start + 1,
                position.iterations,
            )
            position.challenge = position.wins = 0
            self.begin(None)
