"""The tasks that a stage can have, one a file."""

from __future__ import annotations

from mctdh_sym.solvers.task import Task
from mctdh_sym.solvers.tasks.apply import Apply
from mctdh_sym.solvers.tasks.kick import Kick
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax
from mctdh_sym.solvers.tasks.response import Response

TASKS: dict[str, type[Task]] = {task.name: task for task in (Relax, Propagate, Kick, Apply, Response)}
