"""H applied to large cores with complex integrals: beside ffsim, beside ZGEMM, and on two threads."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from math import comb

import numpy as np
from process_cost import warm_seconds
from report import Row, print_table

from mctdh_sym.fock import FockSpace, Sector, threads
from mctdh_sym.threads import available_cores

SPIN = Sector(-1, (5, 5), 12)
LARGE = {"[5, 5] fermions in 12 orbitals": SPIN, "20 bosons in 8 orbitals": Sector(1, (20,), 8)}
SMALL = {"10 bosons in 6 orbitals": Sector(1, (10,), 6), "100 bosons in 4 orbitals": Sector(1, (100,), 4)}
GEMM_SIZE = 1500


def random_problem(sector: Sector) -> tuple[FockSpace, np.ndarray, np.ndarray, np.ndarray]:
    """A space, Hermitian h and g with no further symmetry, and a core."""
    rng, space = np.random.default_rng(0), FockSpace((sector,))
    shapes = (sector.orbitals,) * 2, (sector.orbitals,) * 4, space.shape
    h, g, core = (rng.normal(size=(*shape, 2)).view(complex)[..., 0] for shape in shapes)
    g = g + g.transpose(2, 3, 0, 1)
    return space, h + h.conj().T, g + g.transpose(1, 0, 3, 2).conj(), core


def application(sector: Sector) -> Callable[[], np.ndarray]:
    space, h, g, core = random_problem(sector)
    return lambda: space.operator([h], {(0, 0): g})(core)


def require_equal(ours: np.ndarray, theirs: np.ndarray) -> None:
    difference = np.linalg.norm(ours.ravel() - theirs.ravel()) / np.linalg.norm(ours)
    if not difference < 1e-12:
        raise RuntimeError(f"the results differ by {difference:.1e}")


def beside_ffsim() -> list[Row]:
    if find_spec("ffsim") is None:
        print("ffsim is not installed (it is in the `bench` extra), so its row is left out")
        return []
    import ffsim

    _, h, g, core = random_problem(SPIN)
    operator = ffsim.linear_operator(ffsim.MolecularHamiltonian(h, g), SPIN.orbitals, SPIN.counts)
    ours, result = warm_seconds(application(SPIN))
    theirs, expected = warm_seconds(lambda: operator @ core.ravel(), repeats=2)
    require_equal(result, expected)
    return [Row("H on [5, 5] fermions in 12 orbitals", "ffsim's linear operator", ours, theirs, "s", "1.5")]


def flops(sector: Sector) -> tuple[float, float]:
    """The flops of the blocks' matrix products, and of their entries that Pauli's principle does not void."""
    shapes = [term.block_shapes for term in FockSpace((sector,)).terms(0, 0)]
    blocks = 8.0 * sum(np.sum(rows**2 * columns) for rows, columns in shapes)
    if sector.sign > 0:
        return blocks, blocks
    m, (up, down) = sector.orbitals, sector.counts
    same = sum(comb(m, a - 2) * comb(m - a + 2, 2) ** 2 * comb(m, b) for a, b in [(up, down), (down, up)])
    opposite = comb(m, up - 1) * comb(m, down - 1) * ((m - up + 1) * (m - down + 1)) ** 2
    return blocks, 8.0 * (same + opposite)


def beside_zgemm(name: str, sector: Sector) -> Row:
    square = np.random.default_rng(0).normal(size=(GEMM_SIZE, 2 * GEMM_SIZE)).view(complex)
    rate = 8 * GEMM_SIZE**3 / warm_seconds(lambda: square @ square, repeats=5)[0]
    ours = warm_seconds(application(sector), repeats=5)[0]
    blocks, nonzero = flops(sector)
    note = f"{blocks / 1e9:.1f} Gflop in matrix products; ZGEMM does {rate / 1e9:.0f} Gflop/s"
    if nonzero < blocks:
        note += f"; the ratio is {nonzero / rate / ours:.2f} if no product with a zero is counted"
    return Row(f"H on {name}", "as many flops of a square ZGEMM", ours, blocks / rate, "s", "0.5", note)


def on_two_threads(name: str, sector: Sector, target: str) -> Row:
    """Wall times, taken in turns so that a change of load falls on both."""
    work, times, results = application(sector), {1: [], 2: []}, {}
    while len(times[1]) < 8 or sum(times[1]) < 0.5:
        for count in times:
            threads.set_threads(count)
            start = time.perf_counter()
            result = work()
            times[count].append(time.perf_counter() - start)
            if not np.array_equal(result, results.setdefault(count, result)):
                raise RuntimeError(f"the result on {count} threads varies from run to run")
    require_equal(results[2], results[1])
    return Row(f"H on {name}, 2 threads", "1 thread", min(times[2]), min(times[1]), "s", target)


def measure() -> list[Row]:
    earlier = threads.get_threads()
    try:
        threads.set_threads(1)
        rows = beside_ffsim() + [beside_zgemm(*case) for case in LARGE.items()]
        if available_cores() < 2:
            print("there is one core, so the rows for two threads are left out")
            return rows
        rows += [on_two_threads(*case, "1.7") for case in LARGE.items()]
        return rows + [on_two_threads(*case, "1") for case in SMALL.items()]
    finally:
        threads.set_threads(earlier)


if __name__ == "__main__":
    print_table(measure())
