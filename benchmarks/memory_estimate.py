"""The memory that `mctdh-sym check` foresees, beside the peak resident size of `mctdh-sym run`.

All cases take some ten minutes. Arguments select those whose names contain them.
"""

import sys
import tempfile
from pathlib import Path

from process_cost import run_process
from report import Row, print_table

from mctdh_sym.jobs import parse_job
from mctdh_sym.jobs.memory import estimates

PROGRAM = [sys.executable, "-c", "from mctdh_sym.cli import main; main()"]

# The tasks stop early, but not before the solvers have filled their work space.
RELAX = 'task = "relax"\nmax_iterations = 25'
PROPAGATE = 'task = "propagate"\ntime = 0.02\nsamples = 3'
BRIEF = 'task = "propagate"\ntime = 0.002\nsamples = 2\ntolerance = 1e-3'
PAPER = 'task = "propagate"\nmethod = "ceruti-lubich"\ntime = 0.02\nstep = 0.01\nsamples = 2'
ONE_STEP = PAPER.replace("time = 0.02", "time = 0.01")
IMAGINARY = 'task = "relax"\nmethod = "imaginary-time"\ntime = 0.02\nsamples = 2'


def job(points: list[int], count: int | list[int], orbitals: int, interaction: str, *tasks: str) -> str:
    """Bosons for a number, fermions for [count] or [up, down], in a harmonic trap."""
    axes = dict(zip("xyz", points, strict=False))
    lines = ["[grid]", *(f"{name} = {{ points = {n}, min = -8, max = 8 }}" for name, n in axes.items())]
    lines += ["[species.atoms]", f"orbitals = {orbitals}"]
    lines.append(f'potential = "{" + ".join(f"{1 + k / 4}*{name}^2/2" for k, name in enumerate(axes))}"')
    if isinstance(count, int):
        # Spread over the orbitals, so that the solvers cannot skip a tail of the core.
        spread = [count // orbitals + (k < count % orbitals) for k in range(orbitals)]
        lines += ['statistics = "bosons"', f"count = {count}"]
        lines += [f"initial_occupations = {spread}"] * (tasks[0] != RELAX)
    else:
        filled = [[1] * n for n in count]
        lines += ['statistics = "fermions"', f"count = {count if len(count) > 1 else count[0]}"]
        lines += [f"initial_occupations = {filled if len(count) > 1 else filled[0]}"] * (tasks[0] != RELAX)
    lines += ["[[interaction]]", interaction]
    lines += [f'[[stage]]\nname = "s{k}"\n{task}' for k, task in enumerate(tasks)]
    return "\n".join(lines)


CONTACT, SOFT = "contact = 0.5", 'pair = "1/sqrt(r^2 + 1)"'
SPIN_CHANGING = 'contact = "0.2 - 0.05*(Sx1*Sx2 + Sy1*Sy2 + Sz1*Sz2)"'


def with_key(text: str, key: str) -> str:
    return text.replace("[species.atoms]", f"[species.atoms]\n{key}")


MIXTURE = """
parameters.d = 0
grid.x = { points = 128, min = -8, max = 8 }
species.a = { statistics = "bosons", count = 100, orbitals = 4, potential = "(x - d)^2/2" }
species.b = { statistics = "bosons", count = 100, orbitals = 4, potential = "x^2/2" }
interaction = [
    { between = ["a", "a"], contact = 0.01 },
    { between = ["b", "b"], contact = 0.008 },
    { between = ["a", "b"], contact = 0.005 },
]
stage = [{ task = "relax" }, { task = "propagate", time = 2, set = { d = 0.3 } }]
"""
CASES = {
    "small: 10 bosons in 4, 128 points": job([128], 10, 4, CONTACT, RELAX, PROPAGATE),
    "relax [5, 5] fermions in 12": job([64], [5, 5], 12, SOFT, RELAX),
    "relax [4, 4] fermions in 12, second excited state": job([64], [4, 4], 12, SOFT, RELAX + "\nstate = 2"),
    "propagate [4, 4] fermions in 12, from a determinant": job([64], [4, 4], 12, SOFT, BRIEF),
    "propagate 150 bosons in 4": job([64], 150, 4, "contact = 0.01", PROPAGATE),
    "propagate 16 bosons in 9": job([64], 16, 9, "contact = 0.1", PROPAGATE),
    "relax and propagate 100 + 100 bosons in 4 each": MIXTURE,
    "imaginary time, [5, 5] fermions in 12": job([64], [5, 5], 12, SOFT, IMAGINARY),
    "paper's scheme, [5, 5] fermions in 12": job([64], [5, 5], 12, SOFT, PAPER),
    "paper's scheme, one step of [5, 5] fermions in 14": job([32], [5, 5], 14, SOFT, ONE_STEP),
    "complete basis, [6, 6] fermions in 12": job([12], [6, 6], 12, CONTACT, RELAX, PROPAGATE),
    "paper's scheme, dense core of 6 fermions in 10": job([64], [6], 10, SOFT, PAPER + '\ncore = "dense"'),
    "relax 2 fermions in 50": job([128], [2], 50, SOFT, RELAX),
    "propagate 2 fermions in 40": job([128], [2], 40, SOFT, PROPAGATE),
    "relax 10 bosons in 1, 96^3 points": job([96] * 3, 10, 1, CONTACT, RELAX),
    "relax 10 bosons in 4, 64^3 points": job([64] * 3, 10, 4, CONTACT, RELAX),
    "relax [2, 2] fermions in 10, 256^2 points": job([256] * 2, [2, 2], 10, SOFT, RELAX),
    "propagate 10 bosons in 1, 80^3 points": job([80] * 3, 10, 1, SOFT, BRIEF),
    "propagate 10 bosons in 4, 64^3 points": job([64] * 3, 10, 4, CONTACT, BRIEF),
    "propagate [2, 2] fermions in 10, 192^2 points": job([192] * 2, [2, 2], 10, SOFT, PROPAGATE),
    "relax 10 spinors in 3, 256^2 points": with_key(job([256] * 2, 10, 3, SPIN_CHANGING, RELAX), "spin = 1"),
    "propagate 10 spinors in 3, 256^2 points": with_key(
        job([256] * 2, 10, 3, SPIN_CHANGING, BRIEF), "spin = 1"
    ),
    "imaginary time, 10 bosons in 4, 64^3 points": job([64] * 3, 10, 4, CONTACT, IMAGINARY),
    "paper's scheme, 10 bosons in 4, 64^3 points": job([64] * 3, 10, 4, CONTACT, PAPER),
}


def peak_bytes(text: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(text)
        command = [*PROGRAM, "run", "job.toml", "--threads", "1"]
        return 1e6 * run_process(command, Path(folder), statuses=(0, 3)).megabytes


def measure(words: str = "") -> list[Row]:
    """The cases whose names contain `words`."""
    peak_bytes(next(iter(CASES.values())))  # compiling takes memory of its own
    rows = []
    for name, text in CASES.items():
        if words in name:
            foreseen = max(need.peak for need in estimates(parse_job(text)))
            rows.append(
                Row(
                    f"memory estimate, {name}",
                    "measured peak",
                    foreseen / 1e6,
                    peak_bytes(text) / 1e6,
                    "MB",
                    "0.5 to 2",
                )
            )
    return rows


if __name__ == "__main__":
    print_table(measure(" ".join(sys.argv[1:])))
