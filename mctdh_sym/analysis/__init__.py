"""From a state or a time series to numbers.

Functions of a state are for the normalised state, but for `region_probabilities`. If it counts
absorbed particles, they describe those that remain. A `species`
is a name, or "name:up" or "name:down" for one spin, or "name:+1" for one m of a spinor;
it may be left out where there is only one.
Functions of a run take one stage of a result.
"""

from mctdh_sym.analysis.absorption import cross_section, transient_absorption
from mctdh_sym.analysis.atoms import photoelectrons, plane_density, radial_density
from mctdh_sym.analysis.correlations import g1, g2
from mctdh_sym.analysis.counting import region_probabilities
from mctdh_sym.analysis.densities import density, natural_orbitals, one_body_matrix, two_body_matrix
from mctdh_sym.analysis.energy import current, energy_parts
from mctdh_sym.analysis.entanglement import entropies, many_body_entropies, overlap
from mctdh_sym.analysis.modes import Modes
from mctdh_sym.analysis.observables import expectation, variance
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.analysis.shots import single_shots
from mctdh_sym.analysis.spectra import (
    absorbed_yield,
    acceleration,
    autocorrelation,
    dipole,
    harmonic_spectrum,
    spectrum,
)
from mctdh_sym.analysis.spins import magnetization, spin_correlation
from mctdh_sym.analysis.structure import static_structure_factor

__all__ = [
    "Modes",
    "Profile",
    "absorbed_yield",
    "acceleration",
    "autocorrelation",
    "cross_section",
    "current",
    "density",
    "dipole",
    "energy_parts",
    "entropies",
    "expectation",
    "g1",
    "g2",
    "harmonic_spectrum",
    "magnetization",
    "many_body_entropies",
    "natural_orbitals",
    "one_body_matrix",
    "overlap",
    "photoelectrons",
    "plane_density",
    "radial_density",
    "region_probabilities",
    "single_shots",
    "spectrum",
    "spin_correlation",
    "static_structure_factor",
    "transient_absorption",
    "two_body_matrix",
    "variance",
]
