"""Time to a stated error beside Streltsov's Fortran MCTDHB 3.3.03, on one thread.

    MCTDHB_BINARY=/path/to/executable python benchmarks/peer_mctdhb.py

The peer reads its trap from a formula at every evaluation, which is slow. For its best time on the quench,
its compiled trap has to be 0.32 x^2 + 2 exp(-2 x^2). The benchmark finds out whether it is, and says so.
"""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import mctdhb_driver as peer
from mctdhb_driver import Gas, Integrator
from report import Row, print_table
from time_to_error import OURS, Curve, Point, import_process, job_process, sweep

import hamiltonians as hm
import mctdh_sym as ms

PEER = "Streltsov's MCTDHB"
QUENCHED_TRAP = "0.32*x^2 + 2*exp(-2*x^2)"
QUENCHED_TRAP_FOR_PEER = "0.32d0*x^2+2*exp(-2*x^2)"
QUENCH_TIME = 5.0
FFT_NOTE = (
    "the peer plans its FFT anew on every call, and is about twice as fast in real time with cached plans"
)


def _trap(particles: int, interaction: object, potential: str = "x^2/2") -> hm.Hamiltonian:
    grid = hm.Grid(x=hm.Axis(peer.POINTS, -peer.HALF_WIDTH, peer.HALF_WIDTH))
    return hm.Hamiltonian(grid, hm.Bosons(particles, potential=potential), interaction)


def _job(gas: Gas, interaction: str, stages: str) -> str:
    return f"""
        parameters = {{ quench = 0 }}
        grid.x = {{ points = {peer.POINTS}, min = {-peer.HALF_WIDTH}, max = {peer.HALF_WIDTH} }}
        interaction = [{{ {interaction} }}]
        observables.x2 = "x^2"
        stage = [{stages}]
        [species.atoms]
        statistics = "bosons"
        count = {gas.particles}
        orbitals = {gas.orbitals}
        potential = "(1 - quench)*x^2/2 + quench*({QUENCHED_TRAP})"
    """


def _peer_quench(gas: Gas, trap: str | None, tolerance: float, duration: float) -> tuple[float, float, float]:
    """The CPU seconds of the real-time run, the final <sum x^2>, and the seconds of the relaxation before."""
    with tempfile.TemporaryDirectory() as name:
        ground = peer.run(Path(name), gas, Integrator("ABM", 2, 0.2, 1e-9, 12), 0.0, 6.0, 1)
        quenched = Gas(gas.particles, gas.orbitals, gas.strength, trap)
        cost = peer.run(
            Path(name), quenched, Integrator("RK", 5, 0.1, tolerance, 20), 6.0, 6.0 + duration, 10, True
        )
        return cost.seconds, peer.second_moment(Path(name), gas), ground.seconds


