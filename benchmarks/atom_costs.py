"""What a step on a sphere costs, against the radial points. `neon_harmonics.py` runs a whole pulse."""

from process_cost import warm_seconds
from report import Row, print_table

import hamiltonians as hm
import mctdh_sym as ms


def _helium_step(radius: float) -> tuple[float, int]:
    """The CPU seconds of a step, and the radial points."""
    electrons = hm.Fermions((1, 1), potential="-2/r", charge=-1)
    pulse = hm.Field("sin2_pulse(t, 0.16, 1, 9)", polarization="z")
    system = hm.Hamiltonian(hm.Sphere(radius, 5, mmax=1), electrons, hm.Pair("1/r"), pulse)
    ground = ms.relax(system, 5).state
    seconds, run = warm_seconds(lambda: ms.propagate(system, ground, [0, 2], tolerance=1e-3, max_step=0.1), 2)
    return seconds / run.summary()["steps"], len(ground.density())


def measure() -> list[Row]:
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


if __name__ == "__main__":
    print_table(measure())
