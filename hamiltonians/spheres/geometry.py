"""The points and partial waves of a sphere."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from hamiltonians.spheres import mesh
from hamiltonians.spheres.elements import Elements
from hamiltonians.spheres.sphere import Scaling, Sphere
from hamiltonians.spheres.waves import Waves


class Geometry:
    """What a `Sphere` stands for. One whose elements are left open has those of hydrogen.

    Attributes:
        elements: the radial functions, with real r in the scaled shell too.
        contour: the same with complex r there.
        inside: 1 at the points within the radius, 1/2 or so at the radius, and 0 beyond.
    """

    def __init__(self, sphere: Sphere) -> None:
        self.domain = sphere
        self.momentum, edges = mesh.resolved_momentum(sphere, 1.0), mesh.graded_edges(sphere, (), 1.0)
        self.elements = self.contour = Elements(edges, sphere.points)
        self.inside, self._inner = np.ones(self.elements.size), len(edges) - 1
        if isinstance(scaling := sphere.scaling, Scaling):
            within, beyond = self.elements, mesh.scaled_edges(scaling, edges[-1] - edges[-2], self.momentum)
            self.elements = Elements(np.append(edges, edges[-1] + beyond), sphere.points)
            self.contour = Elements(
                np.append(edges, edges[-1] + np.exp(1j * scaling.angle) * beyond), sphere.points
            )
            self.inside = np.pad(self.inside, (0, self.elements.size - within.size))
            self.inside[within.size] = 1 / (1 + beyond[0] / (edges[-1] - edges[-2]))
        assert sphere.mmax is not None
        self.waves = Waves(sphere.lmax, sphere.mmax, self.elements.size)

    @cached_property
    def roughness(self) -> scipy.sparse.csr_array:
        """From radial coefficients to that of the highest polynomial in each element within the radius."""
        return self.elements.highest()[:, : self._inner]
