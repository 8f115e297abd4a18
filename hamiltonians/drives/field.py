"""A laser field in the dipole approximation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hamiltonians.drives.piecewise import Piecewise
from hamiltonians.drives.signals import Signal
from hamiltonians.errors import InputError, blame, real_number, suggestion
from hamiltonians.formulas.expression import Node
from hamiltonians.formulas.separation import is_zero
from hamiltonians.functions import Function, accept, as_tree, warnings_of
from hamiltonians.tables.table import Table

GAUGES = ("velocity", "length")
_JUMP = 1e-6  # of a pulse's peak, the least that counts as a jump


@dataclass(frozen=True, eq=False)
class Field:
    """A uniform field, with E = -dA/dt. It couples to each species through its charge q.

    Attributes:
        vector_potential: A(t), as one function or as a list with one for each axis.
        electric: E(t) instead, likewise; A then goes on from that of the state.
        gauge: "velocity" for (p - qA)^2 / 2m, or "length" for -qE.x.
        polarization: the direction of one function in 2D and 3D: "x", "y", "z", or a vector of any length.
    """

    vector_potential: Function | Sequence[Function] | None = None
    electric: Function | Sequence[Function] | None = None
    gauge: str = "velocity"
    polarization: str | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.vector_potential is None) == (self.electric is None):
            raise InputError("give either vector_potential or electric, and not both", "field")
        gauge = str(self.gauge).strip().lower()
        if gauge not in GAUGES:
            raise InputError(f"unknown gauge '{self.gauge}'; {suggestion(gauge, GAUGES)}", "field.gauge")
        name = "vector_potential" if self.electric is None else "electric"
        given = getattr(self, name)
        if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
            vars(self)[name] = tuple(accept(component, f"field.{name}") for component in given)
        else:
            vars(self)[name] = accept(given, f"field.{name}")
        vars(self).update(gauge=gauge, polarization=_direction(self.polarization))


def _direction(polarization: object) -> str | tuple[float, ...] | None:
    key = "field.polarization"
    if polarization is None:
        return None
    if isinstance(polarization, str) and polarization.lower() in ("x", "y", "z"):
        return polarization.lower()
    if not isinstance(polarization, list | tuple | np.ndarray) or any(map(np.iscomplexobj, polarization)):
        raise InputError(
            'expected "x", "y", "z" or a real vector; for elliptical light give one function for each axis',
            key,
        )
    vector = [real_number(component, key) for component in polarization]
    if not any(vector):
        raise InputError("must not be the zero vector", key)
    return tuple(component / math.hypot(*vector) for component in vector)


class Laser:
    """A `Field` as a sum of signals times orthogonal unit vectors. `axes` says which of them are periodic."""

    def __init__(self, field: Field, axes: Mapping[str, bool]) -> None:
        self.gauge, self._zero = field.gauge, np.zeros(len(axes))
        self._from_electric = field.electric is not None
        self.key = "field.electric" if self._from_electric else "field.vector_potential"
        with blame(self.key):
            trees = _trees(field.electric if self._from_electric else field.vector_potential, axes)
        directions = _directions(field.polarization, len(trees), axes)
        self.parts = [
            (Signal(f, self.key), u) for f, u in zip(trees, directions, strict=True) if not is_zero(f)
        ]
        for name, periodic, *along in zip(axes, axes.values(), *(u for _, u in self.parts), strict=True):
            if self.gauge == "length" and periodic and any(along):
                raise InputError(
                    f"the length gauge cannot act along the periodic axis {name}, since -qE{name} jumps where"
                    ' the axis closes; use gauge = "velocity"',
                    "field.gauge",
                )
        steady = all(signal.is_constant for signal, _ in self.parts)
        self.electric_is_constant = steady
        self.vector_potential_is_constant = not self.parts or (steady and not self._from_electric)
        self.warnings = tuple(warning for tree in trees for warning in warnings_of(tree, self.key))

    def vector_potential(self, t: float) -> np.ndarray:
        if not self._from_electric:
            return sum((signal(t) * u for signal, u in self.parts), self._zero)
        if t == 0:
            return self._zero
        return sum((-signal.derived(t, "antiderivative") * u for signal, u in self.parts), self._zero)

    def electric(self, t: float) -> np.ndarray:
        if self._from_electric:
            return sum((signal(t) * u for signal, u in self.parts), self._zero)
        return sum((-signal.derived(t, "derivative") * u for signal, u in self.parts), self._zero)

    def impulse(self, t0: float, t1: float) -> np.ndarray:
        """The integral of `electric`: by how much A falls, but for its jumps."""
        sign, steps = (1, ()) if self._from_electric else (-1, ("derivative",))
        return sum((sign * signal.integral(t0, t1, *steps) * u for signal, u in self.parts), self._zero)

    def integrals(self, t0: float, t1: float, along: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The integrals of A and of A^2; with a mask `along`, of the components along those axes alone."""
        sign, steps = (-1, ("antiderivative",)) if self._from_electric else (1, ())
        first, second = self._zero, 0.0
        for signal, u in self.parts:
            first = first + sign * signal.integral(t0, t1, *steps) * u
            second += signal.integral(t0, t1, *steps, "square") * (1.0 if along is None else u.dot(along * u))
        return first if along is None else along * first, second

    def require_finite(self, t0: float, t1: float) -> None:
        """Refuse a jump of A in the length gauge. The signals must be resolved on the span."""
        if self.gauge == "length" and not self._from_electric:
            for signal in (signal for signal, _ in self.parts if not signal.is_constant):
                _require_continuous(signal, t0, t1)


def _require_continuous(vector_potential: Signal, t0: float, t1: float) -> None:
    fit = vector_potential.fit()
    ends, starts = fit.ends(), fit.edges[:-1]
    before = np.append(vector_potential(starts[0]), ends[:-1, 1])
    jumps = starts[(np.abs(ends[:, 0] - before) > _JUMP * _peak(fit)) & (starts >= t0) & (starts < t1)]
    if len(jumps):
        raise InputError(
            f"jumps at t = {jumps[0]:.10g}, where E = -dA/dt is infinite; let the pulse start and end at"
            ' A = 0, or, but for a molecule, use gauge = "velocity"',
            vector_potential.key,
        )


def _peak(fit: Piecewise) -> float:
    return float(np.abs(fit.coefficients).sum(axis=1).max())


def _trees(given: object, axes: Mapping[str, bool]) -> list[Node]:
    if isinstance(given, Table):
        return given._trees(("t",), len(axes) if given.columns.shape[1] > 2 else 1)
    if isinstance(given, tuple) and len(given) != len(axes):
        raise InputError(f"expected one component for each of {', '.join(axes)}, got {len(given)}")
    components = given if isinstance(given, tuple) else (given,)
    return [as_tree(component, ("t",), (("t",),)) for component in components]


def _directions(
    polarization: str | Sequence[float] | None, components: int, axes: Mapping[str, bool]
) -> np.ndarray:
    key = "field.polarization"
    if polarization is None:
        if components != len(axes):
            raise InputError(
                f"in {len(axes)}D, give the field a polarization, or one function for each axis", key
            )
        return np.eye(len(axes))
    if components > 1:
        raise InputError("a field with one function for each axis takes no polarization", key)
    if isinstance(polarization, str):
        if polarization not in axes:
            raise InputError(f"there is no axis {polarization}", key)
        return np.eye(len(axes))[[list(axes).index(polarization)]]
    if len(polarization) != len(axes):
        raise InputError(f"expected {len(axes)} components, one for each axis, got {len(polarization)}", key)
    return np.array([polarization])
