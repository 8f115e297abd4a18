"""Where the radial elements end: graded to the potential, and growing again in the scaled shell."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from hamiltonians.errors import InputError
from hamiltonians.spheres.elements import Elements
from hamiltonians.spheres.sphere import Scaling, Sphere

Well = Callable[[np.ndarray], np.ndarray]  # 2 mass V(r), of the spherical part of a potential

_MOMENTUM = 3.0  # by default, in atomic units: electrons of 120 eV
_PHASE = 1.0  # by which the fastest wave turns from point to point: six points to a wavelength
_FIRST = 0.2  # of the ground state's size, for each point of the first element
_GROWTH = 0.1  # of its inner radius, for each point of a later element
_FEWEST = 4  # elements
_ROUGH = 1e-6  # the amplitude of a low level in an element's highest polynomial, above which that is halved
_SLOWEST = 1 / 30  # of the momentum: the slowest wave that the scaled shell absorbs by default
_DAMPING = 7.0  # e-foldings of that wave's amplitude, out and back
_MOST_ELEMENTS = 20_000


def _low_levels(elements: Elements, well: Well, count: int) -> np.ndarray:
    bands = elements.bands(well(elements.r)[None])[0]
    return scipy.linalg.eig_banded(
        bands, lower=True, select="i", select_range=(0, min(count, elements.size) - 1)
    )[1].T


def ground_size(radius: float, well: Well) -> float:
    """1/<1/r> of the lowest level, which is 1/Z for a nucleus; rounded, so that near potentials agree."""
    elements = Elements(np.array([0, *radius * 0.5 ** np.arange(16, -1, -1)]), 6)
    return float(f"{1 / (_low_levels(elements, well, 1)[0] ** 2).dot(1 / elements.r):.2g}")


def resolved_momentum(sphere: Sphere, size: float) -> float:
    """The sphere's momentum, or the default for a ground state of this size."""
    if sphere.momentum is None and sphere.elements is not None:
        return _PHASE * (sphere.points - 1) / np.diff([0, *sphere.elements]).max()
    return sphere.momentum or _MOMENTUM / max(size, 1.0)


def graded_edges(sphere: Sphere, wells: Sequence[Well], size: float) -> np.ndarray:
    """From 0 to the radius. A larger momentum refines the elements at the nucleus too."""
    if sphere.elements is not None:
        return np.array([0, *sphere.elements])
    momentum, gaps, radius = resolved_momentum(sphere, size), sphere.points - 1, sphere.radius
    finer = min(1.0, _MOMENTUM / max(size, 1.0) / momentum) ** 0.5
    longest = min(_PHASE * gaps / momentum, radius / _FEWEST)
    if radius > _MOST_ELEMENTS * longest:
        raise InputError(f"radius times momentum needs more than {_MOST_ELEMENTS} elements", "sphere.radius")
    edges = [0.0]
    while (length := finer * gaps * max(_FIRST * size, _GROWTH * edges[-1])) < longest:
        edges.append(edges[-1] + length)
    rest = math.ceil((radius - edges[-1]) / longest - 1e-9)
    found = np.array([*edges[:-1], *np.linspace(edges[-1], radius, rest + 1)])
    for well in wells:
        found = _refined(found, sphere.points, well)
    return found


def _refined(edges: np.ndarray, points: int, well: Well) -> np.ndarray:
    """Halve the elements in which the potential has structure of its own, such as a shell or a step."""
    for _ in range(3):
        elements = Elements(edges[:41], points)  # the dense eigenvectors of more would take long
        tails = np.abs(_low_levels(elements, well, 2) @ elements.highest()).max(axis=0)
        rough = np.flatnonzero(tails > _ROUGH ** min((points - 1) / 12, 1))
        if not len(rough):
            break
        edges = np.union1d(edges, (edges[rough] + edges[rough + 1]) / 2)
    return edges


def scaled_edges(scaling: Scaling, last: float, momentum: float) -> np.ndarray:
    """The edges beyond the radius, counted from it. Fast waves die first, so the elements double."""
    length = scaling.length or _DAMPING / (2 * _SLOWEST * momentum * math.sin(scaling.angle))
    count = max(math.ceil(math.log2(length / last + 1) - 0.3), 1)
    return length * (2.0 ** np.arange(1, count + 1) - 1) / (2**count - 1)
