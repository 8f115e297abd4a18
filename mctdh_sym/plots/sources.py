"""Which stage and which state of each result a plot or a table is about."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamiltonians.errors import InputError, real_number
from mctdh_sym.results.result import Result, StageResult
from mctdh_sym.state import State

Item = Result | StageResult | State
Results = Item | Sequence[Item] | Mapping[str, Item]

SAMPLED = ("relax", "propagate")
RESPONSE = ("response",)
PROPAGATED = ("propagate",)


@dataclass(frozen=True)
class Source:
    """A stage or a bare state, with its name in a legend and the time that was asked for."""

    label: str
    item: StageResult | State
    wanted: float | None = None

    @property
    def stage(self) -> StageResult:
        if isinstance(self.item, State):
            raise InputError("this needs a result or one of its stages, and got a state", "results")
        return self.item

    @property
    def propagated(self) -> bool:
        return not isinstance(self.item, State) and self.item.task == "propagate"

    @property
    def state(self) -> State:
        return self._chosen[1]

    @property
    def time(self) -> float:
        """The time at which the Hamiltonian belongs to `state`; only a propagation's clock runs."""
        return self._chosen[0] if self.propagated else 0.0

    @property
    def moment(self) -> str:
        """The time of the state, for a title."""
        units = self.state.basis.units if self.propagated else None
        return f"t = {self.time:.6g}{f' {units.time}' if units else ''}" if self.propagated else ""

    @property
    def momentum_shift(self) -> bool:
        """Whether canonical and kinetic momenta differ: a vector potential is on, in the velocity gauge."""
        if self.state.gauge is not None:
            return bool(abs(self.state.gauge.shifts).max() > 1e-6)
        hamiltonian = None if isinstance(self.item, State) else self.item.hamiltonian
        return hamiltonian is not None and any(
            abs(h.shift(self.time)).max() > 1e-6 for h in hamiltonian.one_body
        )

    @cached_property
    def _chosen(self) -> tuple[float, State]:
        if self.wanted is None:
            return (0.0, self.item) if isinstance(self.item, State) else (self.item.time, self.item.state)
        stage, wanted = self.stage, real_number(self.wanted, "time")
        times = np.append(stage.state_times, stage.time)
        index = int(np.argmin(abs(times - wanted)))
        gap = abs(times[index] - wanted)
        if gap > 1e-5 * abs(wanted) and not times.min() <= wanted <= times.max():
            kept = f"from t = {times.min():.6g} to" if np.ptp(times) else "only at t ="
            reason = f"stage {stage.name!r} kept its state {kept} {times.max():.6g}; see its `keep_states`"
            raise InputError(reason, "time")
        if gap > 1e-5 * abs(wanted):
            message = f"no state was kept at t = {wanted:g}; taking the nearest, at t = {times[index]:.6g}"
            warnings.warn(message, stacklevel=2)
        return float(times[index]), stage.states[index] if index < len(times) - 1 else stage.state


def sources(
    results: Results, stage: str | None = None, tasks: Sequence[str] = (), time: float | None = None
) -> list[Source]:
    """A source for each result: the named stage or else the last, among those of `tasks` if it is given."""
    if isinstance(results, Item):
        named: list[tuple[str, Item]] = [("", results)]
    elif isinstance(results, Mapping):
        named = [(str(label), item) for label, item in results.items()]
    elif isinstance(results, list | tuple):
        named = list(zip(_labels(results), results, strict=True))
    else:
        named = []
    if not named or not all(isinstance(item, Item) for _, item in named):
        raise InputError("expected a result, a stage or a state, or a list or dict of them", "results")
    return [Source(label, _stage_of(item, stage, tasks), time) for label, item in named]


def only(found: list[Source], what: str) -> Source:
    if len(found) > 1:
        raise InputError(f"{what} shows one result, and got {len(found)}", "results")
    return found[0]


def names_in(stage: StageResult, quantity: str, chosen: str | None, key: str = "species") -> list[str]:
    """The species or observables for which a quantity was recorded, or the chosen one of them."""
    names = [path[1] for path in stage.series_names if path[0] == quantity]
    if not names:
        raise InputError(f"stage {stage.name!r} has recorded no {quantity}", "stage")
    if chosen is not None and chosen not in names:
        raise InputError(f"expected one of {', '.join(map(repr, names))}, got {chosen!r}", key)
    return names if chosen is None else [chosen]


def _labels(items: Sequence[Item]) -> list[str]:
    if len(items) == 1:
        return [""]
    paths = [getattr(item, "path", None) for item in items]
    choices = (
        [path.stem if path else "" for path in paths],
        [str(path or "") for path in paths],
        [getattr(item, "name", "") for item in items],
    )
    distinct = (labels for labels in choices if all(labels) and len(set(labels)) == len(items))
    return next(distinct, [f"result {number + 1}" for number in range(len(items))])


def _stage_of(item: Item, name: str | None, tasks: Sequence[str]) -> StageResult | State:
    if isinstance(item, State):
        return item
    stages = item.stages if isinstance(item, Result) else {item.name: item}
    present = ", ".join(f"{stage.name!r} ({stage.task})" for stage in stages.values()) or "none yet"
    fitting = [s for s in stages.values() if name in (None, s.name) and (not tasks or s.task in tasks)]
    if not fitting:
        wanted = " or ".join(tasks) + " stage" if tasks else "stage"
        raise InputError(
            f"there is no {wanted}{f' {name!r}' * bool(name)}; the stages are: {present}", "stage"
        )
    if tasks and not len(fitting[-1].times):
        raise InputError(f"stage {fitting[-1].name!r} has no samples yet", "stage")
    return fitting[-1]
