"""The cost of a step with spin 1, and a spinor condensate beside the split-step code pygpe."""

import importlib.util
import time
import warnings
from functools import partial

import numpy as np
from grids import seconds
from report import Row, print_table

import hamiltonians as hm
import mctdh_sym as ms

SPINS = "(Sx1*Sx2 + Sy1*Sy2 + Sz1*Sz2)"
ATOMS, C0, C2, ZEEMAN, DURATION = 1001, 0.03, -0.003, 0.1, 2.0


def step_row(shape, orbitals) -> Row:
    """Both gases take the same short steps; all three components are filled."""
    square = " + ".join(f"{name}^2" for name in "xyz"[: len(shape)])
    grid, costs = hm.Grid(*(hm.Axis(points, -7, 7) for points in shape)), []
    for spin in (1, 0):
        atoms = hm.Bosons(4, f"({square})/2" + " + 0.3*Sz^2" * spin, spin=spin)
        system = hm.Hamiltonian(grid, atoms, hm.Contact("0.3" + f" - 0.05*{SPINS}" * spin))
        functions = [f"x^{k}*exp(-({square})/2)" for k in range(orbitals)]
        functions = [[f"0.3*{f}", f, f"0.5*i*{f}"] if spin else f for f in functions]
        state = ms.product_state(system, functions, [5 - orbitals] + [1] * (orbitals - 1))
        state = ms.propagate(system, state, [0, 0.02], tolerance=1e-4).state
        options, totals = {"max_step": 1e-3, "tolerance": 1e-4, "error_estimate": False}, []
        for count in (2, 100 if grid.size < 10**3 else 16):  # the difference leaves the set-up out
            cost, run = seconds(partial(ms.propagate, system, state, [0.02, 0.02 + 1e-3 * count], **options))
            totals.append((1e3 * cost, run.summary()["steps"] + run.summary()["rejected_steps"]))
        costs.append(float(np.divide(*np.subtract(totals[1], totals[0]))))
    work = f"a step with spin 1, {' x '.join(map(str, shape))} points, M = {orbitals}"
    return Row(work, "no spin", *costs, "ms", "0.25")


def split_steps(grid, start, steps):
    """The CPU time of pygpe, and its normalised spinor."""
    import pygpe.spinone as gpe

    spacings = tuple(axis.spacing for axis in grid.axes)
    wave = gpe.SpinOneWavefunction(gpe.Grid(grid.shape, spacings))
    wave.set_wavefunction(*(start.reshape(3, *grid.shape) * ((ATOMS - 1) / grid.cell_volume) ** 0.5))
    trap = sum(x**2 for x in grid.coordinates) / 2
    settings = {"c0": C0, "c2": C2, "p": 0.0, "q": ZEEMAN, "trap": trap, "dt": DURATION / steps}
    clock = time.process_time()
    wave.fft()
    for _ in range(steps):
        gpe.step_wavefunction(wave, settings)
    wave.ifft()
    end = np.ravel([wave.plus_component, wave.zero_component, wave.minus_component])
    return time.process_time() - clock, end / np.linalg.norm(end)


def distance(first, second):
    """Of two normalised spinors, but for a phase."""
    overlap = np.vdot(first, second)
    return np.linalg.norm(first * overlap / abs(overlap) - second)


def peer_rows(points=64):
    """A displaced cloud in 2D, whose spins mix. pygpe gets the step with which it reaches our error."""
    grid = hm.Grid(*[hm.Axis(points, -8, 8)] * 2)
    atoms = hm.Bosons(ATOMS, f"(x^2 + y^2)/2 + {ZEEMAN}*Sz^2", spin=1)
    system = hm.Hamiltonian(grid, atoms, hm.Contact(f"{C0} + {C2}*{SPINS}"))
    cloud = "exp(-((x - 0.5)^2 + y^2)/4)"
    state = ms.product_state(system, [[f"0.3*{cloud}", cloud, f"0.2*i*x*{cloud}"]])

    def ours(tolerance):
        run = ms.propagate(system, state, [0, DURATION], tolerance=tolerance, error_estimate=False)
        return run.state.orbitals[0][0]

    converged, start = ours(1e-9), state.orbitals[0][0] + 0j
    coarse = distance(split_steps(grid, start, 400)[1], converged)
    for tolerance in (0.3, 1e-2, 1e-3):
        cost, end = seconds(partial(ours, tolerance))
        error = distance(end, converged)
        theirs, end = split_steps(grid, start, round(400 * (coarse / error) ** 0.5))  # it is of second order
        note = f"errors {error:.1e} and {distance(end, converged):.1e}"
        yield Row(f"spin-1 condensate, {points} x {points} points", "pygpe", cost, theirs, "s", "1", note)


def measure() -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a contact interaction in 2D
        rows = [step_row(*case) for case in [((128,), 1), ((128,), 4), ((64, 64), 1), ((64, 64), 4)]]
        return rows + list(peer_rows() if importlib.util.find_spec("pygpe") else ())


if __name__ == "__main__":
    print_table(measure())
