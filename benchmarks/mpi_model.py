"""A model of one application of H on a cluster. Nothing large is held, and nothing is sent.

The bytes are counted from the real plan of exchanges, and the time of a multiplication is measured here. The
network is assumed, and so is that the work divides evenly.
"""

from math import comb

import numpy as np
from process_cost import warm_seconds

from mctdh_sym.fock import FockSpace, Sector
from mctdh_sym.fock.spread.batches import Plan
from mctdh_sym.fock.spread.routes import Route
from mctdh_sym.processes import Team

ON_NODE = 32  # processes, with a core each
NODE_BYTES_A_SECOND = 12.5e9  # 100 Gbit/s, which all bytes are taken to cross, and none during the work
ROUND_SECONDS = 5e-3  # for the meetings of all processes in one round of exchanges
MEASURED = Sector(-1, (5, 5), 14)
MODELLED = {Sector(-1, (6, 6), 18): (4, 16, 64), Sector(-1, (7, 7), 21): (16, 32, 64)}  # on so many nodes


class CountingTeam(Team):
    """Stands for one of many processes. An entry that it asks for travels twice: there and back."""

    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size = rank, size

    def counts_for_me(self, counts: np.ndarray) -> np.ndarray:
        self.sent += 2 * np.dtype(complex).itemsize * int(counts[:, 1].sum())
        return np.zeros_like(counts)

    def exchange(self, *_arguments: object) -> None:
        """Nothing moves."""


def traffic(sector: Sector, rank: int, processes: int) -> tuple[int, int]:
    """The bytes and the rounds of one process."""
    space = FockSpace((sector,), CountingTeam(rank, processes))
    plans = [Plan(space.storage, term.axes) for term in space.terms(0, 0)]
    rounds = sum(1 for plan in plans for selection, _ in plan if Route(space.storage, selection))
    return space.team.sent, rounds


def multiplications(sector: Sector) -> int:
    """For as many up as down: each pair of holes times the square of the ways to fill it."""
    n, m = sector.counts[0], sector.orbitals
    alike = comb(m, n - 2) * comb(m, n) * comb(m - n + 2, 2) ** 2
    return 2 * alike + comb(m, n - 1) ** 2 * (m - n + 1) ** 4


def seconds_a_multiplication() -> float:
    space, rng, m = FockSpace((MEASURED,)), np.random.default_rng(0), MEASURED.orbitals
    g, core = (
        rng.standard_normal((*shape, 2)).view(complex)[..., 0].copy() for shape in ([m] * 4, space.shape)
    )
    operator = space.operator([None], {(0, 0): g + g.transpose(2, 3, 0, 1)})
    return warm_seconds(lambda: operator(core), repeats=2)[0] / multiplications(MEASURED)


def main() -> None:
    rate = seconds_a_multiplication()
    print(f"measured: {rate * multiplications(MEASURED):.2f} s on one core;", end=" ")
    print(f"counted: {traffic(MEASURED, 0, 2)[0] / 1e6:.0f} MB sent by each of two processes\n")
    print("| fermions | configurations | nodes | GB from a node | work, s | exchanges, s | efficiency |")
    print("|---|---|---|---|---|---|---|")
    for sector, counts in MODELLED.items():
        for nodes in counts:
            processes = ON_NODE * nodes
            sent, rounds = np.mean(
                [traffic(sector, processes * k // 8, processes) for k in (1, 3, 5, 7)], axis=0
            )
            work = rate * multiplications(sector) / processes
            exchanges = ON_NODE * sent / NODE_BYTES_A_SECOND + rounds * ROUND_SECONDS
            size = comb(sector.orbitals, sector.counts[0]) ** 2
            cells = [f"{list(sector.counts)} in {sector.orbitals}", f"{size:.1e}", nodes]
            cells += [f"{figure:.3g}" for figure in (ON_NODE * sent / 1e9, work, exchanges)]
            print("|", *(f"{cell} |" for cell in cells), f"{work / (work + exchanges):.0%} |")


if __name__ == "__main__":
    main()
