"""A step of a dipolar condensate on 64^3 points beside one with a smooth pair function, and its memory."""

import resource
import time

import numpy as np
from report import Row, print_table
from threadpoolctl import threadpool_limits

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.solvers.protocol import Monitor
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.propagate import Propagate

GRID = hm.Grid(*[hm.Axis(64, -8, 8)] * 3)
START = "exp(-(x^2 + y^2)/1.6 - z^2/2.6)"


class Clock(Monitor):
    def __init__(self):
        self.times = []

    def step(self, fraction, snapshot):
        self.times.append(time.process_time())


def seconds(interaction):
    """Those for setting the interaction up, and the median of the default steps with the error estimate."""
    gas, clock = hm.Hamiltonian(GRID, hm.Bosons(100, "(x^2 + y^2 + z^2)/2"), interaction), Clock()
    start = time.process_time()
    _ = gas.pairs
    setting_up = time.process_time() - start
    solve(gas, Propagate(np.array([0, 1e-3])), 1, ms.product_state(gas, [START]), monitor=clock)
    return setting_up, np.median(np.diff(clock.times))


def measure() -> list[Row]:
    with threadpool_limits(1):
        ours = seconds(hm.Dipolar(0.02))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        theirs = seconds(hm.Pair("0.02*exp(-r^2)"))
    return [
        Row("a dipolar step on 64^3", "exp(-r^2)", ours[1], theirs[1], "s", ">= 0.67"),
        Row("setting that interaction up", "exp(-r^2)", ours[0], theirs[0], "s"),
        Row("peak memory of the process until then", "the limit", peak, 2, "GB", ">= 1"),
    ]


if __name__ == "__main__":
    print_table(measure())
