"""What a step on a sphere costs: against the radial points, and for the harmonics of neon.

Neon runs only a stretch about the peak of its pulse's envelope; the whole is an extrapolation.
"""

import math
import resource
import time
from contextlib import suppress

from process_cost import warm_seconds
from report import Row, print_table
from threadpoolctl import threadpool_limits

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.solvers.operations import transfer
from mctdh_sym.solvers.protocol import Monitor
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate

SHELLS = ["1s", "2s", "2p", "3d"]
OMEGA = hm.nm_to_frequency(800)
DURATION = 3 * 2 * math.pi / OMEGA


def _atom(sphere: hm.Sphere, charge: int, pulse: str, **options: int) -> hm.Hamiltonian:
    electrons = hm.Fermions((charge // 2, charge // 2), potential=f"-{charge}/r", charge=-1, **options)
    return hm.Hamiltonian(sphere, electrons, hm.Pair("1/r"), hm.Field(pulse, polarization="z"))


def _helium_step(radius: float) -> tuple[float, int]:
    """The CPU seconds of a step, and the radial points."""
    system = _atom(hm.Sphere(radius, 5, mmax=1), 2, "sin2_pulse(t, 0.16, 1, 9)")
    ground = ms.relax(system, 5).state
    seconds, run = warm_seconds(lambda: ms.propagate(system, ground, [0, 2], tolerance=1e-3, max_step=0.1), 2)
    return seconds / run.summary()["steps"], len(ground.density())


def radial_points() -> list[Row]:
    (few, small), (many, large) = _helium_step(30), _helium_step(390)
    note = f"{large} and {small} points; linear is a ratio of 1 or more"
    return [
        Row(
            "helium, a step for each radial point",
            "the usual mesh",
            1e6 * many / large,
            1e6 * few / small,
            "us",
            "1",
            note,
        )
    ]


class _Stopwatch(Monitor):
    """Notes the time and the CPU time after each step, and ends the stage after a stretch."""

    def __init__(self, stretch: float) -> None:
        self._stretch, self.marks = stretch, list[tuple[float, float]]()

    def step(self, fraction: float, snapshot: object) -> None:
        self.marks.append((fraction * DURATION, time.process_time()))
        if fraction * DURATION > self._stretch:
            raise TimeoutError


def neon(lmax: int = 40, stretch: float = 1.5, tolerance: float = 1e-3) -> list[Row]:
    """The ground state is put where the vector potential is largest and the field is 0."""
    amplitude = hm.intensity_to_field(4e14) / OMEGA
    pulse = f"sin2_pulse(t, {amplitude}, {OMEGA}, {DURATION}, {-DURATION / 2}, {-math.pi / 2})"
    system = _atom(hm.Sphere(40, lmax, scaling=True), 10, pulse, closed=1, frozen=1)
    ground = ms.relax(_atom(hm.Sphere(40, 2, scaling=True), 10, "0", closed=1, frozen=1), SHELLS).state
    watch, task = _Stopwatch(stretch), Propagate(DURATION, tolerance=tolerance, **system.basis.defaults)
    with threadpool_limits(1), suppress(TimeoutError):
        solve(system, task, SHELLS, transfer(ground, system)[0], monitor=watch)
    (t0, start), (t1, end) = watch.marks[len(watch.marks) // 2], watch.marks[-1]
    steps, peak = (
        len(watch.marks) - 1 - len(watch.marks) // 2,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    note = f"extrapolated from {steps} steps of {(t1 - t0) / steps:.3f}, at {(end - start) / steps:.2f} s"
    return [
        Row(
            f"neon's harmonics, lmax = {lmax}, tolerance {tolerance:g}",
            "an hour",
            (end - start) / (t1 - t0) * DURATION,
            3600,
            "s",
            "1",
            note,
        ),
        Row("the same, peak memory", "2 GB", peak / 1e3, 2000, "MB", "1"),
    ]


def measure() -> list[Row]:
    return neon(stretch=2.0, tolerance=1e-2) + neon() + radial_points()


if __name__ == "__main__":
    print_table(measure())
