"""The names that a formula may use."""

import math
from dataclasses import dataclass

from hamiltonians import units
from hamiltonians.formulas.expression import OPERATIONS


@dataclass(frozen=True)
class Definition:
    """A function that is itself a formula, so that its time dependence can be examined like any other.

    Attributes:
        optional: how many trailing arguments default to 0.
        positive, not_negative: the arguments that must be so.
    """

    arguments: tuple[str, ...]
    body: str
    optional: int = 0
    positive: tuple[str, ...] = ()
    not_negative: tuple[str, ...] = ()


DEFINITIONS = {
    "tan": Definition(("u",), "sin(u)/cos(u)"),
    "sech": Definition(("u",), "1/cosh(u)"),
    "ceil": Definition(("u",), "-floor(-u)"),
    "mod": Definition(("u", "period"), "u - period*floor(u/period)"),
    "hypot": Definition(("u", "v"), "sqrt(u^2 + v^2)"),
    "pow": Definition(("u", "v"), "u^v"),
    "clip": Definition(("u", "low", "high"), "min(max(u, low), high)"),
    "heaviside": Definition(("u",), "(1 + sign(u))/2"),
    "gaussian_pulse": Definition(
        ("t", "amplitude", "frequency", "fwhm", "center", "phase"),
        "amplitude*exp(-2*log(2)*((t - center)/fwhm)^2)*sin(frequency*(t - center) + phase)",
        optional=1,
        positive=("fwhm",),
    ),
    "sin2_pulse": Definition(
        ("t", "amplitude", "frequency", "duration", "start", "phase"),
        "where(start <= t <= start + duration,"
        " amplitude*sin(pi*(t - start)/duration)^2*sin(frequency*(t - start) + phase), 0)",
        optional=2,
        positive=("duration",),
    ),
    "trapezoid_pulse": Definition(
        ("t", "amplitude", "frequency", "ramp", "flat", "start", "phase"),
        "amplitude*(clip((t - start)/ramp, 0, 1) - clip((t - start - ramp - flat)/ramp, 0, 1))"
        "*sin(frequency*(t - start) + phase)",
        optional=2,
        positive=("ramp",),
        not_negative=("flat",),
    ),
    "nm_to_frequency": Definition(
        ("wavelength",), f"{units.FREQUENCY_TIMES_NM}/wavelength", positive=("wavelength",)
    ),
    "fs_to_time": Definition(("duration",), f"duration/{units.FS_PER_TIME}"),
    "intensity_to_field": Definition(
        ("intensity",), f"sqrt(intensity/{units.UNIT_INTENSITY})", not_negative=("intensity",)
    ),
}

# NumPy's and Fortran's spellings
ALIASES = {
    **{"arc" + name: "a" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{"d" + name: name for name in ("sin", "cos", "exp", "sqrt", "log", "abs")},
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "minimum": "min",
    "maximum": "max",
    "power": "pow",
}
FUNCTIONS = frozenset({name for name in OPERATIONS if name.isalnum()} - {"negative"} | set(DEFINITIONS))
CONSTANTS = {"pi": math.pi, "e": math.e, "i": 1j}
MODULES = ("np", "numpy", "math", "hm", "hamiltonians")
VARIABLES = ("x", "y", "z", "t", "r", "x1", "y1", "z1", "x2", "y2", "z2")
PAIR_SPINS = ("Sx1", "Sy1", "Sz1", "Sx2", "Sy2", "Sz2")
OPERATORS = ("Sx", "Sy", "Sz", "px", "py", "pz", *PAIR_SPINS)  # each gives way to a parameter of its name
