"""Choose the cheapest form that holds a pair function to its tolerance."""

import functools
import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.formulas.expression import ONE, Node, call, total
from hamiltonians.formulas.separation import factors
from hamiltonians.grids.grid import Grid, flat
from hamiltonians.grids.pairs.convolution import Convolution, closed_axes, padded_shape
from hamiltonians.grids.pairs.cross import WHOLE_POINTS, Entries, blocks, cross
from hamiltonians.grids.pairs.kernels import Dense, Diagonal, Kernel, LowRank, Modulated, Sum
from hamiltonians.grids.pairs.pair_function import SAME, PairFunction, has_pole, unravel
from hamiltonians.interactions import ROUND_OFF

_SMALL_POINTS = 256  # a matrix of this size is about as quick as anything else
_MATRIX_POINTS = 1024  # up to here, a matrix is still worth considering
_MOST_FACTOR_VALUES = 2**25  # in each of the two factors of a product form: 256 MB
_MOST_PRODUCTS = 600


class NotSymmetric(InputError):
    """A pair function within one species changes when the particles are exchanged."""


def factorize(function: PairFunction, symmetric: bool, tolerance: float, quick: bool = False) -> Kernel:
    """The kernel of a pair function. `quick` is for one that is used once: products are a last resort."""
    if function.grid.size > _MATRIX_POINTS or has_pole(function):
        terms = factors(function.tree)
        if len(terms) > 1 or len(terms[0]) > 1:
            kernel = _from_factors(function, terms, tolerance, quick)
            if symmetric:
                require_symmetric(kernel)
            return kernel
    return _as_a_whole(function, symmetric, tolerance, quick)


def _as_a_whole(function: PairFunction, symmetric: bool, tolerance: float, quick: bool) -> Kernel:
    grid = function.grid
    direct = quick and grid.size <= _SMALL_POINTS and not function.tree.variables <= {"r", "t"}
    stencil = None if direct else function.stencil()
    if stencil is None:
        return from_entries(function.entries, grid.size, symmetric, tolerance, quick)
    return _from_stencil(grid, _even(stencil) if symmetric else stencil, tolerance, quick)


def _even(stencil: np.ndarray) -> np.ndarray:
    _require_equal([(stencil, np.flip(stencil))])
    return (stencil + np.flip(stencil)) / 2


def convolution_with(grid: Grid, stencil: np.ndarray, symmetric: bool) -> Kernel:
    """The kernel of a stencil that is not worth searching for products."""
    return _from_stencil(grid, _even(stencil) if symmetric else stencil, ROUND_OFF, quick=True)


def _from_factors(
    function: PairFunction, terms: list[dict[str, Node]], tolerance: float, quick: bool
) -> Kernel:
    """Follow the formula's own sums and products, so that f(x1) g(x2) W(r) is one convolution."""
    grid, every = function.grid, np.arange(function.grid.size)

    def whole(tree: Node) -> Kernel:
        try:
            return _as_a_whole(replace(function, tree=tree), True, tolerance, quick)
        except NotSymmetric:  # the sum may still be symmetric, and a loose tolerance would spoil that
            return _as_a_whole(replace(function, tree=tree), False, ROUND_OFF, quick)

    def outer(products: list[tuple[Node, Node]]) -> LowRank:
        sides = [
            np.array([replace(function, tree=f).entries(every, every) for f in side])
            for side in zip(*products, strict=True)
        ]
        left, right = sides[::-1] if function.swapped else sides
        return LowRank(left, right)

    parts: list[Kernel] = []
    plain: list[tuple[Node, Node]] = []
    alone: dict[str, list[Node]] = {}
    for term in terms:
        first, second, weight = term.get("1", ONE), term.get("2", ONE), term.get("difference", ONE)
        joint = {
            kind: term[kind] for kind in ("other", "difference") if term.get(kind, ONE).variables - {"t"}
        }
        if "difference" not in joint:
            first = call("*", weight, first)
        if not joint:
            plain.append((first, second))
        elif len(joint) == 1 and "1" not in term and "2" not in term:
            ((kind, factor),) = joint.items()
            alone.setdefault(kind, []).append(call("*", first, factor))
        else:
            kernels = list(map(whole, joint.values()))
            if first is not ONE or second is not ONE:
                kernels.append(outer([(first, second)]))
            parts.append(functools.reduce(lambda a, b: product(grid, a, b), kernels))
    parts += [whole(total(trees)) for trees in alone.values()]
    parts += [outer(plain)] if plain else []
    return parts[0] if len(parts) == 1 else Sum(parts)


