"""Import this first. Small cores are then spread, and go through files in many pieces."""

from mctdh_sym.fock import counting
from mctdh_sym.processes import LazyArray, Parts, parts

counting.LARGE_CORE = 50
parts.PIECE_BYTES = 16 * 23  # no multiple of an axis, or of a process's part

# The trap is harmonic, so after the kick <sum x> = N k sin(t), whatever the interaction (Kohn's theorem).
_SYSTEM = """
parameters = { T = 0.5 }
grid.x = { points = 32, min = -7, max = 7 }
species.e = { statistics = "fermions", count = [2, 2], orbitals = 5, potential = "x^2/2" }
interaction = [{ pair = "0.5*exp(-r^2)" }]
observables.X = "x"
"""
# The error estimate would take most of the exchanges.
_RUN = '{name = "run", task = "propagate", time = "T", samples = 6, keep_states = 3, error_estimate = false}'
JOB = f"""{_SYSTEM}
stage = [{{ name = "ground", task = "relax" }}, {{ name = "push", task = "kick", phase = "0.4*x" }}, {_RUN}]
"""
LAST_STAGE = f"""{_SYSTEM}
initial = {{ file = "whole.h5", stage = "push" }}
stage = [{_RUN}]
"""


def forbid_gathering():
    def refuse(_array):
        raise AssertionError("a process was to hold a whole core")

    Parts.gathered = LazyArray.gathered = refuse
