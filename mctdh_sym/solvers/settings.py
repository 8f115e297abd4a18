"""What a stage is asked to do. Field names are the keys of a job file; values are checked on construction."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from hamiltonians.errors import InputError, native

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian

CERUTI_LUBICH = "ceruti-lubich"
RELAX_METHODS = ("minimize", "imaginary-time", CERUTI_LUBICH)
PROPAGATE_METHODS = ("adaptive", CERUTI_LUBICH)
ABSORBED = ("discarded", "counted")
DEFAULT_SAMPLES = 101
MAX_SAMPLES = 10_000_000
MAX_FIXED_STEPS = 1_000_000_000
SMALLEST_TOLERANCE = 1e-13


class DefaultTolerance(float):
    """A tolerance that the user did not ask for, and that may therefore give way to rounding."""


def _integer(value: object, key: str, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"expected a whole number {bounds}, got {value!r}", key)


def _positive(value: object, key: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"expected a positive, finite number, got {value!r}", key)


def _choice(value: object, key: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"expected one of {', '.join(map(repr, choices))}, got {value!r}", key)


def _tolerance(value: float) -> None:
    _positive(value, "tolerance")
    if not SMALLEST_TOLERANCE <= value < 1:
        raise InputError(
            f"expected at least {SMALLEST_TOLERANCE:g} and less than 1, got {value!r}", "tolerance"
        )


def _times(values: Any, key: str) -> np.ndarray:
    try:
        times = np.array(values, ndmin=1)
    except ValueError:
        times = np.array([None])
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise InputError("expected a list of finite real numbers", key)
    return times.astype(float)


def _whole(value: Any) -> Any:
    """A whole number that was computed as a float, as an int; anything else as it is."""
    value = native(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _tidy(record: Relax | Propagate | AutoOrbitals) -> None:
    """Take what a job file takes: choices in any letter case, and 2.0 for 2. Take NumPy's numbers too."""
    for item in fields(record):
        value = getattr(record, item.name)
        if isinstance(value, str):
            value = value.strip().lower()
        elif item.name != "times":
            value = _whole(value) if str(item.type).startswith("int") else native(value)
        object.__setattr__(record, item.name, value)


def _refuse_unused(task: Relax | Propagate, *names: str) -> None:
    """A setting that the method would ignore is an error, not a silent no-op."""
    for item in fields(task):
        if item.name in names and getattr(task, item.name) != item.default:
            raise InputError(f"has no meaning with method = {task.method!r}", item.name)


def _check_scheme(task: Relax | Propagate, duration: float | None) -> None:
    if task.method != CERUTI_LUBICH:
        for item in fields(task):
            if item.name in ("step", "core", "symmetrize_every") and getattr(task, item.name) != item.default:
                raise InputError(
                    f"needs method = {CERUTI_LUBICH!r}; method {task.method!r} chooses its own steps"
                    " to meet `tolerance`",
                    item.name,
                )
        return
    if task.step is None or duration is None:
        raise InputError(
            f"is needed with method = {CERUTI_LUBICH!r}", "step" if task.step is None else "time"
        )
    _positive(task.step, "step")
    if duration / task.step > MAX_FIXED_STEPS:
        raise InputError(
            f"gives {duration / task.step:.3g} steps; the limit is {MAX_FIXED_STEPS:.0e}", "step"
        )
    _choice(task.core, "core", ("packed", "dense"))
    _integer(task.symmetrize_every, "symmetrize_every", 0)
    if task.core == "packed" and task.symmetrize_every != 1:
        raise InputError("needs core = 'dense': a packed core cannot lose its symmetry", "symmetrize_every")


@dataclass(frozen=True)
class AutoOrbitals:
    """A basis that keeps the natural orbitals of occupation `threshold` or more, up to `max` of them."""

    threshold: float
    max: int

    def __post_init__(self) -> None:
        _tidy(self)
        _positive(self.threshold, "threshold")
        if not 1e-16 <= self.threshold < 1:
            raise InputError(
                f"expected an occupation from 1e-16 to below 1, got {self.threshold!r}", "threshold"
            )
        _integer(self.max, "max", 1)


OrbitalCount = int | AutoOrbitals