def from_entries(
    entries: Entries, size: int, symmetric: bool, tolerance: float, quick: bool = False
) -> Kernel:
    """The kernel of a matrix of no known structure."""
    if size <= WHOLE_POINTS:
        matrix = _matrix(entries, size)
        if symmetric:
            _require_equal((matrix[i[:, 0]], matrix.T[i[:, 0]]) for i, _ in blocks(size))
            matrix += matrix.T
            matrix /= 2
        most = min(max(8, size // 8), 128)
        products = None if quick else cross(lambda i, j: matrix[i, j], size, symmetric, tolerance, most)
        return products or Dense(matrix)
    if symmetric:
        _require_equal((entries(i, j), entries(j, i)) for i, j in blocks(size))
    most = min(_MOST_PRODUCTS, max(_MOST_FACTOR_VALUES // size, 8))
    if products := cross(entries, size, symmetric, tolerance, most):
        return products
    raise InputError(
        f"on {size} points this pair function is neither one of x1 - x2 alone nor a sum of at most {most}"
        f" products within the tolerance {tolerance:g}, and its matrix would take {8e-9 * size**2:.3g} GB."
        " Write it as f(x1)*g(x2)*W(r) or a sum of such terms, or give it a larger tolerance"
    )


def require_symmetric(kernel: Kernel) -> None:
    """Check a kernel for exchange symmetry by its action on random densities."""
    densities = np.random.default_rng(0).normal(size=(2, kernel.size)) / math.sqrt(kernel.size)
    _require_equal([(kernel.apply(densities), kernel.apply(densities, transpose=True))], 100 * SAME)


def _require_equal(pairs: Iterable[tuple[np.ndarray, np.ndarray]], allowed: float = SAME) -> None:
    difference, scale = np.max([(np.abs(a - b).max(), np.abs(a).max()) for a, b in pairs], axis=0)
    if difference > allowed * scale:
        raise NotSymmetric(
            "identical particles need an interaction that is symmetric under their exchange, but W(1, 2) and"
            f" W(2, 1) differ by {difference / max(scale, difference):.2g} of its size; add what is missing"
        )


def _matrix(entries: Entries, size: int) -> np.ndarray:
    matrix = np.empty((size, size))
    for i, j in blocks(size):
        matrix[i[:, 0]] = entries(i, j)
    return matrix


def _from_stencil(grid: Grid, stencil: np.ndarray, tolerance: float, quick: bool = False) -> Kernel:
    size, values, closed = grid.size, stencil.ravel(), closed_axes(stencil)
    places = np.ravel_multi_index(unravel(np.arange(size), grid.shape), stencil.shape)

    def entries(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return values[places[i] + len(values) // 2 - places[j]]

    kernel: Kernel | None = None
    if not quick:
        even, most = np.array_equal(stencil, np.flip(stencil)), min(max(8, size // 8), 32)
        if even and all(closed):
            kernel = _fourier_products(grid, stencil, tolerance, most)
        kernel = kernel or cross(entries, size, even, tolerance, most)
    if kernel is None:
        # Per density, a matrix costs size^2 multiplications, which BLAS does far faster than an FFT's.
        points = math.prod(padded_shape(grid.shape, closed)) if size > _SMALL_POINTS else math.inf
        cheaper = size <= _MATRIX_POINTS and size**2 < 10 * points * math.log2(points)
        kernel = Dense(_matrix(entries, size)) if cheaper else Convolution(stencil, closed)
    kernel.stencil = stencil
    return kernel


def _fourier_products(grid: Grid, stencil: np.ndarray, tolerance: float, most: int) -> LowRank | None:
    """An even, periodic W of few modes, each of which is cos(k.x1) cos(k.x2) + sin(k.x1) sin(k.x2)."""
    spectrum = np.fft.fftn(stencil[tuple(slice(n - 1, None) for n in grid.shape)]).real / grid.size
    allowed = tolerance * np.abs(stencil).max()
    kept = np.abs(spectrum) > allowed / 10
    if not 0 < kept.sum() <= most or np.abs(np.fft.fftn(spectrum * ~kept)).max() > allowed:
        return None
    left, right, texts = [], [], []
    for mode in map(tuple, np.argwhere(kept)):
        mirror = tuple(-m % n for m, n in zip(mode, grid.shape, strict=True))
        if mirror < mode and kept[mirror]:
            continue
        weight = spectrum[mode] * (2 if mirror != mode and kept[mirror] else 1)
        k = [axis.wavenumbers[m] for axis, m in zip(grid.axes, mode, strict=True)]
        phase = flat(grid, sum(k_a * x for k_a, x in zip(k, grid.coordinates, strict=True)))
        for name, function in (("cos", np.cos), ("sin", np.sin))[: 1 + any(mode)]:
            right.append(function(phase))
            left.append(weight * right[-1])
            factors = (
                f"{name}({_sum_text([(k_a, x + particle) for k_a, x in zip(k, grid.names, strict=True)])})"
                for particle in "12"
            )
            texts.append((weight, "*".join(factors) * any(mode)))
    return LowRank(np.array(left), np.array(right), _sum_text(sorted(texts, key=lambda term: not term[1])))


def _sum_text(terms: list[tuple[float, str]]) -> str:
    parts = (f"{weight:.12g}" + f"*{text}" * bool(text) for weight, text in terms if weight)
    return re.sub(r"(?<![\w.])1\*", "", " + ".join(parts)).replace("+ -", "- ")


def product(grid: Grid, a: Kernel, b: Kernel) -> Kernel:
    """The kernel of a(x, y) b(x, y)."""
    if isinstance(a, Diagonal) or isinstance(b, Diagonal):
        return Diagonal(grid.size, a.diagonal() * b.diagonal())
    if grid.size <= _SMALL_POINTS or isinstance(a, Dense) or isinstance(b, Dense):
        return Dense(a.matrix() * b.matrix())
    if isinstance(a, Sum) or isinstance(b, Sum):
        several, other = (a, b) if isinstance(a, Sum) else (b, a)
        assert isinstance(several, Sum)
        return Sum([product(grid, part, other) for part in several.parts])
    if isinstance(a, LowRank) and isinstance(b, LowRank) and len(a.left) * len(b.left) <= 36:
        left, right = (
            (f[:, None] * g).reshape(-1, grid.size) for f, g in ((a.left, b.left), (a.right, b.right))
        )
        return LowRank(left, right)
    if a.stencil is not None and b.stencil is not None:
        return _from_stencil(grid, a.stencil * b.stencil, ROUND_OFF, quick=True)
    if isinstance(b, Modulated) or (isinstance(b, LowRank) and not isinstance(a, Modulated)):
        a, b = b, a
    if isinstance(a, Modulated):
        return Modulated(a.products, product(grid, a.inner, b))
    assert isinstance(a, LowRank)
    return Modulated(a, b)
