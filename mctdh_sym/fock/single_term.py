"""Densities and H for other kernels to call, where a small core has one term: particles of one kind.

Both start from the whole hole matrix of `products`, with a row for each real and each imaginary part.
A complex array comes with its real view, which a kernel cannot make.
"""

import numpy as np

from mctdh_sym.fock.densities import _add_pairs
from mctdh_sym.fock.few_rows import product, symmetric_product
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.operator import _pair_matrix
from mctdh_sym.fock.products import Piece, _gather, _scatter, _width
from mctdh_sym.fock.space import FockSpace
from mctdh_sym.fock.terms import Term

Viewed = tuple[np.ndarray, np.ndarray]
SingleTerm = tuple[Piece, int, float, np.ndarray, np.ndarray]  # with the sign, 1 / (N - 1), a block and rows

_MOST_WORK = 2**19  # multiplications; beyond them, being called from Python adds little


def viewed(array: np.ndarray) -> Viewed:
    return array, array.view(float)


def single_term(space: FockSpace) -> SingleTerm | None:
    """The first argument of the kernels here; None if they do not suit the space."""
    plain = type(space) is FockSpace and not space.is_spread and len(space.shape) == 1
    if not plain or not (terms := space.terms(0, 0)):
        return None
    (term,), (sector,) = terms, space.sectors
    if not isinstance(term, Term) or len(term.pieces) > 1 or term.rows**2 * space.size > _MOST_WORK:
        return None
    (piece,) = term.pieces
    whole = np.array([0, piece[0].shape[1], 0, len(piece[5]), 0, piece[2].shape[1]], piece[6].dtype)
    return piece, sector.sign, 1 / (sector.particles - 1), whole, np.arange(term.rows, dtype=np.uint32)


@kernel
def pair_holes(term: SingleTerm, core: Viewed) -> np.ndarray:
    piece, _, _, whole, rows = term
    holes = np.empty((2 * len(rows), _width(whole)))
    _gather(piece, whole, rows, 2, core[1], holes)
    return holes


@kernel
def densities(term: SingleTerm, holes: np.ndarray, orbitals: int) -> tuple[np.ndarray, np.ndarray]:
    """rho1 and rho2."""
    _, sign, share, _, rows = term
    parts, gram = symmetric_product(holes, holes), np.empty((len(rows), len(rows)), np.complex128)
    for a in range(len(rows)):
        for b in range(len(rows)):
            real = parts[2 * a, 2 * b] + parts[2 * a + 1, 2 * b + 1]
            gram[a, b] = complex(real, parts[2 * a, 2 * b + 1] - parts[2 * a + 1, 2 * b])
    rho1 = np.empty((orbitals, orbitals), np.complex128)
    rho2 = np.zeros((orbitals, orbitals, orbitals, orbitals), np.complex128)
    _add_pairs(gram, sign, share, rho1, rho2)
    return rho1, rho2


@kernel
def apply(term: SingleTerm, h: np.ndarray, g: np.ndarray, holes: np.ndarray, image: Viewed) -> None:
    """image <- the `Operator` of h and g on the core."""
    piece, sign, share, whole, rows = term
    matrix, parts = np.empty((len(rows), len(rows)), np.complex128), np.empty((len(holes), len(holes)))
    _pair_matrix(h, share, g, sign, matrix)
    for a in range(len(rows)):
        for b in range(len(rows)):
            parts[2 * a, 2 * b] = parts[2 * a + 1, 2 * b + 1] = matrix[a, b].real
            parts[2 * a, 2 * b + 1], parts[2 * a + 1, 2 * b] = -matrix[a, b].imag, matrix[a, b].imag
    image[1][:] = 0.0
    _scatter(piece, whole, rows, 2, product(parts, holes), image[1])
