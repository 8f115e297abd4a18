"""Piecewise cubics through tabulated values: the spline where the rows are smooth, and no false extremum.

A spline feels every row, so a wall or a corner makes it swing far away. Here each gap between two rows
checks the spline's slopes against the smoothest nearby rows, as in weighted essentially non-oscillatory
(WENO) schemes, and leaves the range of its two rows only if those nearby rows resolve the bend.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_STENCIL = 6  # rows; they have two fourth differences, which smooth data do not make vanish together
_SPLINE_ERROR = 0.5  # of the roughness: twice the error of a cubic's slope at the end of its four rows
_ROUGH_TURN = 1.8  # of the bend: a wave with six rows to its period has 2, a square well of two rows 4
_ROUGH_UNSEEN = 0.1  # likewise; fine rows of a smooth function have ever less
_ROUNDING = 1e-13  # of the values in a stencil


@dataclass(frozen=True)
class Cubics:
    """One cubic for each gap between `knots`, along the first axis of the other arrays.

    Attributes:
        values: (2, gaps, ...), at the start and the end of each gap.
        bends: likewise, the slope there less that of the chord.
    """

    knots: np.ndarray
    values: np.ndarray
    bends: np.ndarray

    def __call__(self, at: np.ndarray, side: str = "left") -> np.ndarray:
        """The values, of shape (*at.shape, ...). On a knot, they are the limit from `side`."""
        gap = self.knots[1:-1].searchsorted(at, side)  # type: ignore[call-overload]
        across = (..., *[None] * (self.values.ndim - 2))
        length = (self.knots[gap + 1] - self.knots[gap])[across]
        s = (at - self.knots[gap])[across] / length
        (first, last), (left, right) = self.values[:, gap], self.bends[:, gap]
        chord = np.where(s < 0.5, first + s * (last - first), last - (1 - s) * (last - first))
        return chord + length * s * (1 - s) * (left * (1 - s) - right * s)

    def corners(self, least: float) -> np.ndarray:
        """The inner knots at which one function's value, or its slope times a gap, jumps by over `least`."""
        lengths = np.diff(self.knots)
        slopes = self.bends + (self.values[1] - self.values[0]) / lengths
        kinks = np.abs(slopes[0, 1:] - slopes[1, :-1]) * np.maximum(lengths[1:], lengths[:-1])
        return self.knots[1:-1][(kinks > least) | (self.values[0, 1:] != self.values[1, :-1])]


def interpolate(points: np.ndarray, values: np.ndarray, linear: bool) -> Cubics:
    """Through values (points, ...) at ascending points. A point that stands twice is a step."""
    cuts = np.flatnonzero(np.diff(points) == 0) + 1
    stretches = zip(np.split(points, cuts), np.split(values, cuts), strict=True)
    bends = [np.zeros((2, *y[1:].shape)) if linear or len(x) < 3 else _bends(x, y) for x, y in stretches]
    ends = np.delete([values[:-1], values[1:]], cuts - 1, axis=1)
    return Cubics(np.unique(points), ends, np.concatenate(bends, axis=1))


def on_mesh(
    mesh: Sequence[np.ndarray], values: np.ndarray, linear: bool, at: Sequence[np.ndarray]
) -> np.ndarray:
    """Interpolate axis after axis, to the points with the coordinates `at`."""
    wanted, indices = zip(*(np.unique(c, return_inverse=True) for c in at), strict=True)
    total = np.zeros([len(c) for c in wanted])
    for order in ((0, 1), (1, 0)):  # both, or a round trap would not stay symmetric in x and y
        result = values
        for axis in (*range(2, len(mesh)), *order):
            cubics = interpolate(mesh[axis], np.moveaxis(result, axis, 0), linear)
            result = np.moveaxis(cubics(wanted[axis]), 0, axis)
        total += result / 2
    return total[tuple(index.reshape(np.shape(c)) for index, c in zip(indices, at, strict=True))]


