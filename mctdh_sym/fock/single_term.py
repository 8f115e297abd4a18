"""Densities and H for other kernels to call, where a small core has one term: particles of one kind.

A complex array comes with its real view, which a kernel cannot make.
"""

import numpy as np

from mctdh_sym.fock import products
from mctdh_sym.fock.densities import _add_pairs
from mctdh_sym.fock.jit import kernel
from mctdh_sym.fock.operator import _pair_matrix
from mctdh_sym.fock.products import Piece
from mctdh_sym.fock.space import FockSpace
from mctdh_sym.fock.terms import Term

Viewed = tuple[np.ndarray, np.ndarray]
SingleTerm = tuple[Piece, int, float, Viewed]  # with the sign, 1 / (N - 1), and room for a matrix of pairs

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
    room = viewed(np.empty((term.rows, term.rows), complex))
    return term.pieces[0], sector.sign, 1 / (sector.particles - 1), room


@kernel
def densities(term: SingleTerm, core: Viewed, orbitals: int) -> tuple[np.ndarray, np.ndarray]:
    """rho1 and rho2."""
    piece, sign, share, gram = term
    rho1 = np.empty((orbitals, orbitals), np.complex128)
    rho2 = np.zeros((orbitals, orbitals, orbitals, orbitals), np.complex128)
    gram[1][:] = 0.0
    products.gram(piece, core[1], gram[1])
    _add_pairs(gram[0], sign, share, rho1, rho2)
    return rho1, rho2


@kernel
def apply(term: SingleTerm, h: np.ndarray, g: np.ndarray, core: Viewed, image: Viewed) -> None:
    """image <- the `Operator` of h and g on the core."""
    piece, sign, share, matrix = term
    _pair_matrix(h, share, g, sign, matrix[0])
    image[1][:] = 0.0
    products.apply(piece, matrix[1], core[1], image[1])
