"""What a step on a sphere costs: against the radial points, and for the harmonics of neon.

Neon runs only a stretch about the peak of its pulse's envelope; the whole is an extrapolation.
"""

import math
import resource
import time
import warnings

from process_cost import warm_seconds
from report import Row, print_table

import hamiltonians as hm
import mctdh_sym as ms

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
    return [Row("helium, a step for each radial point", "the usual mesh", 1e6 * many / large, 1e6 * few / small, "us", "1", note)]


def measure() -> list[Row]:
    return radial_points()


if __name__ == "__main__":
    print_table(measure())
