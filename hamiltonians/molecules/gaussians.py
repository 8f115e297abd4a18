"""A Gaussian basis set and its integrals, from PySCF."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.molecules.atoms import Atom

HIGHEST_MOMENT = 4  # PySCF has the integrals of polynomials up to this degree
_DEPENDENT = 1e-8  # an eigenvalue of the overlap; dividing by a smaller one leaves no digit of some integrals
_FOR_PSEUDOPOTENTIALS = re.compile(r"ecp|gth|bfd|pp\b|ppnr", re.IGNORECASE)
_QUADRATURES = ((75, 302), (120, 974), (200, 2354), (300, 5810))  # radial and angular points of an atom
_QUADRATURE_ERROR = 1e-6  # of the largest matrix element, between one quadrature and the next
_POINTS_AT_ONCE = 20_000


def _pyscf() -> Any:
    try:
        import pyscf
    except ImportError as error:
        raise InputError(
            "needs PySCF, which is not installed: pip install 'mctdh-sym[molecules]', or give `integrals`,"
            " an FCIDUMP file",
            "atoms",
        ) from error
    return pyscf


def _mole(atoms: Sequence[Atom], basis: str) -> Any:
    gto = _pyscf().gto
    from pyscf.data.elements import ELEMENTS

    shells: dict[str, Any] = {}
    for symbol in dict(atoms):
        if symbol not in ELEMENTS[1:]:
            raise InputError(f"there is no element {symbol!r}", "atoms")
        with warnings.catch_warnings(action="ignore"):  # its advice on other packages
            try:
                shells |= gto.format_basis({symbol: basis})
            except (RuntimeError, KeyError, OSError, ValueError, AssertionError):
                raise InputError(f"PySCF has no basis set {basis!r} for {symbol}", "basis") from None
            if _needs_pseudopotential(basis, symbol):
                raise InputError(
                    f"{basis!r} is made for a pseudopotential on {symbol}; choose an all-electron basis set,"
                    " or give `integrals`",
                    "basis",
                )
    return gto.M(atom=list(atoms), basis=shells, unit="bohr", spin=None, verbose=0, parse_arg=False)


def _needs_pseudopotential(basis: str, symbol: str) -> bool:
    try:
        return bool(_FOR_PSEUDOPOTENTIALS.search(basis) or _pyscf().gto.basis.load_ecp(basis, symbol))
    except (RuntimeError, OSError, TypeError):  # it knows none of that name
        return False


class Gaussians:
    """The functions S^(-1/2) chi of Loewdin: orthonormal, and each as near to its atomic orbital as can be.

    Attributes:
        constant: the repulsion of the nuclei.
        protons: their charge.
    """

    def __init__(self, atoms: Sequence[Atom], basis: str) -> None:
        self._mole = mole = _mole(atoms, basis)
        values, vectors = np.linalg.eigh(mole.intor("int1e_ovlp"))
        if values[0] < _DEPENDENT:
            raise InputError(
                f"is linearly dependent for these atoms (its overlap has the eigenvalue {values[0]:.1e});"
                " choose one with fewer diffuse functions",
                "basis",
            )
        self.coefficients = (vectors / np.sqrt(values)) @ vectors.T
        self.constant, self.protons = float(mole.energy_nuc()), int(mole.atom_charges().sum())
        self.kinetic = self._orthonormal(mole.intor("int1e_kin"))
        self.one_body = self.kinetic + self._orthonormal(mole.intor("int1e_nuc"))

    def _orthonormal(self, matrix: np.ndarray) -> np.ndarray:
        matrix = self.coefficients @ matrix @ self.coefficients
        return (matrix + matrix.T) / 2

    @cached_property
    def repulsion(self) -> np.ndarray:
        """(ij|kl), as a matrix over the pairs i >= j and k >= l."""
        from pyscf import ao2mo

        matrix = ao2mo.incore.full(self._mole.intor("int2e", aosym="s8"), self.coefficients)
        matrix = matrix.reshape(2 * (len(self.kinetic) * (len(self.kinetic) + 1) // 2,))
        matrix += matrix.T
        matrix /= 2
        return matrix

    def moment(self, axes: Sequence[int]) -> np.ndarray:
        """The matrix of a product of coordinates, such as (0, 2, 2) for x z^2."""
        if not axes:
            return np.eye(len(self.kinetic))
        moments = self._mole.intor("int1e_" + "r" * len(axes))
        return self._orthonormal(moments[np.ravel_multi_index(tuple(axes), (3,) * len(axes))])

    def overlap(self, other: "Gaussians") -> np.ndarray:
        """<own function|other function>."""
        cross = _pyscf().gto.intor_cross("int1e_ovlp", self._mole, other._mole)
        return self.coefficients @ cross @ other.coefficients

    def at(self, points: np.ndarray) -> np.ndarray:
        """The functions at points of shape (P, 3), as (n, P)."""
        return self.coefficients @ self._mole.eval_gto("GTOval", points).T

    def integrated(self, function: Callable[[np.ndarray], np.ndarray], matrix: bool) -> np.ndarray:
        """<i|function|j> with `matrix`, or else <i|function>, by ever finer quadratures around the atoms."""
        from pyscf.dft.gen_grid import Grids

        before = None
        for sizes in _QUADRATURES:
            grid, total = Grids(self._mole), np.zeros(())
            grid.atom_grid, grid.prune = sizes, None
            grid.build(sort_grids=False)
            for start in range(0, len(grid.weights), _POINTS_AT_ONCE):
                part = slice(start, start + _POINTS_AT_ONCE)
                values, weighted = (
                    self.at(grid.coords[part]),
                    grid.weights[part] * function(grid.coords[part]),
                )
                total = total + ((values * weighted) @ values.T if matrix else values @ weighted)
            scale = np.abs(total).max()
            if before is not None and (error := np.abs(total - before).max()) <= _QUADRATURE_ERROR * scale:
                return (total + total.T) / 2
            before = total
        raise InputError(
            f"is too rough to be integrated over the basis functions (relative error {error / scale:.0e});"
            " smooth any step or kink, as with tanh"
        )


gaussians_of = lru_cache(maxsize=2)(Gaussians)  # every stored state names its molecule anew
