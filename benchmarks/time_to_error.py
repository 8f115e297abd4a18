"""Error against time for one program on one problem, and the cheapest run that is accurate enough."""

import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from process_cost import Cost, run_process, warm_seconds
from report import Row

OURS = "mctdh-sym"


@dataclass(frozen=True)
class Point:
    """`setting` is what was varied: a tolerance, or the length of a relaxation."""

    setting: float
    seconds: float
    error: float


@dataclass(frozen=True)
class Curve:
    """Points in the order of rising effort."""

    problem: str
    quantity: str
    program: str
    points: list[Point]

    def reaching(self, error: float) -> Point:
        """The first point from which on the error is small enough, so that a lucky one does not count."""
        for start, point in enumerate(self.points):
            if all(later.error <= error for later in self.points[start:]):
                return point
        raise RuntimeError(f"{self.program} did not reach {error:g} on {self.problem}: {self.points}")


def sweep(solve: Callable[[float], float], tolerances: Iterable[float], reference: float) -> list[Point]:
    """Time `solve(tolerance)`, warm, and compare its result with the reference."""
    points = []
    for tolerance in tolerances:
        seconds, value = warm_seconds(lambda tolerance=tolerance: solve(tolerance), repeats=2)
        points.append(Point(tolerance, seconds, abs(value - reference)))
    return points


def at_default(solve: Callable[..., float], reference: float) -> tuple[float, float]:
    """The warm seconds and the error of `solve()`, which states no tolerance."""
    seconds, value = warm_seconds(solve)
    return seconds, abs(value - reference)


def side_by_side(
    problem: str, peer: str, solvers: tuple[float, float], wholes: tuple[Cost, Cost], note: str
) -> list[Row]:
    """The rows that every comparison shows. Each pair is ours, then the peer's."""
    ours, theirs = wholes
    return [
        Row(f"{problem}, solver", peer, *solvers, "s", note=note),
        Row(f"{problem}, whole process", peer, ours.seconds, theirs.seconds, "s"),
        Row(f"{problem}, peak of the whole process", peer, ours.megabytes, theirs.megabytes, "MB"),
    ]


def job_process(job: str) -> Cost:
    """`mctdh-sym run` from start to exit, result file included, with the kernels already compiled."""
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "job.toml").write_text(job)
        program = [sys.executable, "-m", "mctdh_sym"]
        command = [*program, "run", "job.toml", "-o", "out.h5", "--force", "--threads", "1"]
        return min((run_process(command, Path(name)) for _ in range(2)), key=lambda cost: cost.seconds)


def import_process() -> Cost:
    """A process that imports what a run needs, and does nothing."""
    return run_process(
        [sys.executable, "-c", "import mctdh_sym.cli, mctdh_sym.runs.run, mctdh_sym.solvers.stage"]
    )
