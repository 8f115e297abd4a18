"""A function tabulated over named axes: what most of the analysis returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hamiltonians.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """Values over named axes.

    Attributes:
        name: the quantity, such as ``density``.
        axes: ascending coordinates by name, in the order of the dimensions of `values`.
        values: real or complex; NaN where the quantity is not defined.
    """

    name: str
    axes: Mapping[str, np.ndarray]
    values: np.ndarray

    def project(self, *names: str) -> Profile:
        """Integrate over every axis but the named ones, by the rectangle rule of the Fourier grid."""
        for name in names:
            if name not in self.axes:
                raise InputError(f"there is no axis {name!r}; the axes are {', '.join(self.axes)}", "names")
        values = self.values
        for dimension, (name, points) in reversed(list(enumerate(self.axes.items()))):
            if name not in names:
                cells = np.gradient(points) if len(points) > 1 else np.ones(1)
                values = np.tensordot(values, cells, (dimension, 0))
        return Profile(self.name, {name: self.axes[name] for name in self.axes if name in names}, values)

    def __repr__(self) -> str:
        axes = ", ".join(f"{name}: {len(x)} from {x[0]:.6g} to {x[-1]:.6g}" for name, x in self.axes.items())
        return f"Profile({self.name}; {axes})"
