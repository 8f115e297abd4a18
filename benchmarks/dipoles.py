"""A step of a dipolar condensate on 64^3 points beside one with a smooth pair function, and its memory."""

import resource
import time

from report import Row, print_table

import hamiltonians as hm
import mctdh_sym as ms

GRID = hm.Grid(*[hm.Axis(64, -8, 8)] * 3)
START = "exp(-(x^2 + y^2)/1.6 - z^2/2.6)"
STEPS, STEP, ROUNDS = 4, 1e-3, 2


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def prepared(interaction):
    gas = hm.Hamiltonian(GRID, hm.Bosons(100, "(x^2 + y^2 + z^2)/2"), interaction)
    return gas, ms.product_state(gas, [START]), timed(lambda: gas.pairs)[1]


def seconds_per_step(gas, state):
    """The difference of a longer and a shorter run, which leaves out what a stage does once."""

    def run(steps):
        stage, seconds = timed(lambda: ms.propagate(gas, state, [0, steps * STEP], max_step=STEP, threads=1))
        return stage.summary()["steps"], seconds

    (few, short), (many, long) = run(1), run(1 + STEPS)
    return (long - short) / (many - few)


def measure() -> list[Row]:
    systems = [prepared(hm.Dipolar(0.02)), prepared(hm.Pair("0.02*exp(-r^2)"))]
    for gas, state, _ in systems:  # makes the plans, and the kernel of the error estimate
        ms.propagate(gas, state, [0, STEP], threads=1)
    rounds = [[seconds_per_step(gas, state) for gas, state, _ in systems] for _ in range(ROUNDS)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return [
        Row("a dipolar step on 64^3", "exp(-r^2)", ours, theirs, "s", ">= 0.67"),
        Row("setting that interaction up", "exp(-r^2)", systems[0][2], systems[1][2], "s"),
        Row("peak memory of the process, with both", "the limit", peak, 2, "GB", ">= 1"),
    ]


if __name__ == "__main__":
    print_table(measure())