def _bends(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    x, y = points[:, None], values.reshape(len(points), -1)
    lengths = np.diff(x, axis=0)
    chords = np.diff(y, axis=0) / lengths
    spline = CubicSpline(points, y)(points, 1)
    local, roughness = _local_slopes(x, y)
    departure = np.array([spline[:-1], spline[1:]]) - local
    slopes = local + departure * _credit(np.abs(departure).max(axis=0), _SPLINE_ERROR * roughness)

    # With both slopes from 0 to three times the chord's, a cubic is monotone (Fritsch and Carlson).
    monotone = np.clip(slopes, np.minimum(3 * chords, 0), np.maximum(3 * chords, 0))
    resolved = _credit(roughness, _tolerated_roughness(x, chords, local) * ~_touches_plateau(y))
    return (monotone + resolved * (slopes - monotone) - chords).reshape(2, -1, *values.shape[1:])


def _tolerated_roughness(x: np.ndarray, chords: np.ndarray, local: np.ndarray) -> np.ndarray:
    """Up to which a gap may hold an extremum. It is far less where the rows themselves do not turn."""
    curvatures = np.abs(np.diff(chords, axis=0)) / (x[2:] - x[:-2])
    lengths, curvatures = np.diff(x, axis=0), np.pad(curvatures, ((1, 1), (0, 0)), "reflect")
    # The rows cannot show a turn in the first or last gap; one that is much longer than the next is a guess.
    ends = np.broadcast_to(lengths[[0, -1]] < 2 * lengths[[1, -2]], (2, chords.shape[1]))
    turns = np.vstack([ends[0], chords[:-2] * chords[2:] < 0, ends[1]]) & (len(x) > 3)
    bend = turns * np.minimum(curvatures[:-1], curvatures[1:]) * lengths
    unseen = _ROUGH_UNSEEN * np.abs(local - chords).max(axis=0)
    return np.maximum(_ROUGH_TURN * bend, unseen)


def _credit(error: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """1 up to what is allowed, and 0 from twice that. Being continuous, it keeps a table's symmetry."""
    return np.clip(2 - np.minimum(error, 2 * allowed) / np.where(allowed > 0, allowed, 1), 0, 1) * (
        (allowed > 0) | (error == 0)
    )


def _touches_plateau(y: np.ndarray) -> np.ndarray:
    """The gaps in or beside three equal rows, or two rows of zeros at an end: padding, or a flat bottom."""
    level = y[1:] == y[:-1]
    plateau = level & _beside(level)
    plateau[[0, -1]] |= level[[0, -1]] & (y[[0, -1]] == 0)
    return plateau | _beside(plateau)


def _beside(marked: np.ndarray) -> np.ndarray:
    padded = np.pad(marked, ((1, 1), (0, 0)))
    return padded[2:] | padded[:-2]


def _local_slopes(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes (2, gaps, lines) of polynomials through nearby rows, of which the smoothest count most.

    Also the least roughness of those rows: on even rows, their fourth difference over the spacing.
    """
    width, gaps = min(_STENCIL, len(x)), len(x) - 1
    count, order = len(x) - width + 1, min(4, width - 1)
    differences = [y]
    for k in range(1, width):
        differences.append(np.diff(differences[-1], axis=0) / (x[k:] - x[:-k]))
    spacing = (x[width - 1 :] - x[:count]) / (width - 1)
    highest = np.maximum(np.abs(differences[order][:count]), np.abs(differences[order][-count:]))
    rounding = _ROUNDING * np.maximum(np.abs(y[:count]), np.abs(y[-count:])) / spacing**2
    rough = np.maximum(math.factorial(order) * highest * spacing ** (order - 2) - rounding, 0)
    least = np.full((gaps, y.shape[1]), np.inf)
    for k in range(width - 1):
        np.minimum(least[k : k + count], rough, out=least[k : k + count])
    slopes, total = np.zeros((2, *least.shape)), np.zeros_like(least)
    at_rows = [_newton_slope(x, differences, row, count) for row in range(width)]
    for k in range(width - 1):  # the stencils in which a gap is the k-th
        ratio = np.divide(least[k : k + count], rough, out=np.ones_like(rough), where=rough > 0)
        weight = math.comb(width - 2, k) ** 2 * ratio**4  # among equals, the central ones are more accurate
        slopes[:, k : k + count] += weight * np.array(at_rows[k : k + 2])
        total[k : k + count] += weight
    return slopes / total, least * np.diff(x, axis=0)


def _newton_slope(x: np.ndarray, differences: Sequence[np.ndarray], row: int, count: int) -> np.ndarray:
    """The slope of each stencil's polynomial at one of its rows, by Horner's rule."""
    value, slope = differences[-1], np.zeros_like(differences[-1])
    for k in range(len(differences) - 2, -1, -1):
        offset = x[row : row + count] - x[k : k + count]
        value, slope = differences[k][:count] + offset * value, value + offset * slope
    return slope
