"""Cut a span of time into panels on which a function is a polynomial of degree 16, to a tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hamiltonians.drives.enclosure import EPS, POINTS, TO_COEFFICIENTS, Enclosure, switches, tail
from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import Node, closure, opaque_operation
from hamiltonians.functions import checked

CALLABLE_SAMPLES = 4096
_TOLERANCE = 1e-10  # relative to the largest value
_NOISY_TOLERANCE = 1e-6  # for tables, and callables that fail the other: their digits are few
_MOST_PANELS = 400_000
_MOST_CALLABLE_PANELS = 30_000
_SHORTEST = 1e-13  # panel, relative to the latest time
_TINY = 1e-11  # a panel as short as this holds a jump or a singularity

_Sampler = Callable[[np.ndarray], np.ndarray]  # times -> values, with probes in space as a new first axis
_Judge = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]  # times, blur -> values, doubt


@dataclass(frozen=True)
class Panels:
    """Panel i is from edges[i] to edges[i + 1].

    Attributes:
        breakpoints: the edges at which the function may have a jump or a kink.
        values: (a few mixtures of the probes, panels, points).
        complete: false if the work was cut short, with panels left unresolved.
    """

    edges: np.ndarray
    breakpoints: np.ndarray
    values: np.ndarray
    complete: bool


def resolve(tree: Node, t0: float, t1: float, probes: int = 1) -> Panels:
    """Panels from t0 to t1 > t0 for a tree of t, whose array constants have shape (probes, 1, 1).

    A formula is judged by its structure, a table by its rows, and a callable by even samples.
    """
    with np.errstate(all="ignore"):
        operation = opaque_operation(tree)
        edges = np.array([t0, t1], float)
        if operation is not None and operation.knots is not None:
            sample = _vectorised([tree])
            sample(edges)
            knots = operation.knots[(operation.knots > t0) & (operation.knots < t1)]
            if operation.corners is not None:
                edges = np.concatenate([edges[:1], np.intersect1d(knots, operation.corners), edges[1:]])
            return _bisect(edges, _Witnesses(sample, knots, sample(knots)), tolerance=_NOISY_TOLERANCE)
        if operation is None:
            sample, times = _vectorised([tree]), edges
            panels = _by_structure(tree, edges, probes)
        else:
            sample, times = _one_by_one(tree), np.linspace(t0, t1, CALLABLE_SAMPLES + 1)
        values = checked(sample(times), {"t": times})
        if operation is not None:
            panels = _by_samples(edges, sample, times, values)
        return _without_tiny_panels(panels, sample)


def _vectorised(trees: list[Node]) -> _Sampler:
    functions = [closure(tree) for tree in trees]

    def sample(times: np.ndarray) -> np.ndarray:
        row = times.reshape(1, -1)
        values = np.concatenate([(f(row) + np.zeros((1, *row.shape)))[:, 0] for f in functions])
        return values.reshape(len(values), *times.shape)

    return sample


def _one_by_one(tree: Node) -> _Sampler:
    function = closure(tree)

    def sample(times: np.ndarray) -> np.ndarray:
        chunks = np.array_split(times.ravel(), -(-times.size // 64))
        rows = (np.array([function(t) for t in chunk.tolist()]).reshape(len(chunk), -1).T for chunk in chunks)
        return np.concatenate([_mixed(row) for row in rows], axis=1).reshape(-1, *times.shape)

    return sample


def _mixed(values: np.ndarray) -> np.ndarray:
    """At most three fixed random mixtures of the probes: what shows in any probe shows in these."""
    if len(values) <= 3:
        return values
    return np.tensordot(np.random.default_rng(0).normal(size=(3, len(values))), values, 1)


def _points(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Chebyshev points, with the outer two moved just inside, away from a jump on the edge."""
    lengths = ends - starts
    times = starts[:, None] + lengths[:, None] * (POINTS + 1) / 2
    inset = np.minimum(4 * EPS * np.maximum(np.abs(starts), np.abs(ends)), lengths / 2)
    return np.clip(times, (starts + inset)[:, None], (ends - inset)[:, None])