@dataclass(frozen=True)
class Relax:
    """Find an eigenstate of H(t = 0).

    Attributes:
        method: "minimize", "imaginary-time" or "ceruti-lubich".
        tolerance: the gradient residual |P (H - E) psi| at which to stop.
        state: 0 for the ground state, n for the n-th excited one.
        spin: the total spin S of the spin-1/2 species, or a mapping from their names.
        starts: how many seeded starts to try; the lowest result is kept. By default it suits the system.
        seed: of the random numbers in the starts.
        max_iterations: for each start.
        time: the imaginary time to cover; with "imaginary-time" it may be left out.
        samples: evenly spaced records, where there is a `time` (default 101).
        step, core, symmetrize_every: of the paper's scheme.
    """

    method: str = "minimize"
    tolerance: float = DefaultTolerance(1e-8)
    state: int = 0
    spin: float | Mapping[str, float] | None = None
    starts: int | None = None
    seed: int = 0
    max_iterations: int = 5000
    time: float | None = None
    samples: int | None = None
    step: float | None = None
    core: str = "packed"
    symmetrize_every: int = 1

    def __post_init__(self) -> None:
        _tidy(self)
        _choice(self.method, "method", RELAX_METHODS)
        _tolerance(self.tolerance)
        _integer(self.state, "state", 0, 100)
        if self.starts is not None:
            _integer(self.starts, "starts", 1, 1000)
        _integer(self.seed, "seed", 0)
        _integer(self.max_iterations, "max_iterations", 1)
        if self.time is not None:
            _positive(self.time, "time")
        if self.samples is not None:
            _integer(self.samples, "samples", 2, MAX_SAMPLES)
        _check_scheme(self, self.time)
        if self.method == "minimize":
            _refuse_unused(self, "time", "samples")
            return
        _refuse_unused(self, "state", "spin", "starts")
        if self.method == CERUTI_LUBICH:
            _refuse_unused(self, "tolerance", "max_iterations")
        elif self.time is None and self.samples is not None:
            raise InputError("needs a `time` to spread the records over", "samples")

    @property
    def times(self) -> np.ndarray:
        """The times of the records; empty where every iteration is recorded."""
        if self.time is None:
            return np.empty(0)
        return np.linspace(0.0, self.time, self.samples or DEFAULT_SAMPLES)


@dataclass(frozen=True, eq=False)
class Propagate:
    """Solve i psi' = H(t) psi from times[0] to times[-1].

    Attributes:
        times: ascending times of the records; a single number T means 101 times from 0 to T.
        method: "adaptive" or "ceruti-lubich".
        tolerance: the time-stepping error aimed at for the whole stage, in the norm of the state.
        max_step: the longest step allowed.
        breakpoints: times at which a step has to end.
        error_estimate: whether to record the residual |(1 - P) H psi| and its integral.
        step, core, symmetrize_every: of the paper's scheme.
        absorbed: "discarded" keeps the part of psi with no particle absorbed; "counted" keeps the others too.
    """

    times: np.ndarray
    method: str = "adaptive"
    tolerance: float = 1e-6
    max_step: float | None = None
    breakpoints: tuple[float, ...] = ()
    error_estimate: bool = True
    step: float | None = None
    core: str = "packed"
    symmetrize_every: int = 1
    absorbed: str = "discarded"

    def __post_init__(self) -> None:
        times = _times(self.times, "times")
        if np.ndim(self.times) == 0:
            _positive(float(times[0]), "time")
            times = np.linspace(0.0, times[0], DEFAULT_SAMPLES)
        if not 2 <= len(times) <= MAX_SAMPLES or (np.diff(times) <= 0).any():
            raise InputError(f"expected from 2 to {MAX_SAMPLES} strictly ascending times", "times")
        object.__setattr__(self, "times", times)
        object.__setattr__(
            self, "breakpoints", tuple(sorted(_times(self.breakpoints, "breakpoints").tolist()))
        )
        _tidy(self)
        _choice(self.method, "method", PROPAGATE_METHODS)
        _choice(self.absorbed, "absorbed", ABSORBED)
        _tolerance(self.tolerance)
        if self.max_step is not None:
            _positive(self.max_step, "max_step")
        if not isinstance(self.error_estimate, bool):
            raise InputError(f"expected true or false, got {self.error_estimate!r}", "error_estimate")
        _check_scheme(self, float(times[-1] - times[0]))
        if self.method == CERUTI_LUBICH:
            _refuse_unused(self, "tolerance", "max_step", "breakpoints")
            if self.absorbed == "counted":
                raise InputError(
                    "needs method = 'adaptive': the paper's scheme keeps the orbitals orthonormal,"
                    " which discards what was absorbed",
                    "absorbed",
                )