def _quench(error: float = 5e-6) -> tuple[list[Row], list[Curve]]:
    gas, problem, quantity = Gas(10, 4, 0.5), "quench of 10 bosons in 4 orbitals", "<sum x^2>"
    ground = ms.relax(_trap(10, hm.Contact(0.5)), orbitals=4, tolerance=1e-10).state

    def solve(tolerance: float) -> float:
        quenched, times = _trap(10, hm.Contact(0.5), QUENCHED_TRAP), [QUENCH_TIME * k / 10 for k in range(11)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*edge of the box")  # both programs have the same box
            motion = ms.propagate(quenched, ground, times, tolerance=tolerance, observables={"x2": "x^2"})
        return float(motion.series("observables", "x2")[-1])

    reference = solve(1e-11)
    ours = Curve(problem, quantity, OURS, sweep(solve, [10.0**-k for k in range(2, 9)], reference))
    compiled, parsed = (_peer_quench(gas, trap, 1e-6, 0.625)[1] for trap in (None, QUENCHED_TRAP_FOR_PEER))
    trap = None if abs(compiled - parsed) < 1e-8 else QUENCHED_TRAP_FOR_PEER
    points = []
    for tolerance in (1e-8, 1e-10, 6e-13, 3e-13, 1e-13):  # its error goes as the root of its tolerance
        seconds, value, relaxing = _peer_quench(gas, trap, tolerance, QUENCH_TIME)
        points.append(Point(tolerance, seconds, abs(value - reference)))
        if points[-1].error <= error:
            break
    theirs = Curve(problem, quantity, PEER, points)
    mine, other = ours.reaching(error), theirs.reaching(error)
    settings = f"time = {QUENCH_TIME}, samples = 11, tolerance = {mine.setting}"
    stages = f"""{{ name = "ground", task = "relax" }},
        {{ name = "run", task = "propagate", {settings}, set = {{ quench = 1 }} }}"""
    whole = job_process(_job(gas, "contact = 0.5", stages))
    default = next(point for point in ours.points if point.setting == 1e-6)
    note = (
        f"errors {mine.error:.1e} and {other.error:.1e} at tolerances {mine.setting:g} and {other.setting:g};"
        f" {default.seconds:.3g} s at our default tolerance;"
        f" {'parsed' if trap else 'compiled'} trap; {FFT_NOTE}"
    )
    work = f"{problem}, {quantity} to {error:g}"
    return [
        Row(work, PEER, mine.seconds, other.seconds, "s", "300", note),
        Row(
            f"{problem}, whole process",
            PEER,
            whole.seconds,
            other.seconds + relaxing,
            "s",
            "15",
            "with the ground state",
        ),
    ], [ours, theirs]


def _ground_state(
    gas: Gas, integrator: Integrator, longest: float, memory_target: str = "", error: float = 1e-8
) -> tuple[list[Row], list[Curve]]:
    problem = f"ground state of {gas.particles} bosons in {gas.orbitals} orbitals"
    formula = f"{gas.strength!r}*{gas.pair}"

    def solve(tolerance: float) -> float:
        interaction = hm.Pair(formula) if gas.pair else hm.Contact(gas.strength)
        return ms.relax(_trap(gas.particles, interaction), orbitals=gas.orbitals, tolerance=tolerance).energy

    reference = solve(1e-9)
    ours = Curve(problem, "energy", OURS, sweep(solve, [10.0**-k for k in range(2, 9)], reference))
    with tempfile.TemporaryDirectory() as name:
        history = peer.relaxation(Path(name), gas, peer.run(Path(name), gas, integrator, 0.0, longest, 1))
        points = [Point(float(tau), seconds, abs(energy - reference)) for tau, energy, seconds in history]
        theirs = Curve(problem, "energy", PEER, points)
        mine, other = ours.reaching(error), theirs.reaching(error)
        cost = peer.run(Path(name), gas, integrator, 0.0, other.setting, 1)
    stage = f'{{ name = "ground", task = "relax", tolerance = {mine.setting} }}'
    whole = job_process(_job(gas, f'pair = "{formula}"' if gas.pair else f"contact = {gas.strength}", stage))
    imports = import_process().megabytes
    note = (
        f"errors {mine.error:.1e} and {other.error:.1e}; our tolerance {mine.setting:g};"
        f" {ours.points[-1].seconds:.3g} s at our default tolerance"
    )
    return [
        Row(f"{problem}, energy to {error:g}", PEER, mine.seconds, cost.seconds, "s", "10", note),
        Row(f"{problem}, whole process", PEER, whole.seconds, cost.seconds, "s"),
        Row(
            f"{problem}, peak memory",
            PEER,
            whole.megabytes - imports,
            cost.megabytes,
            "MB",
            memory_target,
            f"ours above the {imports:.0f} MB of the imports",
        ),
    ], [ours, theirs]


@cache
def compare() -> tuple[list[Row], list[Curve]]:
    """The rows and the curves behind them. Errors are distances from our result at a far tighter tolerance,
    so the peer has to agree with it for a row to appear."""
    if peer.binary() is None:
        print(peer.NO_BINARY)
        return [], []
    cases = [
        _quench(),
        _ground_state(Gas(100, 4, 0.05), Integrator("ABM", 2, 0.6, 1e-6, 14), 4.2, memory_target="1"),
        _ground_state(Gas(10, 6, 0.5 / 9, pair="r^2"), Integrator("ABM", 2, 0.2, 1e-5, 5), 1.5),
    ]
    return [row for rows, _ in cases for row in rows], [curve for _, curves in cases for curve in curves]


def measure() -> list[Row]:
    return compare()[0]


if __name__ == "__main__":
    print_table(measure())
