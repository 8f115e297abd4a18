"""The cost of a step between walls, and of a trap on a long axis."""

import time
import warnings

import numpy as np
from report import Row, print_table

import hamiltonians as hm
import mctdh_sym as ms

STEPS = 30


def seconds(work):
    """The least CPU time of three runs, and the result."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def step_row(shape, orbitals, laser=False) -> Row:
    """Both grids take the same short steps from the same functions, in a trap that walls hardly touch."""
    square = " + ".join(f"{name}^2" for name in "xyz"[: len(shape)])
    field = [hm.Field("0.3*sin(t)", polarization="x")] * laser
    costs = []
    for kind in (hm.Walls, hm.Axis):
        grid = hm.Grid(*(kind(points, -7, 7) for points in shape))
        system = hm.Hamiltonian(grid, hm.Bosons(4, f"({square})/2"), hm.Contact(0.3), *field)
        functions = [f"x^{k}*exp(-({square})/2)" for k in range(orbitals)]
        state = ms.product_state(system, functions, [5 - orbitals] + [1] * (orbitals - 1))
        state = ms.propagate(system, state, [0, 0.02], tolerance=1e-4).state
        steps = STEPS if grid.size < 10**4 else 6

        def work(system=system, state=state, steps=steps):
            options = {"max_step": 1e-3, "tolerance": 1e-4, "error_estimate": False}
            return ms.propagate(system, state, [0.02, 0.02 + 1e-3 * steps], **options)

        cost, run = seconds(work)
        costs.append(1e3 * cost / (run.summary()["steps"] + run.summary()["rejected_steps"]))
    work = f"a step between walls, {' x '.join(map(str, shape))} points, M = {orbitals}" + ", laser" * laser
    return Row(work, "a Fourier grid", *costs, "ms", "0.5")


def condensate(points, half_width):
    """The CPU time of a quench of a trap, its start, and its end."""
    grid = hm.Grid(hm.Axis(points, -half_width, half_width))
    before, after = (
        hm.Hamiltonian(grid, hm.Bosons(1000, f"{w}*x^2/2"), hm.Contact(100 / 999)) for w in (1, 0.7)
    )
    start = ms.relax(before, 1).state
    cost, run = seconds(lambda: ms.propagate(after, start, [0, 2]))
    return cost, start, run.state


def split_step(start, steps):
    """The same quench by Strang's splitting, in plain NumPy."""
    axis, step = start.grid.x, 2 / steps
    kinetic, trap = np.exp(-0.5j * step * axis.wavenumbers**2), 0.35 * axis.coordinates**2
    psi = start.orbitals[0][0]
    for k in range(steps + 1):
        psi = np.fft.ifft(kinetic * np.fft.fft(psi)) if k else psi
        psi = psi * np.exp(
            -1j * step * (1 if 0 < k < steps else 0.5) * (trap + 100 / axis.spacing * abs(psi) ** 2)
        )
    return psi


def trap_row(half_width) -> Row:
    """The splitting doubles its steps until its state is within our default tolerance of ours."""
    ours, start, end = condensate(1536, half_width)
    for steps in 1000 * 2 ** np.arange(6):
        psi, orbital = split_step(start, steps), end.orbitals[0][0]
        overlap = np.vdot(psi, orbital)
        if (error := 1000**0.5 * np.linalg.norm(orbital - psi * overlap / abs(overlap))) < 2e-6:
            break
    theirs = seconds(lambda: split_step(start, steps))[0]
    work = f"a condensate in a trap, 1536 points within +-{half_width}"
    return Row(work, "plain split steps", ours, theirs, "s", note=f"{steps} of them, {error:.0e} from ours")


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        shapes = [(64,), (256,), (512,), (1024,), (2048,), (4096,), (64, 64), (256, 256), (32, 32, 32)]
        rows = [step_row(shape, orbitals) for shape in shapes for orbitals in (1, 3)]
        rows += [step_row((points,), 3, laser=True) for points in (256, 1024)]
        shorter, longer = (condensate(points, 20)[0] for points in (2048, 2304))
        rows.append(Row("a condensate in a trap, 2048 points", "2304 points", shorter, longer, "s", "1"))
        return [*rows, trap_row(20), trap_row(60)]


if __name__ == "__main__":
    print_table(measure())
