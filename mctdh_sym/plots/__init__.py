"""Figures from results.

A plot takes a result, one of its stages or a state; or several, as a list or as a dict by their labels. It
draws on `ax`, or on a new figure, and returns the axes.
"""

from mctdh_sym.plots.animation import animate
from mctdh_sym.plots.arguments import describe
from mctdh_sym.plots.atoms import cross_section, photoelectrons, radial, transient_absorption
from mctdh_sym.plots.correlations import g1, g2, spin_correlation, static_structure_factor
from mctdh_sym.plots.densities import current, density, momentum, orbitals
from mctdh_sym.plots.panels import overview
from mctdh_sym.plots.response import lines, modes, polarizability, structure_factor
from mctdh_sym.plots.scans import scan
from mctdh_sym.plots.series import absorbed, autocorrelation, dipole, energy, error, observables, occupations
from mctdh_sym.plots.spectra import harmonics, spectrum
from mctdh_sym.plots.spins import magnetization, photons, populations

__all__ = [
    "absorbed",
    "animate",
    "autocorrelation",
    "cross_section",
    "current",
    "density",
    "dipole",
    "energy",
    "error",
    "g1",
    "g2",
    "harmonics",
    "lines",
    "magnetization",
    "modes",
    "momentum",
    "observables",
    "occupations",
    "orbitals",
    "overview",
    "photoelectrons",
    "photons",
    "polarizability",
    "populations",
    "radial",
    "scan",
    "spectrum",
    "spin_correlation",
    "static_structure_factor",
    "structure_factor",
    "transient_absorption",
]

describe(globals()[name] for name in __all__)
