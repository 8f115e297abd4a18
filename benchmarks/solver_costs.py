"""What a propagation costs: the error estimate, and the growth with grid, core and samples.

Given the name and size of a case, it runs that alone and prints its CPU seconds a step or sample.
"""

import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from process_cost import run_process
from report import Row, print_table

import hamiltonians as hm
import mctdh_sym as ms

QUENCH = """
grid.x = {{ points = 128, min = -8, max = 8 }}
parameters.b = 0
species.atoms = {{ statistics = "bosons", count = 10, orbitals = 4, potential = "x^2/2 + b*exp(-2*x^2)" }}
interaction = [{{ contact = 0.5 }}]
stage = [
    {{ name = "ground", task = "relax" }},
    {{ name = "run", task = "propagate", time = 5, samples = {samples}, set.b = 2 }},
]
"""


def seconds_a_step(system: hm.Hamiltonian, state: ms.State, duration: float) -> float:
    start = time.process_time()
    result = ms.propagate(system, state, [0, duration], error_estimate=False)
    return (time.process_time() - start) / result.summary()["steps"]


def random_core(state: ms.State) -> ms.State:
    """No configuration is empty, so none can be left out."""
    core = np.random.default_rng(0).standard_normal(2 * state.core.size).view(complex)
    return replace(state, core=core / np.linalg.norm(core))


def cube(points: int) -> float:
    axis = hm.Axis(points, -6, 6)
    atoms = hm.Bosons(10, "(x^2 + y^2 + z^2)/2")
    system = hm.Hamiltonian(hm.Grid(axis, axis, axis), atoms, hm.Pair("0.1/sqrt(r^2 + 1)"))
    start = ms.product_state(system, [f"{u}*exp(-(x^2 + y^2 + z^2)/2)" for u in "1xyz"])
    return seconds_a_step(system, random_core(start), 1e-3)


def bosons(count: int) -> float:
    system = hm.Hamiltonian(hm.Grid(hm.Axis(64, -8, 8)), hm.Bosons(count, "x^2/2"), hm.Contact(0.01))
    start = ms.product_state(system, [f"x^{k}*exp(-x^2/2)" for k in range(4)])
    return seconds_a_step(system, random_core(start), 1e-4)


def samples(count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.toml"
        job.write_text(QUENCH.format(samples=count))
        start = time.process_time()
        ms.run(job, Path(folder) / "out.h5")
        return (time.process_time() - start) / count


CASES = {"cube": cube, "bosons": bosons, "samples": samples}


def alone(case: str, size: int) -> tuple[float, float]:
    """Seconds a step or sample, and the peak megabytes of the process."""
    cost = run_process([sys.executable, __file__, case, str(size)])
    return float(cost.output), cost.megabytes


def estimate_row(
    name: str, before: hm.Hamiltonian, after: hm.Hamiltonian, orbitals: int, duration: float
) -> Row:
    state = ms.relax(before, orbitals).state

    def seconds(flag: bool) -> float:
        start = time.process_time()
        ms.propagate(after, state, duration, error_estimate=flag, threads=1)
        return time.process_time() - start

    seconds(True)
    # Many runs in turns, because the machine drifts by more than the difference.
    on, off = np.mean([(seconds(True), seconds(False)) for _ in range(40)], axis=0)
    return Row(
        f"{name}, 101 samples", "without the error estimate", on, off, "s", "0.83", f"{on / off - 1:+.0%}"
    )


def estimate_rows() -> list[Row]:
    line, box = hm.Grid(hm.Axis(128, -8, 8)), hm.Grid(hm.Axis(256, -40, 40))
    trap, split = (
        hm.Hamiltonian(line, hm.Bosons(10, f"x^2/2 + {height}*exp(-2*x^2)"), hm.Contact(0.5))
        for height in (0, 2)
    )
    pulse = hm.Field("0.2*sin(pi*t/12)^2*sin(0.5*t)", gauge="length")
    helium, beryllium = (
        hm.Hamiltonian(
            box, hm.Fermions((n, n), f"-{2 * n}/sqrt(x^2 + 1)", charge=-1), hm.Pair("1/sqrt(r^2 + 1)"), pulse
        )
        for n in (1, 2)
    )
    return [
        estimate_row("quench of 10 bosons in 4 orbitals", trap, split, 4, 5),
        estimate_row("helium in a pulse, 4 orbitals", helium, helium, 4, 12),
        estimate_row("beryllium in a pulse, 8 orbitals", beryllium, beryllium, 8, 12),
    ]


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        rows = estimate_rows()
    imports = alone("bosons", 4)[1]
    (small, _), (large, peak) = alone("cube", 32), alone("cube", 64)
    work = "a step of 10 bosons in 4 orbitals on 64^3 points"
    rows += [
        Row(work, "32^3, times n log n", large, small * 8 * 6 / 5, "s", "1"),
        Row(work, "2 GB", peak, 2000, "MB", "1"),
    ]
    (small, _), (large, peak) = alone("bosons", 180), alone("bosons", 390)
    size, work = 10_039_316, "a step of 390 bosons in 4 orbitals, 1e7 configurations"
    rows += [
        Row(work, "180 bosons, times the configurations", large, small * size / 1_004_731, "s", "1"),
        Row(work, "40 cores", peak - imports, 40 * 16e-6 * size, "MB", "1"),
    ]
    (small, low), (large, high) = alone("samples", 3000), alone("samples", 30000)
    work = "30,000 samples to a file"
    return [
        *rows,
        Row(work, "3,000, times ten", 3e4 * large, 3e4 * small, "s", "1"),
        Row(work, "3,000", high, low, "MB"),
    ]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(CASES[sys.argv[1]](int(sys.argv[2])))
    else:
        print_table(measure())
