"""Errors on their way from one process to the others."""

from __future__ import annotations

import io
import pickle
import traceback
from contextlib import suppress
from dataclasses import dataclass

from mctdh_sym.launcher import SWITCH

CURES = (
    "Every process must make the same calls with the same arguments. Look for a call that only some make, and"
    " for unseeded random numbers in a callable. On several nodes, use one kind of processor and one"
    f" installation. To give each process a calculation of its own, set {SWITCH}=0"
)


class OutOfStepError(RuntimeError):
    """The processes are no longer doing the same."""


class Elsewhere(Exception):
    """The traceback of an error in another process, as the cause of its copy in this one."""


class Halted(BaseException):
    """Carries an error to the end of `Team.together`, past any handler that only some processes would run."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


@dataclass(frozen=True)
class Fault:
    """An error in a form that can be sent. `headline` is its type and message."""

    headline: str
    trace: str
    pickled: bytes

    @classmethod
    def of(cls, error: BaseException) -> Fault:
        pickled = b""
        with suppress(Exception):  # a user's own class, or arguments, that do not survive it
            pickler = pickle.Pickler(attempt := io.BytesIO())
            pickler.dispatch_table = {}  # Dask registers reducers that follow the chain of causes, in circles
            pickler.dump(error)
            pickle.loads(attempt.getvalue())
            pickled = attempt.getvalue()
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)), pickled)

    def copy(self, rank: int) -> BaseException:
        """The error that process `rank` had."""
        error: BaseException = pickle.loads(self.pickled) if self.pickled else RuntimeError(self.headline)
        error.__cause__ = Elsewhere(f"in process {rank}\n{self.trace}")
        error.add_note(f"This happened in process {rank}.")
        return error
