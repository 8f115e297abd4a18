"""One-dimensional beryllium at our default tolerance beside PySCF's CASSCF, on one thread.

PySCF is handed the dense four-index integrals of the grid, so it cannot use that the interaction is diagonal.
"""

import sys
from functools import cache
from importlib.util import find_spec
from typing import Any

from process_cost import run_process
from report import Row, print_table
from time_to_error import OURS, Curve, at_default, job_process, side_by_side, sweep

import hamiltonians as hm
import mctdh_sym as ms

PEER = "PySCF CASSCF"
PROBLEM = "ground state of beryllium in 8 orbitals"
NUCLEUS, REPULSION = "-4/sqrt(x^2 + 1)", "1/sqrt(r^2 + 1)"
ERROR = 1e-8


@cache
def compare() -> tuple[list[Row], list[Curve]]:
    """The rows and the curves behind them. Errors are distances from our result at a far tighter tolerance,
    so the peer has to agree with it for a row to appear."""
    if find_spec("pyscf") is None:
        print("No PySCF to compare with: install the `bench` extra.")
        return [], []
    import casscf_beryllium as peer

    def solve(**tolerance: Any) -> float:
        grid = hm.Grid(x=hm.Axis(peer.POINTS, -peer.HALF_WIDTH, peer.HALF_WIDTH))
        atom = hm.Hamiltonian(grid, hm.Fermions(peer.ELECTRONS, potential=NUCLEUS), hm.Pair(REPULSION))
        return ms.relax(atom, orbitals=peer.ORBITALS, **tolerance).energy

    reference, tolerances = solve(tolerance=1e-9), [10.0**-k for k in range(2, 9)]
    ours = Curve(PROBLEM, "energy", OURS, sweep(lambda each: solve(tolerance=each), tolerances, reference))
    theirs = Curve(
        PROBLEM, "energy", PEER, sweep(peer.ground_energy, [10.0**-k for k in range(5, 11)], reference)
    )
    (seconds, reached), other = at_default(solve, reference), theirs.reaching(ERROR)
    whole = job_process(f"""
        grid.x = {{ points = {peer.POINTS}, min = {-peer.HALF_WIDTH}, max = {peer.HALF_WIDTH} }}
        interaction = [{{ pair = "{REPULSION}" }}]
        stage = [{{ name = "ground", task = "relax" }}]
        [species.electrons]
        statistics = "fermions"
        count = {list(peer.ELECTRONS)}
        orbitals = {peer.ORBITALS}
        potential = "{NUCLEUS}"
    """)
    cost = run_process([sys.executable, peer.__file__, str(other.setting)])
    note = f"errors {reached:.1e} and {other.error:.1e}; the peer's tolerance is {other.setting:g}"
    return side_by_side(PROBLEM, PEER, (seconds, other.seconds), (whole, cost), note), [ours, theirs]


def measure() -> list[Row]:
    return compare()[0]


if __name__ == "__main__":
    print_table(measure())
