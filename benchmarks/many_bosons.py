"""Condensates and fragmented states of many bosons: CPU seconds of the last stage of each job, on one thread.

    python benchmarks/many_bosons.py [OTHER_CHECKOUT] [NAME ...]

With another checkout, such as an earlier release, each job runs there too, and the note gives the difference
of the results. peer_mctdhb.py times a fragmented ground state beside MCTDHB.
"""

import json
import re
import sys
import tempfile
import time
import warnings
from pathlib import Path

from process_cost import run_process
from report import Row, print_table

import mctdh_sym as ms

HERE = Path(__file__).resolve().parent.parent
RUNS, ENOUGH = 9, 12.0  # a job is repeated so often, or for so many seconds, and its best time counts


def _job(grid: str, atoms: str, contact: str, run: str = "", more: str = "") -> str:
    stage = f'{{ name = "run", task = "propagate", set = {{ q = 1 }}, {run} }}' if run else ""
    return f"""
        parameters.q = 0
        grid.x = {{ {grid} }}
        species.atoms = {{ statistics = "bosons", {atoms} }}
        interaction = [{contact}]
        stage = [{{ name = "ground", task = "relax" }}, {stage}]
        {more}
    """


def _condensate(count: int) -> str:
    atoms = f'count = {count}, orbitals = 3, potential = "(1 - 0.36*q)*x^2/2"'
    return _job("points = 128, min = -10, max = 10", atoms, f'{{ contact = "10/{count}" }}', "time = 2")


JOBS = {
    "two wells": _job(
        'points = 96, min = 0, max = "2*pi", periodic = true',
        'count = 10000, orbitals = 2, potential = "250*cos(x)^2"',
        "{ contact = 2e-4 }",
    ),
    "split condensate": _job(
        "points = 128, min = -10, max = 10",
        'count = 10000, orbitals = 2, potential = "(1 - 0.36*q)*x^2/2 + 15*exp(-x^2)"',
        '{ contact = "10/9999" }',
        "time = 0.1, samples = 11",
    ),
    "Josephson junction": _job(
        "points = 64, min = -8, max = 8",
        'count = 1000, orbitals = 2, potential = "(1 - q)*(x + 2)^2/2'
        ' + q*where(abs(x) <= 0.5, 1.5*(1 - x^2), (abs(x) - 2)^2/2)"',
        '{ contact = "0.152/999" }',
        "time = 140",
    ),
    "polaron": _job(
        "points = 128, min = -12, max = 12",
        'count = 100, orbitals = 3, potential = "x^2/2"',
        '{ between = ["atoms", "atoms"], contact = 0.5 }, { between = ["atoms", "guest"], contact = "q/2" }',
        "time = 1, samples = 21, tolerance = 1e-4",
        'species.guest = { statistics = "bosons", count = 1, orbitals = 6, potential = "x^2/2" }',
    ),
}


def _solve_here(text: str) -> None:
    """Print the CPU seconds of each stage and the last results, once the kernels have been loaded."""
    from mctdh_sym.solvers import stage

    solve, seconds = stage.solve, []

    def timed(*arguments, **options):
        start = time.process_time()
        outcome = solve(*arguments, **options)
        seconds[-1].append(time.process_time() - start)
        return outcome

    def run(text):
        seconds.append([])
        Path("job.toml").write_text(text)
        return list(ms.run("job.toml", threads=1).stages.values())[-1]

    stage.solve = timed
    warnings.simplefilter("ignore")
    run(_short(text))
    last = run(text)
    while len(seconds) <= RUNS and sum(map(sum, seconds[1:])) < ENOUGH:
        run(text)
    best = [min(times) for times in zip(*seconds[1:], strict=True)]
    print(json.dumps([best, last.energy, last.state.occupations("atoms").tolist()]))


def _short(text: str) -> str:
    """A job that needs the same kernels, but for those of a long stage."""
    if "propagate" not in text:
        return text.replace("count = 10000", "count = 1100")
    return re.sub(r"time = [\d.]+", "time = 1e-8", text)


def _solve(text: str, checkout: Path) -> tuple[list[float], float, list[float], float]:
    """The seconds of each stage, the final energy and occupations, and the megabytes of the process."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["env", f"PYTHONPATH={checkout}", sys.executable, str(Path(__file__).resolve()), "--solve"]
        cost = run_process([*command, text], Path(folder))
    return *json.loads(cost.output.splitlines()[-1]), cost.megabytes


def _beside(name: str, other: Path) -> Row:
    ours, theirs = (_solve(JOBS[name], checkout) for checkout in (HERE, other))
    apart = max(abs(a - b) for a, b in zip(ours[2], theirs[2], strict=True))
    note = f"energies differ by {abs(ours[1] / theirs[1] - 1):.0e} of themselves, occupations by {apart:.0e}"
    return Row(name, other.name, ours[0][-1], theirs[0][-1], "s", note=note)


def _growth() -> list[Row]:
    few, many = (_solve(_condensate(count), HERE) for count in (10**4, 10**6))
    work = "a condensate of 1e4 bosons, relaxed and quenched"
    return [Row(work, "1e6", sum(few[0]), sum(many[0]), "s"), Row(work, "1e6", few[3], many[3], "MB")]


def measure(other: Path | None = None, names: list[str] | None = None) -> list[Row]:
    rows = [_beside(name, other) for name in names or JOBS] if other else []
    return rows if names else [*rows, *_growth()]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        _solve_here(sys.argv[2])
    else:
        print_table(measure(Path(sys.argv[1]).resolve() if sys.argv[1:] else None, sys.argv[2:]))