def most_orbitals(count: OrbitalCount) -> int:
    """The largest basis that a setting allows."""
    return count.max if isinstance(count, AutoOrbitals) else count


def check_orbitals(hamiltonian: Hamiltonian, orbitals: Any) -> tuple[OrbitalCount, ...]:
    """Return one setting a species, from a single setting, a sequence of them or a mapping by name."""
    names = [str(kind.name) for kind in hamiltonian.species]
    orbitals = native(orbitals)
    if isinstance(orbitals, Mapping):
        if set(orbitals) != set(names):
            raise InputError(f"expected an entry for each of {names}, got {list(orbitals)}", "orbitals")
        orbitals = [orbitals[name] for name in names]
    elif not isinstance(orbitals, list | tuple):
        orbitals = [orbitals] * len(names)
    if len(orbitals) != len(names):
        raise InputError(f"expected an entry for each of {names}, got {len(orbitals)}", "orbitals")
    orbitals = [_whole(count) for count in orbitals]
    for kind, count in zip(hamiltonian.species, orbitals, strict=True):
        key, most = f"species.{kind.name}.orbitals", most_orbitals(count)
        _integer(most, key, 1)
        if kind.sign < 0 and most < max(kind.counts):
            raise InputError(
                f"{max(kind.counts)} fermions of one spin need at least as many orbitals, got {most}", key
            )
        if most > hamiltonian.basis.size:
            raise InputError(
                f"{most} orbitals are more than the {hamiltonian.basis.size} {hamiltonian.basis.noun}", key
            )
    return tuple(count if isinstance(count, AutoOrbitals) else int(count) for count in orbitals)


def check_spins(hamiltonian: Hamiltonian, task: Relax, orbitals: Sequence[OrbitalCount]) -> dict[int, float]:
    """Return the total spin asked for, by index of the species."""
    if task.spin is None:
        return {}
    with_spin = {kind.name: s for s, kind in enumerate(hamiltonian.species) if len(kind.counts) == 2}
    wanted = task.spin if isinstance(task.spin, Mapping) else dict.fromkeys(with_spin, task.spin)
    if not wanted or not set(wanted) <= set(with_spin):
        raise InputError(f"applies to species with count = [up, down], here {list(with_spin)}", "spin")
    for name, spin in wanted.items():
        up, down = hamiltonian.species[with_spin[name]].counts
        unpaired = min(up + down, 2 * most_orbitals(orbitals[with_spin[name]]) - up - down)
        allowed = [twice / 2 for twice in range(abs(up - down), unpaired + 1, 2)]
        if isinstance(spin, bool) or spin not in allowed:
            raise InputError(
                f"[{up}, {down}] fermions in these orbitals can have a total spin of {allowed}, got {spin!r}",
                "spin",
            )
    return {with_spin[name]: float(spin) for name, spin in wanted.items()}


def check_task(hamiltonian: Hamiltonian, task: Relax | Propagate, orbitals: Sequence[OrbitalCount]) -> None:
    """Refuse a task that this system cannot do, before any work is done."""
    if not isinstance(task, Relax):
        return
    spins = check_spins(hamiltonian, task, orbitals)
    levels = 1
    for s, (kind, count) in enumerate(zip(hamiltonian.species, orbitals, strict=True)):
        m, n = most_orbitals(count), kind.particles
        if s in spins:  # Weyl's dimension formula
            twice = round(2 * spins[s])
            ways = math.comb(m + 1, (n - twice) // 2) * math.comb(m + 1, (n + twice) // 2 + 1)
            levels *= (twice + 1) * ways // (m + 1)
        else:
            levels *= math.prod(math.comb(m + k - 1 if kind.sign > 0 else m, k) for k in kind.counts)
    if task.state >= levels:
        raise InputError(
            f"these orbitals hold only {levels} state(s), numbered from 0; add orbitals", "state"
        )
