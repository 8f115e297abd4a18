"""Each public name is a promise: none goes, and none is added by accident or without its docs."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parent.parent / "docs"
PROMISED = {
    ("hamiltonians", "hamiltonians.md"): """
        Axis Bosons Cavity Dipolar PairFourier Units
        Contact Fermions Field Formula Grid Hamiltonian InputError Molecule Pair Products Species
        Table fs_to_time gaussian_pulse intensity_to_field nm_to_frequency read_table sin2_pulse torsion
        trapezoid_pulse Scaling Sphere Lattice Walls
    """,
    ("mctdh_sym", "python.md"): """
        AutoOrbitals InputError Result StageResult State apply_operator converge kick load product_state
        Photoelectrons propagate relax response resume run scan
    """,
    ("mctdh_sym.lowrank", "lowrank.md"): """
        Explicit Lindblad Lyapunov Riccati StructuredProblem SymmetricTucker Trajectory Tucker integrate
        project_tangent projector_splitting_step retract rk4_factor_step step truncate
    """,
    ("mctdh_sym.analysis", "analysis.md"): """
        Modes Profile absorbed_yield acceleration autocorrelation current density dipole energy_parts
        entropies expectation g1 g2 harmonic_spectrum natural_orbitals one_body_matrix overlap
        region_probabilities single_shots spectrum two_body_matrix variance
        magnetization many_body_entropies spin_correlation static_structure_factor
        cross_section photoelectrons plane_density radial_density transient_absorption
    """,
    ("mctdh_sym.plots", "analysis.md"): """
        absorbed animate autocorrelation current density dipole energy error g1 g2 harmonics momentum
        observables occupations orbitals overview scan spectrum
        cross_section photoelectrons radial transient_absorption
        lines modes polarizability structure_factor
        magnetization photons populations spin_correlation static_structure_factor
    """,
}


@pytest.mark.parametrize(("namespace", "page"), PROMISED)
def test_the_public_names_are_the_promised_ones_and_are_documented(namespace, page):
    module, text = importlib.import_module(namespace), (DOCS / page).read_text(encoding="utf-8")
    assert sorted(module.__all__) == sorted(PROMISED[namespace, page].split())
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
    assert [name for name in module.__all__ if not re.search(rf"`(\w+\.)?{name}\b", text)] == []


def described(public):
    """The names that a docstring lists; a class may leave its arguments to a base class."""
    texts = [inspect.getdoc(each) or "" for each in getattr(public, "__mro__", [public])]
    entries = re.findall(r"^    ((?:\w+, )*\w+): \S", "\n".join(texts), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("namespace", [namespace for namespace, _ in PROMISED])
def test_every_argument_of_a_public_name_is_described(namespace):
    module = importlib.import_module(namespace)
    missing = [
        f"{name}({argument})"
        for name in module.__all__
        for argument in inspect.signature(getattr(module, name)).parameters
        if argument not in described(getattr(module, name)) | {"args", "kwargs"}
    ]
    assert missing == []
