"""Import this first. Small cores are then spread, and go through files in many pieces."""

from mctdh_sym.fock import counting
from mctdh_sym.processes import LazyArray, Parts, parts

counting.LARGE_CORE = 50
parts.PIECE_BYTES = 16 * 23  # no multiple of an axis, or of a process's part

# The trap is harmonic, so after the kick <sum x> = N k sin(t), whatever the interaction (Kohn's theorem).
PARTICLES, KICK = 4, 0.4
JOB = f"""
parameters = {{ T = 0.5 }}
grid.x = {{ points = 32, min = -7, max = 7 }}
species.e = {{ statistics = "fermions", count = [2, 2], orbitals = 5, potential = "x^2/2" }}
interaction = [{{ pair = "0.5*exp(-r^2)" }}]
observables.X = "x"
stage = [
    {{ name = "ground", task = "relax" }},
    {{ name = "push", task = "kick", phase = "{KICK}*x" }},
    {{ name = "run", task = "propagate", time = "T", samples = 6, keep_states = 3 }},
]
"""


def forbid_gathering():
    def refuse(_array):
        raise AssertionError("a process was to hold a whole core")

    Parts.gathered = LazyArray.gathered = refuse
