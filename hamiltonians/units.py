"""Laboratory units, and the way from them to atomic units. The constants are those of CODATA 2018."""

import math
from dataclasses import dataclass
from functools import cached_property

from hamiltonians.errors import InputError, real_number

FREQUENCY_TIMES_NM = 45.56335252912  # 2 pi c a_0, with a_0 in nm
FS_PER_TIME = 0.024188843265857
EV_PER_ENERGY = 27.211386245988
MB_PER_AREA = 28.0028520539
LIGHT_SPEED = 137.035999084
UNIT_INTENSITY = 3.5094455205906e16  # eps_0 c E^2 / 2 in W/cm^2, at one atomic unit of field

_HBAR, _CHARGE, _BOLTZMANN = 6.62607015e-34 / (2 * math.pi), 1.602176634e-19, 1.380649e-23  # in SI
_BOHR, _HARTREE = 5.29177210903e-11, 4.3597447222071e-18
_AMU, _ELECTRON_MASS = 1.66053906660e-27, 9.1093837015e-31
_UNITS = {
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "bohr": _BOHR},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15, "as": 1e-18},
    "mass": {"kg": 1.0, "g": 1e-3, "amu": _AMU, "me": _ELECTRON_MASS},
}
_SPELLINGS = {
    **{"\N{GREEK SMALL LETTER MU}" + unit: "u" + unit for unit in "ms"},
    **dict.fromkeys(("micron", "micrometer", "micrometre"), "um"),
    **dict.fromkeys(("u", "da", "dalton"), "amu"),
    **dict.fromkeys(("meter", "metre"), "m"),
    **{"second": "s", "millisecond": "ms", "electron_mass": "me", "a0": "bohr", "å": "angstrom"},
}


def _multiples(name: str, value: float, prefixes: str) -> dict[str, float]:
    powers = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9, "T": 12}
    return {prefix + name: value * 10.0 ** powers[prefix] for prefix in prefixes}


# Values in SI, by their powers of length, time and mass. Charges count in elementary ones. No name is a
# single letter, so that a forgotten parameter such as m is still an error.
_CONSTANTS: dict[tuple[int, int, int], dict[str, float]] = {
    (1, 0, 0): {
        "meter": 1.0,
        **_multiples("m", 1, "cmun"),
        "angstrom": 1e-10,
        "bohr": _BOHR,
        "debye": 1e-21 / 299792458.0 / _CHARGE,
    },
    (0, 1, 0): {"second": 1.0, **_multiples("s", 1, "munpf")},
    (0, -1, 0): {"Hz": 1.0, **_multiples("Hz", 1, "kMGT")},
    (0, 0, 1): {"kg": 1.0, "amu": _AMU, "electron_mass": _ELECTRON_MASS},
    (2, -1, 1): {"hbar": _HBAR, "planck": 2 * math.pi * _HBAR},
    (2, -2, 1): {
        **{"joule": 1.0, "hartree": _HARTREE, "eV": _CHARGE, "meV": 1e-3 * _CHARGE, "volt": _CHARGE},
        "kB": _BOLTZMANN,
    },
    (0, 0, 0): {"kelvin": 1.0, **_multiples("K", 1, "mun")},
    (1, -1, 0): {"light_speed": 299792458.0},
    (1, -2, 0): {"gravity": 9.80665},
    (0, -1, 1): {"tesla": _CHARGE, "gauss": 1e-4 * _CHARGE},
    (2, -1, 0): {"muB": 9.2740100783e-24 / _CHARGE},
    (1, 0, 1): {"mu0": 1.25663706212e-6 * _CHARGE**2},
    (-3, 2, -1): {"eps0": 8.8541878128e-12 / _CHARGE**2},
}
CONSTANT_NAMES = frozenset(name for group in _CONSTANTS.values() for name in group)


@dataclass(frozen=True)
class Units:
    """The units of a `Grid` and of all that lives on it. Energies are in mass length^2 / time^2.

    Args:
        length: "m", "cm", "mm", "um", "nm", "angstrom" or "bohr".
        time: "s", "ms", "us", "ns", "ps", "fs" or "as".
        mass: "kg", "g", "amu", or "me" for that of the electron.

    >>> round(Units("um", "ms", "amu").hbar, 4)
    63.5078
    """

    length: str
    time: str
    mass: str

    def __post_init__(self) -> None:
        for key, known in _UNITS.items():
            name = str(given := getattr(self, key)).strip().casefold()
            vars(self)[key] = name = _SPELLINGS.get(name, name)
            if name not in known:
                raise InputError(f"unknown unit of {key} {given!r}; expected one of {', '.join(known)}", key)

    @cached_property
    def constants(self) -> dict[str, float]:
        """`hbar`, `bohr`, `Hz` and the others in these units, as parameters for a `Formula`."""
        sizes = [known[getattr(self, key)] for key, known in _UNITS.items()]
        return {
            name: value / math.prod(map(pow, sizes, powers))
            for powers, group in _CONSTANTS.items()
            for name, value in group.items()
        }

    @property
    def hbar(self) -> float:
        """In mass length^2 / time."""
        return self.constants["hbar"]

    @property
    def energy(self) -> str:
        """The name of the unit."""
        return self.of(2, -2, 1)

    def describe(self) -> str:
        """As `mctdh-sym check` shows them."""
        names = ", ".join((self.length, self.time, self.mass))
        return f"units: {names}; energies in {self.energy}; hbar = {self.hbar:.10g}"

    def of(self, length: int = 0, time: int = 0, mass: int = 0) -> str:
        """The name of the unit with these powers, such as "amu um/ms"."""
        parts = (self.mass, mass), (self.length, length), (self.time, time)
        above, below = (
            [name + f"^{abs(power)}" * (abs(power) > 1) for name, power in parts if sign * power > 0]
            for sign in (1, -1)
        )
        return "/".join([" ".join(above) or "1", *below])


def nm_to_frequency(wavelength: float) -> float:
    """The angular frequency of light with this wavelength in nm.

    Args:
        wavelength: in nanometres, in vacuum.

    Example:
        >>> round(nm_to_frequency(800), 5)
        0.05695
    """
    if (wavelength := real_number(wavelength, "wavelength")) <= 0:
        raise InputError(f"must be positive, got {wavelength}", "wavelength")
    return FREQUENCY_TIMES_NM / wavelength


def fs_to_time(duration: float) -> float:
    """A time given in fs.

    Args:
        duration: in femtoseconds.
    """
    return real_number(duration, "duration") / FS_PER_TIME


def intensity_to_field(intensity: float) -> float:
    """The peak electric field of linearly polarised light with this cycle-averaged intensity in W/cm^2.

    Args:
        intensity: in W/cm^2.
    """
    if (intensity := real_number(intensity, "intensity")) < 0:
        raise InputError(f"must not be negative, got {intensity}", "intensity")
    return (intensity / UNIT_INTENSITY) ** 0.5
