"""Our default tolerance beside Streltsov's Fortran MCTDHB 3.3.03 at its quickest, on one thread.

    MCTDHB_BINARY=/path/to/executable python benchmarks/peer_mctdhb.py

As released, the peer plans its FFT anew on every call, and reads its trap from a formula at every evaluation.
For its best time it has to keep its plans, and its compiled trap has to be 0.32 x^2 + 2 exp(-2 x^2). The
benchmark finds out which trap it has, and says so; it cannot see the plans.
"""

import shutil
import tempfile
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import mctdhb_driver as peer
from mctdhb_driver import Gas, Integrator
from process_cost import Cost
from report import Row, print_table
from time_to_error import OURS, Curve, Point, at_default, job_process, side_by_side, sweep

import hamiltonians as hm
import mctdh_sym as ms

PEER = "Streltsov's MCTDHB"
QUENCHED_TRAP = "0.32*x^2 + 2*exp(-2*x^2)"
QUENCHED_TRAP_FOR_PEER = "0.32d0*x^2+2*exp(-2*x^2)"
TWO_WELLS = "0.5d0*x^2+25*exp(-x^2)"
QUENCH_TIME = 5.0
RELAXED_AT = 6.0  # the imaginary time at which the peer has the ground state for its quench
BRIEF = 3.0  # seconds; so short a run is noisy, and the best of three counts
TOLERANCES = [10.0**-k for k in range(2, 9)]


def _trap(particles: int, interaction: object, potential: str = "x^2/2") -> hm.Hamiltonian:
    grid = hm.Grid(x=hm.Axis(peer.POINTS, -peer.HALF_WIDTH, peer.HALF_WIDTH))
    return hm.Hamiltonian(grid, hm.Bosons(particles, potential=potential), interaction)


def _job(gas: Gas, trap: str, interaction: str, more_stages: str = "") -> str:
    return f"""
        parameters = {{ quench = 0 }}
        grid.x = {{ points = {peer.POINTS}, min = {-peer.HALF_WIDTH}, max = {peer.HALF_WIDTH} }}
        interaction = [{{ {interaction} }}]
        observables.x2 = "x^2"
        stage = [{{ name = "ground", task = "relax" }}, {more_stages}]
        [species.atoms]
        statistics = "bosons"
        count = {gas.particles}
        orbitals = {gas.orbitals}
        potential = "{trap}"
    """


def _peer_quench(relaxed: Path, gas: Gas, tolerance: float, duration: float) -> tuple[Cost, float]:
    """The real-time run from the ground state in that folder, and the final <sum x^2>."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(relaxed, name, dirs_exist_ok=True))
        integrator = Integrator("RK", 5, 0.1, tolerance, 20)
        cost = peer.run(folder, gas, integrator, RELAXED_AT, RELAXED_AT + duration, 10, True)
        return cost, peer.second_moment(folder, gas)


def _peer_quenches(gas: Gas, reference: float, error: float) -> tuple[list[Point], Cost, bool]:
    """Ever tighter runs up to the first within the error; both of its processes; if the trap is compiled."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ground = peer.run(folder, gas, Integrator("ABM", 2, 0.2, 1e-9, 12), 0.0, RELAXED_AT, 1)
        compiled, parsed = replace(gas, trap=None), replace(gas, trap=QUENCHED_TRAP_FOR_PEER)
        first, second = (_peer_quench(folder, each, 1e-6, 0.625)[1] for each in (compiled, parsed))
        quenched, points = compiled if abs(first - second) < 1e-8 else parsed, []
        for tolerance in (1e-8, 1e-10, 6e-13, 3e-13, 1e-13):  # its error goes as the root of its tolerance
            cost, value = _peer_quench(folder, quenched, tolerance, QUENCH_TIME)
            points.append(Point(tolerance, cost.seconds - peer.start_up(), abs(value - reference)))
            if points[-1].error <= error:
                break
    both = Cost(ground.seconds + cost.seconds, max(ground.megabytes, cost.megabytes), "")
    return points, both, quenched is compiled


