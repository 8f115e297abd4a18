"""Real functions of time alone, and what the timeline has to watch."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hamiltonians.drives.panels import Panels, resolve
from hamiltonians.drives.piecewise import Piecewise
from hamiltonians.errors import InputError, blame
from hamiltonians.formulas.expression import Node, closure, opaque_operation
from hamiltonians.functions import checked, fitted

_TERMS = 36  # a panel that 17 terms resolve to 1e-10 is at round-off with twice as many


@dataclass(frozen=True)
class Watched:
    """A tree of t that belongs to `key`. Its array constants have shape (probes, 1, 1)."""

    tree: Node
    key: str
    probes: int = 1

    def panels(self, t0: float, t1: float) -> Panels:
        with blame(self.key):
            return resolve(self.tree, t0, t1, self.probes)


class Signal:
    """A real function of t. Its derivative and integrals come from a fit, which grows as it is needed."""

    def __init__(self, tree: Node, key: str) -> None:
        self.tree, self.key = tree, key
        self.is_constant = not tree.variables
        self._function = closure(tree)
        self._panels: Panels | None = None
        self._start, self._end = 0.0, -1.0
        self._fits: dict[tuple[str, ...], Piecewise] = {}
        self._last = (math.nan, 0.0)
        self(0.0)

    def __call__(self, t: float) -> float:
        then, value = self._last
        if t != then:
            try:
                with np.errstate(all="ignore"):
                    value = self._function(float(t))
                if not (isinstance(value, float) and math.isfinite(value)):
                    value = float(checked(fitted(np.asarray(value), ()), {"t": t}))
            except InputError as error:
                raise InputError(error.reason, self.key) from error.__cause__
            except TypeError as error:
                raise InputError("a complex number stands where a real one is needed", self.key) from error
            self._last = (t, value)
        return value

    def panels(self, t0: float, t1: float) -> Panels:
        """Resolve the function between these times; later fits are made on the same panels."""
        panels = Watched(self.tree, self.key).panels(t0, t1)
        if t0 <= 0 <= t1:
            self._adopt(panels)
        elif opaque_operation(self.tree) or not self._start <= t0 <= t1 <= self._end:
            # Integrals start at 0. Keep the edges just found, as other samples may miss what these saw.
            rest = Watched(self.tree, self.key).panels(*((0.0, t0) if t0 > 0 else (t1, 0.0)))
            edges = np.union1d(rest.edges, panels.edges)
            self._adopt(Panels(edges, panels.breakpoints, panels.values, panels.complete and rest.complete))
        return panels

    def _adopt(self, panels: Panels) -> None:
        slack = 1e-12 * np.abs(panels.edges).max()
        self._panels, self._fits = panels, {}
        self._start, self._end = float(panels.edges[0] - slack), float(panels.edges[-1] + slack)

    def _reach(self, t: float) -> None:
        if self._start <= t <= self._end:
            return
        start, end = (0.0, 0.0) if self._panels is None else self._panels.edges[[0, -1]]
        # Look ahead, so that stepping along does not fit at every step; the function may end before that.
        for ahead in (max(abs(t), 1.0), abs(t) / 4 or 1e-2, abs(t) / 64 or 1e-4):
            try:
                if self.panels(*((start, t + ahead) if t >= 0 else (t - ahead, end))).complete:
                    return
            except InputError:
                continue
        self.panels(min(start, t), max(end, t, 1e-8))

    def fit(self, *steps: str) -> Piecewise:
        """The present fit, after the methods of `Piecewise` that `steps` names."""
        if steps not in self._fits:
            self._fits[steps] = getattr(self.fit(*steps[:-1]), steps[-1])() if steps else self._first_fit()
        return self._fits[steps]

    def _first_fit(self) -> Piecewise:
        assert self._panels is not None
        edges, operation = self._panels.edges, opaque_operation(self.tree)
        if operation is not None and operation.knots is not None:
            inner = operation.knots[(operation.knots > edges[0]) & (operation.knots < edges[-1])]
            return Piecewise.fit(self._function, np.concatenate([edges[:1], inner, edges[-1:]]), 4)
        if not self._panels.complete:
            raise InputError(f"varies too fast to be integrated up to t = {edges[-1]:g}", self.key)
        function: Callable = self._function if operation is None else np.vectorize(self, otypes=[float])
        with np.errstate(all="ignore"), blame(self.key):
            return Piecewise.fit(lambda t: checked(function(t) + 0 * t, {"t": t}), edges, _TERMS)

    def derived(self, t: float, *steps: str) -> float:
        """The value at t of `fit(*steps)`."""
        self._reach(t)
        return self.fit(*steps)(t)

    def integral(self, t0: float, t1: float, *steps: str) -> float:
        """The integral of `fit(*steps)` from t0 to t1."""
        if not self._start <= t0 <= t1 <= self._end:
            self._reach(t1)
            self._reach(t0)
        return self.fit(*steps, "antiderivative").change(t0, t1)
