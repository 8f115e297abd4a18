"""Which frame takes a stage through at the least cost. Every frame gives the same result.

Costs are counted in steps of a `ModeFrame`, from the start of the stage and never from a clock, so that a
run repeats itself. The constants are fitted to benchmarks/grids.py.
"""

import math
from functools import partial

import numpy as np

from hamiltonians.grids.frames import EigenFrame, ModeFrame, SplitFrame, outer_sum
from hamiltonians.grids.terms import GridTerms
from hamiltonians.interfaces.one_body import Frame, Rival

_LONGEST_CHEAP_AXIS = 256  # up to here, a dense transform costs about as much as an FFT
_LONGEST_SAFE_AXIS = 512  # up to here they are a cheap insurance against a state that feels the walls
_CONFINING = 15  # kinetic energies: how high above the state walls are, for that
_LONGEST_DENSE_AXIS = 4096  # its matrices then take 0.3 GB
_DOUBLING_AXIS = 350  # the length at which dense transforms of one orbital double the cost of a step
_ONE_STEP_AXIS = 180  # the length whose diagonalisation costs one step of a single orbital in 1D
_OVERHEAD_POINTS = 3000  # the points of an orbital that cost as much as a step's fixed overhead
_WORTH_TAKING = 0.7  # the most of the potential's range that a frame may leave, if it is to help
_STABLE_ANGLE = 3.0  # the height of the remainder times the longest step that stays stable
_PACE = 10.0  # steps that accuracy asks for, in the time that goes with the state's own energy
_SPLIT_COST = 1.8  # of a step in a `SplitFrame`, which takes three times the transforms
_EXACT_STEPS = 30  # what a stage costs, mostly for its samples, if the frame holds all of H
_RELAXATION = 30.0  # its length, in the time that goes with the state's own energy


def choose_frame(
    part: GridTerms, orbitals: np.ndarray, t: float, duration: float | None = None, alone: bool = False
) -> Frame:
    """The arguments are those of `OneBody.stepping_frame`. Without a duration, the frame is to be at rest."""
    grid, potential = part.grid, part.potential(t)
    longest, slices = max(grid.shape), _slices(potential.reshape(grid.shape))
    left = float(np.ptp(potential - outer_sum(slices)))
    diagonalisable = left <= _WORTH_TAKING * np.ptp(potential) and longest <= _LONGEST_DENSE_AXIS
    diagonalisable &= not (part.driven_axes() & part.motion.parabolic).any()
    if diagonalisable and longest <= _LONGEST_CHEAP_AXIS:
        return EigenFrame(part, t, slices)

    weights = np.abs(orbitals[0]) ** 2
    height = float(weights @ potential / (weights.sum() or 1.0))
    kinetic, rise = part.kinetic_energies(orbitals[:1], t)[0], potential.max() - height
    if diagonalisable and longest <= _LONGEST_SAFE_AXIS and rise > _CONFINING * kinetic:
        return EigenFrame(part, t, slices)

    energy = max(kinetic + height - potential.min(), part.softest)
    pace, span = _PACE * energy, _RELAXATION / energy if duration is None else duration
    frame, cost, rate = ModeFrame(part, t), 1.0, max(pace, rise / _STABLE_ANGLE)
    if duration is not None and rate > _SPLIT_COST * pace:
        walls = _above(potential - height, _STABLE_ANGLE * pace / 2)
        if _SPLIT_COST * (split_rate := max(pace, _split_rate(part, walls))) < rate:
            frame, cost, rate = SplitFrame(part, t, walls), _SPLIT_COST, split_rate
    if diagonalisable and np.ptp(potential) > 0:
        exact = alone and part.is_constant and not (part.absorbs or part.rotation)
        exact &= left < 1e-12 * np.ptp(potential)
        frame.rival = dense = Rival(
            partial(EigenFrame, part, t, slices),
            setup=(longest / _ONE_STEP_AXIS) ** 3 / (1 + orbitals.size / _OVERHEAD_POINTS) / cost,
            cost=(1 + (longest / _DOUBLING_AXIS) ** 2 / math.sqrt(len(orbitals))) / cost,
            pace=min(_EXACT_STEPS / span, pace) if exact else max(pace, left / _STABLE_ANGLE),
        )
        if dense.setup + span * dense.pace * dense.cost < span * rate:
            return dense.make()
    return frame


def _slices(values: np.ndarray) -> list[np.ndarray]:
    """Functions of one axis each, whose sum agrees with the values on the lines through their minimum."""
    corner = np.unravel_index(values.argmin(), values.shape)
    lines = [np.moveaxis(values, d, -1)[corner[:d] + corner[d + 1 :]] for d in range(values.ndim)]
    return [lines[0], *(line - values.min() for line in lines[1:])]


def _above(heights: np.ndarray, cap: float) -> np.ndarray:
    """What exceeds a cap. It sets in smoothly, with the fifth power, and leaves the state itself alone."""
    excess = np.maximum(heights, 0)
    return excess * (1 - np.hypot(1, (excess / cap) ** 2) ** -0.5)


def _split_rate(part: GridTerms, walls: np.ndarray) -> float:
    """The steps in a unit of time that keep a `SplitFrame` stable: its remainder is step x force x speed."""
    grid, power = part.grid, 0.0
    for d, axis in enumerate(grid.axes):
        values = walls.reshape(grid.shape)
        jumps = np.diff(values, axis=d) if axis.standing else np.roll(values, 1, d) - values
        speed = np.abs(part.motion.along(d, np.zeros(grid.ndim), 1)).max()
        power += np.abs(jumps).max() / axis.spacing * speed
    return math.sqrt(power / _STABLE_ANGLE)