def _quench(error: float = 5e-6) -> tuple[list[Row], list[Curve]]:
    """The solver time is that of the quench; the whole process has the ground state too."""
    gas, problem, quantity = Gas(10, 4, 0.5), "quench of 10 bosons in 4 orbitals", "<sum x^2>"
    ground = ms.relax(_trap(10, hm.Contact(0.5)), orbitals=4, tolerance=1e-10).state

    def solve(**tolerance: Any) -> float:
        quenched, times = _trap(10, hm.Contact(0.5), QUENCHED_TRAP), [QUENCH_TIME * k / 10 for k in range(11)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*edge of the box")  # both programs have the same box
            motion = ms.propagate(quenched, ground, times, observables={"x2": "x^2"}, **tolerance)
        return float(motion.series("observables", "x2")[-1])

    reference = solve(tolerance=1e-11)
    ours = Curve(problem, quantity, OURS, sweep(lambda each: solve(tolerance=each), TOLERANCES, reference))
    points, processes, compiled = _peer_quenches(gas, reference, error)
    theirs = Curve(problem, quantity, PEER, points)
    (seconds, reached), other = at_default(solve, reference), theirs.reaching(error)
    stage = f'{{ task = "propagate", time = {QUENCH_TIME}, samples = 11, set = {{ quench = 1 }} }}'
    trap = f"(1 - quench)*x^2/2 + quench*({QUENCHED_TRAP})"
    whole = job_process(_job(gas, trap, "contact = 0.5", stage))
    note = (
        f"errors {reached:.1e} and {other.error:.1e} in {quantity};"
        f" the peer's tolerance is {other.setting:g}, its trap {'compiled' if compiled else 'parsed'}"
    )
    return side_by_side(problem, PEER, (seconds, other.seconds), (whole, processes), note), [ours, theirs]


def _ground_state(
    gas: Gas, integrator: Integrator, longest: float, error: float = 1e-8
) -> tuple[list[Row], list[Curve]]:
    """The peer stops at its first iteration within the error, which a longer run has found."""
    problem = f"ground state of {gas.particles} bosons in {gas.orbitals} orbitals"
    formula, trap = f"{gas.strength!r}*{gas.pair}", str(gas.trap).replace("d0", "")

    def solve(**tolerance: Any) -> float:
        interaction = hm.Pair(formula) if gas.pair else hm.Contact(gas.strength)
        return ms.relax(_trap(gas.particles, interaction, trap), gas.orbitals, **tolerance).energy

    reference = solve(tolerance=1e-9)
    ours = Curve(problem, "energy", OURS, sweep(lambda each: solve(tolerance=each), TOLERANCES, reference))
    with tempfile.TemporaryDirectory() as name:
        history = peer.relaxation(Path(name), gas, peer.run(Path(name), gas, integrator, 0.0, longest, 1))
        points = [Point(float(tau), seconds, abs(energy - reference)) for tau, energy, seconds in history]
        theirs = Curve(problem, "energy", PEER, points)
        other = theirs.reaching(error)
        repeats = range(3 if other.seconds < BRIEF else 1)
        costs = [peer.run(Path(name), gas, integrator, 0.0, other.setting, 1) for _ in repeats]
    cost = min(costs, key=lambda cost: cost.seconds)
    seconds, reached = at_default(solve, reference)
    whole = job_process(_job(gas, trap, f'pair = "{formula}"' if gas.pair else f"contact = {gas.strength}"))
    solvers, note = (seconds, cost.seconds - peer.start_up()), f"errors {reached:.1e} and {other.error:.1e}"
    return side_by_side(problem, PEER, solvers, (whole, cost), note), [ours, theirs]


@cache
def compare() -> tuple[list[Row], list[Curve]]:
    """The rows and the curves behind them. Errors are distances from our result at a far tighter tolerance,
    so the peer has to agree with it for a row to appear."""
    if peer.binary() is None:
        print(peer.NO_BINARY)
        return [], []
    cases = [
        _quench(),
        _ground_state(Gas(100, 4, 0.05), Integrator("ABM", 2, 0.6, 1e-6, 14), 4.2),
        _ground_state(Gas(10, 6, 0.5 / 9, pair="r^2"), Integrator("ABM", 2, 0.2, 1e-5, 5), 1.5),
        _ground_state(Gas(1000, 2, 0.01, TWO_WELLS), Integrator("ABM", 2, 0.2, 1e-7, 40), 36.0, error=1e-6),
    ]
    return [row for rows, _ in cases for row in rows], [curve for _, curves in cases for curve in curves]


def measure() -> list[Row]:
    return compare()[0]


if __name__ == "__main__":
    print_table(measure())