def _by_structure(tree: Node, edges: np.ndarray, probes: int) -> Panels:
    def judge(times: np.ndarray, blur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, doubts = [], []
        batch = max(1, 2**19 // (probes * max(tree.size, 64)))  # every node of the tree holds a batch
        for start in range(0, len(times), batch):
            part = slice(start, start + batch)
            model = Enclosure(times[part], blur[part]).of(tree)
            values.append(_mixed(model.values + np.zeros((1, *times[part].shape))))
            doubts.append((model.doubt + np.zeros((1, *blur[part].shape))).max(axis=(0, 2)))
        return np.concatenate(values, axis=1), np.concatenate(doubts)

    found = switches(tree)
    most = min(_MOST_PANELS, 10 * _MOST_PANELS // probes)
    return _bisect(edges, judge, _vectorised(found) if found else None, most=most)


def _by_samples(edges: np.ndarray, sample: _Sampler, times: np.ndarray, values: np.ndarray) -> Panels:
    panels = _bisect(edges, _Witnesses(sample, times, values), None, _NOISY_TOLERANCE, _MOST_CALLABLE_PANELS)
    if panels.complete:  # more digits take only a few times the panels, unless they are noise
        finer = _bisect(edges, _Witnesses(sample, times, values), most=20 * len(panels.edges) + 500)
        panels = finer if finer.complete else panels
    steps = np.abs(panels.values[:, 1:, 0] - panels.values[:, :-1, -1]).max(axis=0)
    spreads = np.ptp(panels.values, axis=2).max(axis=0)
    on_edge = steps > 1e-6 * np.abs(panels.values).max() + 0.1 * (spreads[1:] + spreads[:-1])
    return replace(panels, breakpoints=np.union1d(panels.breakpoints, panels.edges[1:-1][on_edge]))


class _Witnesses:
    """Judges a panel by whether its polynomial reproduces all that has been seen of the function there."""

    def __init__(self, sample: _Sampler, times: np.ndarray, values: np.ndarray) -> None:
        self.sample, self.times, self.values = sample, times, _mixed(values)

    def __call__(self, times: np.ndarray, blur: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = _mixed(self.sample(times))
        spread = np.ptp(values, axis=-1, keepdims=True)
        doubt = tail(values, spread, blur).max(axis=(0, 2))
        panel = np.searchsorted(times[:, 0], self.times) - 1
        inside = (panel >= 0) & (self.times < times[panel, -1])
        panel, seen_at, seen = panel[inside], self.times[inside], self.values[:, inside]
        twice = 4 * (seen_at - times[panel, 0]) / (times[panel, -1] - times[panel, 0]) - 2
        coefficients = values @ TO_COEFFICIENTS
        b0 = b1 = np.zeros_like(seen)
        for k in range(len(POINTS) - 1, -1, -1):  # Clenshaw's recurrence
            b0, b1 = coefficients[:, panel, k] + twice * b0 - b1, b0
        misfit = np.abs(b0 - twice / 2 * b1 - seen) - (64 * blur * spread)[:, panel, 0]
        np.maximum.at(doubt, panel, misfit.max(axis=0))
        self.times = np.concatenate([seen_at, times.ravel()])
        self.values = np.concatenate([seen, values.reshape(len(values), -1)], axis=1)
        return values, doubt


def _bisect(
    edges: np.ndarray,
    judge: _Judge,
    switch: _Sampler | None = None,
    tolerance: float = _TOLERANCE,
    most: int = _MOST_PANELS,
) -> Panels:
    """Cut doubtful panels in two, at a switch if they hold one, until there is no doubt left."""
    starts, ends = edges[:-1], edges[1:]
    span, shortest = edges[-1] - edges[0], _SHORTEST * np.abs(edges).max()
    kept_starts, kept_values, breakpoints = [], [], [edges[1:-1]]
    scale, complete, budget = 0.0, True, most + len(starts)
    while len(starts):
        times, lengths = _points(starts, ends), ends - starts
        values, doubt = judge(times, (EPS * np.maximum(np.abs(starts), np.abs(ends)) / lengths)[:, None])
        scale = max(scale, np.abs(checked(values, {"t": times})).max())
        # What a panel adds to an integral over the span must matter too, or a cusp is halved for ever.
        done = (doubt <= scale * np.maximum(tolerance, EPS * span / lengths)) | (lengths <= shortest)
        budget -= len(starts)
        if 2 * np.count_nonzero(~done) > max(budget, 0):
            done[:], complete = True, False
        kept_starts.append(starts[done])
        kept_values.append(values[:, done])
        starts, ends, times = starts[~done], ends[~done], times[~done]
        cuts = (starts + ends) / 2
        if switch is not None and len(starts):
            changes = _changes(switch, times) > 0
            gap = (changes / (1 + np.abs(POINTS[1:] + POINTS[:-1]))).argmax(axis=1)  # nearest the middle
            (rows,) = np.nonzero(changes.any(axis=1))
            cuts[rows] = _locate(switch, times[rows, gap[rows]], times[rows, gap[rows] + 1])
            breakpoints.append(cuts[rows])
        starts, ends = np.column_stack([starts, cuts]).ravel(), np.column_stack([cuts, ends]).ravel()
    starts = np.concatenate(kept_starts)
    order = starts.argsort()
    edges = np.append(starts[order], edges[-1])
    if switch is not None and len(starts) > 1:  # a plain cut may have fallen on a switch
        times = _points(edges[:-1], edges[1:])
        across = _changes(switch, np.column_stack([times[:-1, -1], times[1:, 0]]))
        breakpoints.append(edges[1:-1][across[:, 0] > 0])
    values = np.concatenate(kept_values, axis=1)[:, order]
    return Panels(edges, np.unique(np.concatenate(breakpoints)), values, complete)


def _changes(sample: _Sampler, times: np.ndarray) -> np.ndarray:
    """How much the function changes from each time of a row to the next."""
    chunks = [times[start : start + 256] for start in range(0, len(times), 256)]
    return np.concatenate([np.fmax(np.abs(np.diff(sample(chunk))), 0).sum(axis=0) for chunk in chunks])


def _locate(sample: _Sampler, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the function jumps in each bracket, to the last digit."""
    rows, fractions = np.arange(len(left)), np.linspace(0, 1, 65 if len(left) < 8 else 5)
    for _ in range(40):
        if (np.nextafter(left, right) >= right).all():
            break
        times = left[:, None] + (right - left)[:, None] * fractions
        times[:, -1] = right
        gap = _changes(sample, times).argmax(axis=1)
        left, right = times[rows, gap], times[rows, gap + 1]
    # Of two neighbouring floats, the user meant the one with fewer digits.
    return np.array(
        [min(pair, key=lambda t: len(repr(t))) for pair in zip(left.tolist(), right.tolist(), strict=True)]
    )


def _without_tiny_panels(panels: Panels, sample: _Sampler) -> Panels:
    """Where halving went on to round-off, refuse a pole, locate a jump, and join the panels around it."""
    edges, lengths = panels.edges, np.diff(panels.edges) / np.abs(panels.edges).max()
    (tiny,) = np.nonzero(lengths < _TINY)
    if not len(tiny) or not panels.complete or lengths.max() < 1e-7:
        return panels
    heights = np.abs(panels.values).max(axis=(0, 2))
    if heights[tiny].max() > 100 * heights[lengths >= 1e-7].max():
        raise InputError(
            f"is singular, or too sharp for floating point, at t = {edges[heights.argmax()]:.10g}"
        )
    times = _points(edges[:-1], edges[1:])
    steps, spreads = (
        np.abs(np.diff(panels.values[:, tiny])).max(axis=(0, 2)),
        np.ptp(panels.values[:, tiny], axis=2),
    )
    jumping = tiny[(steps > 0.9 * spreads.max(axis=0)) & (steps > 1e-7 * heights.max())]
    fixed = np.concatenate(
        [edges[[0, -1]], panels.breakpoints, _locate(sample, times[jumping, 0], times[jumping, -1])]
    )
    witnesses = _Witnesses(sample, times.ravel(), panels.values.reshape(len(panels.values), -1))
    joined = _bisect(np.unique(fixed), witnesses, most=4 * len(edges))
    return joined if joined.complete else replace(panels, breakpoints=np.unique(fixed)[1:-1])
