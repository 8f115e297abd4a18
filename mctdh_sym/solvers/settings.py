"""The orbitals that a stage is asked to use, and the limits of its records."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass
from typing import TYPE_CHECKING, Any

from hamiltonians.errors import InputError, blame, native
from hamiltonians.interfaces.shells import Shells
from mctdh_sym.solvers.options import Options, as_whole, option, require_positive, require_whole

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian, Species

DEFAULT_SAMPLES = 101
MAX_SAMPLES = 10_000_000
RESOLUTION = 1e-11  # of a quantity's scale; smaller differences between runs say nothing


def _require_occupation(value: float, key: str) -> None:
    require_positive(value, key)
    if not 1e-16 <= value < 1:
        raise InputError(f"expected an occupation from 1e-16 to below 1, got {value!r}", key)


@dataclass(frozen=True)
class AutoOrbitals(Options):
    """A basis that keeps the natural orbitals of occupation `threshold` or more, up to `max` of them.

    Attributes:
        threshold: the smallest occupation that keeps an orbital.
        max: the largest number of orbitals.
    """

    threshold: float = option("number", check=_require_occupation)
    max: int = option("whole", MISSING, require_whole, 1)


OrbitalCount = int | AutoOrbitals


def has_closed(species: Iterable[Species]) -> bool:
    return any(kind.closed for kind in species)


def most_orbitals(count: OrbitalCount) -> int:
    """The largest basis that a setting allows."""
    return count.max if isinstance(count, AutoOrbitals) else count


def _named(orbitals: Any) -> Any:
    """A list of names as shells; anything else as it is."""
    if isinstance(orbitals, list | tuple) and orbitals and all(isinstance(name, str) for name in orbitals):
        with blame("orbitals"):
            return Shells(orbitals)
    return orbitals


def check_orbitals(hamiltonian: Hamiltonian, orbitals: Any) -> tuple[OrbitalCount, ...]:
    """Return one setting a species, from a single setting, a sequence of them or a mapping by name."""
    names = [str(kind.name) for kind in hamiltonian.species]
    orbitals = _named(native(orbitals))
    if isinstance(orbitals, Mapping):
        if set(orbitals) != set(names):
            raise InputError(f"expected an entry for each of {names}, got {list(orbitals)}", "orbitals")
        orbitals = [orbitals[name] for name in names]
    elif not isinstance(orbitals, list | tuple):
        orbitals = [orbitals] * len(names)
    if len(orbitals) != len(names):
        raise InputError(f"expected an entry for each of {names}, got {len(orbitals)}", "orbitals")
    orbitals = [_named(as_whole(count)) for count in orbitals]
    for kind, basis, count in zip(hamiltonian.species, hamiltonian.bases, orbitals, strict=True):
        key, most = f"species.{kind.name}.orbitals", most_orbitals(count)
        require_whole(most, key, 1)
        if isinstance(count, Shells):
            with blame(key):
                basis.check_shells(count)
        if kind.sign < 0 and most < max(kind.counts):
            raise InputError(
                f"{max(kind.counts)} fermions of one spin need at least as many orbitals, got {most}", key
            )
        if kind.closed == max(kind.counts) < most:
            raise InputError(
                f"closed = {kind.closed} holds all particles, so the rest of the {most} orbitals would stay"
                " empty; close fewer",
                key,
            )
        if most > basis.size:
            raise InputError(f"{most} orbitals are more than the {basis.size} {basis.noun}", key)
    return tuple(
        count if isinstance(count, AutoOrbitals | Shells) else basis.named(kind, int(count))
        for kind, count in zip(hamiltonian.species, orbitals, strict=True)
    )
