"""The task `propagate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hamiltonians import Hamiltonian, Species
from hamiltonians.errors import InputError, blame
from hamiltonians.interfaces.basis import Basis
from mctdh_sym.solvers.detection import Photoelectrons, require_detection
from mctdh_sym.solvers.methods import CERUTI_LUBICH, CORES, methods_of
from mctdh_sym.solvers.options import (
    choice,
    option,
    require_positive,
    require_switch,
    require_tolerance,
)
from mctdh_sym.solvers.protocol import Outcome
from mctdh_sym.solvers.settings import DEFAULT_SAMPLES, MAX_SAMPLES, OrbitalCount, has_closed
from mctdh_sym.solvers.task import Evolution, Work

_LOOSEST = 1e-6  # of the tolerances that a convergence check runs with


@dataclass(frozen=True, eq=False)
class Propagate(Evolution):
    """Solve i psi' = H(t) psi from times[0] to times[-1]. The verb `propagate` describes the options."""

    name = "propagate"
    further_keys: ClassVar[Mapping[str, str]] = {
        **Evolution.further_keys,
        "time": "number",
        "samples": "whole",
    }
    real_time = True

    times: np.ndarray = option("list")
    method: str = choice(*methods_of(name))
    tolerance: float = option("number", 1e-6, require_tolerance)
    max_step: float | None = option("number", None, require_positive)
    breakpoints: tuple[float, ...] = option("numbers", ())
    error_estimate: bool = option("switch", True, require_switch)
    step: float | None = option("number", None)
    core: str = option(CORES, CORES[0])
    symmetrize_every: int = option("whole", 1)
    absorbed: str = choice("discarded", "counted")
    photoelectrons: Photoelectrons | bool = option("detection", False, require_detection)

    def __post_init__(self) -> None:
        times = _times(self.times, "times")
        if np.ndim(self.times) == 0:
            require_positive(float(times[0]), "time")
            times = np.linspace(0.0, times[0], DEFAULT_SAMPLES)
        if not 2 <= len(times) <= MAX_SAMPLES or (np.diff(times) <= 0).any():
            raise InputError(f"expected from 2 to {MAX_SAMPLES} strictly ascending times", "times")
        object.__setattr__(self, "times", times)
        object.__setattr__(
            self, "breakpoints", tuple(sorted(_times(self.breakpoints, "breakpoints").tolist()))
        )
        super().__post_init__()

    @classmethod
    def from_table(cls, keys: dict[str, Any], faulty: set[str]) -> Self:
        if "times" in keys:
            for key in keys.keys() & {"time", "samples"}:
                raise InputError("cannot be given together with `times`", key)
            if keys["times"][:1] != (0,):
                raise InputError("has to start at 0, where the stage's clock starts", "times")
        else:
            if "time" not in keys and not faulty & {"time", "times"}:
                raise InputError("is missing: how long is the propagation?", "time")
            # Where the time is at fault, any other lets the remaining keys be checked.
            time, samples = keys.pop("time", 1.0), keys.pop("samples", DEFAULT_SAMPLES)
            if time <= 0:
                raise InputError(f"expected a positive number, got {time:g}", "time")
            if not 2 <= samples <= MAX_SAMPLES:
                raise InputError(f"expected a whole number from 2 to {MAX_SAMPLES}, got {samples}", "samples")
            keys["times"] = np.linspace(0.0, time, samples)
        return cls(**keys)

    @classmethod
    def with_defaults(
        cls, basis: Basis, species: Sequence[Species], keys: Mapping[str, Any]
    ) -> dict[str, Any]:
        defaults = {"absorbed": cls.absorbed, "error_estimate": cls.error_estimate, **basis.defaults}
        if has_closed(species):
            defaults["error_estimate"] = False
        if str(keys.get("method")).strip().lower() == CERUTI_LUBICH:
            defaults["absorbed"] = cls.absorbed
        return {**keys, **{key: value for key, value in defaults.items() if keys.get(key) is None}}

    def check(self, hamiltonian: Hamiltonian, orbitals: Sequence[OrbitalCount]) -> None:
        super().check(hamiltonian, orbitals)
        if self.error_estimate and has_closed(hamiltonian.species):
            raise InputError(
                "is not available with closed orbitals, whose correlation is left out on purpose; compare"
                " with a run in which fewer are closed",
                "error_estimate",
            )
        if hamiltonian.cavity and any(kind.frozen for kind in hamiltonian.species):
            raise InputError("frozen orbitals cannot be combined with a cavity; leave them closed", "cavity")
        laser, periodic = hamiltonian._laser, np.array(hamiltonian.basis.periodic)
        on_ring = laser is not None and any(direction[periodic].any() for _, direction in laser.parts)
        if on_ring and any(kind.frozen and kind.charge for kind in hamiltonian.species):
            raise InputError(
                "frozen orbitals cannot follow a field along a periodic axis, which has no phase exp(iqA.x);"
                " leave them closed, with frozen = 0"
            )
        if self.photoelectrons:
            hamiltonian.basis.reach()
            if len(hamiltonian.species) > 1 or not self.counted:
                raise InputError('needs a single species, and absorbed = "counted"', "photoelectrons")
            with blame("photoelectrons"):  # a trial, which refuses what they cannot leave
                no_field, one = np.zeros(hamiltonian.basis.size), np.ones(1)
                hamiltonian.one_body[0].detector(no_field, one, one, (self.times[0], self.times[-1]), False)

    @property
    def counted(self) -> bool:
        return self.absorbed == "counted"

    def run(self, work: Work) -> Outcome:
        from mctdh_sym.solvers import outside, stage
        from mctdh_sym.solvers.resolution import gauge_warnings
        from mctdh_sym.solvers.system import System
        from mctdh_sym.state import handed_over, in_gauge

        if work.initial is None:
            raise InputError("there is no state to propagate; relax first, or give an initial state", "task")
        state, handover = handed_over(work.initial, work.hamiltonian, float(self.times[0]))
        origin = work.origin and in_gauge(handed_over(work.origin, work.hamiltonian, 0.0)[0], handover.gauge)
        warnings = [*handover.warnings, *gauge_warnings(work.initial, state)]
        state = outside.starting_state(state.working(), self.counted, warnings).changed(
            escaped=work.initial.escaped
        )
        system = System(handover.hamiltonian, self.counted)
        outcome = stage.evolve(system, self, state, replace(work, origin=origin))
        return replace(outcome, warnings=(*warnings, *outcome.warnings))

    def describe(self) -> str:
        span = f"{self.name} to t = {self.times[-1]:g} in {len(self.times)} samples"
        return span + super().describe().removeprefix(self.name)

    def _beyond(self, summary: Mapping[str, Any], tolerance: float) -> dict[str, float]:
        mean_step = (self.times[-1] - self.times[0]) / max(summary["steps"], 1)
        return {"tolerance": min(tolerance, _LOOSEST), "max_step": float(mean_step) / 2}


def _times(values: Any, key: str) -> np.ndarray:
    try:
        times = np.array(values, ndmin=1)
    except ValueError:
        times = np.array([None])
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise InputError("expected a list of finite real numbers", key)
    return times.astype(float)
