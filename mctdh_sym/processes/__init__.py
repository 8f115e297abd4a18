"""One calculation on several processes. All run the same solver in step; docs/mpi.md says what is shared."""

from mctdh_sym.processes.parts import LazyArray, Parts
from mctdh_sym.processes.team import ALONE, Team, spreading, working, working_as, world

__all__ = ["ALONE", "LazyArray", "Parts", "Team", "spreading", "working", "working_as", "world"]
