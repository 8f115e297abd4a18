"""What the rest of the program asks of a task. The tasks themselves are in `tasks`.

A task's file is read to check a job, so it imports the solvers inside the methods that need them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from hamiltonians import Hamiltonian, Species
from hamiltonians.errors import InputError
from mctdh_sym.solvers.methods import CERUTI_LUBICH, METHODS, SCHEME_OPTIONS, Copies, Method, methods_of
from mctdh_sym.solvers.options import SMALLEST_TOLERANCE, Options
from mctdh_sym.solvers.protocol import Monitor, Outcome, Snapshot
from mctdh_sym.solvers.settings import OrbitalCount, has_closed

if TYPE_CHECKING:
    from hamiltonians.interfaces.basis import Basis
    from mctdh_sym.state import State

_TOLERANCE_FACTOR = 100
_STEP_FACTOR = 4  # for a scheme of first order, the change is then 3/4 of the error


@dataclass(frozen=True)
class Work:
    """What a task is run on.

    Attributes:
        initial: the state that the stage begins with, also when it is resumed.
        resume: a snapshot that `monitor` was offered by an earlier run of the same work.
        origin: psi(0) of the autocorrelation, if that is not `initial`.
    """

    hamiltonian: Hamiltonian
    orbitals: Sequence[OrbitalCount]
    initial: State | None
    observables: Mapping[str, Any] = field(default_factory=dict)
    monitor: Monitor = field(default_factory=Monitor)
    resume: Snapshot | None = None
    origin: State | None = None


class Task(Options):
    """A frozen dataclass of `option` fields, which are the keys of its [[stage]] table."""

    name: ClassVar[str]
    further_keys: ClassVar[Mapping[str, str]] = {}  # of the table, with how each is written
    needs_state: ClassVar[bool] = True
    real_time: ClassVar[bool] = False  # if not, it sees H(0) alone
    keeps_real: ClassVar[bool] = False  # whether a real Hamiltonian means real arithmetic
    keeps_symmetry: ClassVar[bool] = True  # if not, the basis may leave out no functions for their symmetry
    times: np.ndarray = np.empty(0)  # of the records, where they are known beforehand

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """The task of a verb, whose arguments include the options by name."""
        return cls(**{item.name: arguments[item.name] for item in fields(cls)})

    @classmethod
    def from_table(cls, keys: dict[str, Any], faulty: set[str]) -> Self:
        """The task of the sound keys of a table. The `faulty` ones have been reported."""
        return cls(**keys)

    @classmethod
    def with_defaults(
        cls, basis: Basis, species: Sequence[Species], keys: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The keys of a table or a verb, with those that the system has its own defaults for."""
        return dict(keys)

    def run(self, work: Work) -> Outcome:
        raise NotImplementedError

    def describe(self) -> str:
        """For `mctdh-sym check`."""
        return ", ".join([self.name, *(f"{key} = {getattr(self, key)}" for key in self.changed())])

    def check(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> None:
        """Refuse what this system cannot do, before any work is done."""

    def check_functions(self, basis: Basis) -> None:
        """Refuse an option that is a function with unusable values."""

    def tighter(self, summary: Mapping[str, Any]) -> Self:
        """The task for a convergence check, given the summary of its own run."""
        return self

    def solved_by(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> Method:
        """The method that does the work here."""
        return Method("", "", Copies(6, 0, 8))

    def spreads(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> bool:
        """Whether a large core can be spread over processes."""
        return self.solved_by(hamiltonian, orbitals).spreads and not self.dense

    @property
    def method_name(self) -> str | None:
        return None

    @property
    def levels(self) -> int:
        """How many cores are held for each of the method's."""
        return 1

    @property
    def dense(self) -> bool:
        """Whether the core is held without its symmetry."""
        return False


class Evolution(Task):
    """A task that moves a state, in real or imaginary time, by one of the `METHODS`."""

    further_keys: ClassVar[Mapping[str, str]] = {"orbitals": "orbitals", "keep_states": "whole"}
    method: str
    tolerance: float
    step: float | None
    core: str
    error_estimate: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        methods = methods_of(self.name)
        method = methods[self.method]
        # An option that the method would ignore is an error, not a silent no-op.
        unused = [key for key in self.changed() if key not in ("method", *method.options[self.name])]
        for key in (key for key in unused if key in SCHEME_OPTIONS):
            raise InputError(
                f"needs method = {CERUTI_LUBICH!r}; method {self.method!r} chooses its own steps"
                " to meet `tolerance`",
                key,
            )
        if method.check:
            method.check(self)
        for key in unused:
            raise InputError(f"has no meaning with method = {self.method!r}", key)

    def check(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> None:
        if has_closed(hamiltonian.species) and not methods_of(self.name)[self.method].closes:
            raise InputError(
                f"{self.method!r} takes all rotations of the orbitals as free, and knows no closed ones;"
                " use the default method",
                "method",
            )

    def solved_by(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> Method:
        special = (
            m
            for m in METHODS
            if m.name == self.method and m.applies and m.applies(hamiltonian, self, orbitals)
            if m.closes or not has_closed(hamiltonian.species)
        )
        return next(special, methods_of(self.name)[self.method])

    def describe(self) -> str:
        shown = ("method", "tolerance" if self.step is None else "step", *self.changed())
        keys = (item.name for item in fields(self) if item.name in shown)
        return ", ".join([self.name, *(f"{key} = {getattr(self, key)}" for key in keys)])

    def tighter(self, summary: Mapping[str, Any]) -> Self:
        if self.step is not None:
            return replace(self, **{"step": self.step / _STEP_FACTOR})
        # A solver often does better than it was asked to. A lower tolerance alone could then repeat the very
        # same steps, and the two runs would agree however wrong they are.
        tolerance = max(self.tolerance / _TOLERANCE_FACTOR, SMALLEST_TOLERANCE)
        return replace(self, **self._beyond(summary, tolerance))

    def _beyond(self, summary: Mapping[str, Any], tolerance: float) -> dict[str, float]:
        """Options that ask for this tolerance, and for more than the run of this summary gave."""
        raise NotImplementedError

    @property
    def method_name(self) -> str:
        return self.method

    @property
    def dense(self) -> bool:
        return self.core == "dense"

    @property
    def counted(self) -> bool:
        """Whether absorbed particles are counted."""
        return False
