"""One calculation on several processes. All run the same solver in step; docs/mpi.md says what is shared."""

from mctdh_sym.processes.faults import OutOfStepError
from mctdh_sym.processes.interface import Team
from mctdh_sym.processes.parts import LazyArray, Parts, by_first
from mctdh_sym.processes.team import ALONE, in_company, jointly, spreading, working, working_as, world

__all__ = [
    "ALONE",
    "LazyArray",
    "OutOfStepError",
    "Parts",
    "Team",
    "by_first",
    "in_company",
    "jointly",
    "spreading",
    "working",
    "working_as",
    "world",
]
