"""Where the orbitals need not move. Checking a job reads this file, so it imports no solver."""

from collections.abc import Sequence
from math import comb
from typing import Any

from hamiltonians import Hamiltonian
from hamiltonians.interfaces.pairs import PointwisePairs
from mctdh_sym.solvers.settings import OrbitalCount

# With more bosons on a site than this, and more configurations than that, moving orbitals are the better
# way: nearly all of the core is empty in them, and is left out.
_CROWDED_SITE = 8
_FEW_CONFIGURATIONS = 2000


def is_complete(hamiltonian: Hamiltonian, task: Any, orbitals: Sequence[OrbitalCount]) -> bool:
    """Whether each species has as many orbitals as there are functions, and all particles stay in them."""
    size = hamiltonian.bases[0].size
    if hamiltonian.cavity or any(basis.size != size for basis in hamiltonian.bases):
        return False
    if task.counted or getattr(task, "photoelectrons", None) or any(count != size for count in orbitals):
        return False
    return not any(
        kind.particles > _CROWDED_SITE * size
        and comb(kind.particles + min(size, _CROWDED_SITE) - 1, kind.particles) > _FEW_CONFIGURATIONS
        for kind in hamiltonian.species
    )


def is_complete_on_sites(hamiltonian: Hamiltonian, task: Any, orbitals: Sequence[OrbitalCount]) -> bool:
    """The same, with interactions that are diagonal in the basis, so that no M^4 integrals are formed."""
    return is_complete(hamiltonian, task, orbitals) and all(
        isinstance(operator, PointwisePairs) for operator in hamiltonian.pairs.values()
    )
