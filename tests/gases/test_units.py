"""A system in laboratory units is the same as in those of its trap, where hbar = 1."""

import h5py
import numpy as np
import pytest
from scipy import constants as si

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis, plots
from mctdh_sym.jobs import parse_job

LAB, SI = ("um", "ms", "amu"), ("m", "s", "kg")
# M, W, L, E and P are the mass, frequency, length, energy and momentum of the trap.
SCALES = """
units = {{ length = "{}", time = "{}", mass = "{}" }}
[parameters]
M = "86.909*amu"
W = "2*pi*130*Hz"
L = "sqrt(hbar/(M*W))"
E = "hbar*W"
P = "hbar/L"
"""
PLAIN = "parameters = { M = 1, W = 1, L = 1, E = 1, P = 1 }\n"
STAGES = """
[[stage]]
task = "relax"
[[stage]]
task = "kick"
phase = "0.3*x/L + 0.2*px/P"
[[stage]]
task = "propagate"
time = "0.6/W"
samples = 13
tolerance = 1e-8
"""
LINE = '[grid]\nx = { points = 36, min = "-7*L", max = "7*L" }\n'
OBSERVABLES = '[observables]\nx2 = "(x/L)^2"\np = "px/P + (px/P)^2"\n'
JOBS = {
    "mixture in a field": f"""{LINE}{OBSERVABLES}
        [species.a]
        statistics = "bosons"
        count = 3
        orbitals = 2
        mass = "M"
        potential = "E*((x/L)^2/2 + 0.1*sin(W*t)*x/L)"
        absorber = "0.05*E*(x/L)^2"
        [species.b]
        statistics = "fermions"
        count = 2
        orbitals = 2
        mass = "1.3*M"
        charge = -2
        potential = "E*(x/L - 0.2)^2/2"
        [[interaction]]
        between = ["a", "a"]
        contact = "0.4*E*L*(1 + W*t)"
        [[interaction]]
        between = ["a", "b"]
        pair_fourier = "E*L*exp(-(k*L)^2/4)"
        [[interaction]]
        between = ["b", "b"]
        pair = "0.1*E*(r/L)^2"
        [field]
        electric = "0.3*E/L*sin(2*W*t)"
        {STAGES}""",
    "spinor in a cavity": f"""{LINE}{OBSERVABLES}
        [species.a]
        statistics = "bosons"
        count = 4
        orbitals = 1
        spin = 0.5
        mass = "M"
        potential = "E*((x/L)^2/2 + 2*Sx + 0.3*Sz) + 0.5*L*W*px*Sy"
        [[interaction]]
        contact = "E*L*(0.3 + 0.2*Sz1*Sz2)"
        [cavity]
        detuning = "-3*W"
        decay = "W"
        shift = "-0.05*E*cos(x/L)^2"
        pump = "0.3*E*cos(x/L + 0.2)"
        {STAGES}""",
    "rotating charges": f"""{OBSERVABLES}
        [grid]
        x = {{ points = 14, min = "-5*L", max = "5*L" }}
        y = {{ points = 11, min = "-4*L", max = "4*L", walls = true }}
        [species.a]
        statistics = "bosons"
        count = 2
        orbitals = 1
        mass = "M"
        potential = "E*(x^2 + 1.4*y^2)/(2*L^2)"
        [[interaction]]
        pair = "0.5*E*L/r"
        [frame]
        rotation = "0.3*W"
        [[stage]]
        name = "first"
        task = "relax"
        starts = 1
        [[stage]]
        task = "response"
        roots = 2
        {STAGES}""",
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", JOBS)
def test_every_term_and_every_result_scales_with_the_units(name):
    plain = ms.run(parse_job(PLAIN + JOBS[name]))
    for units in (LAB, SI):
        job = parse_job(SCALES.format(*units) + JOBS[name])
        found, (w, length, energy, p) = ms.run(job), map(job.parameters.get, "WLEP")
        assert found.converged
        assert len(found.warnings) == len(plain.warnings)
        assert found["relax"].energy / energy == pytest.approx(plain["relax"].energy, rel=1e-8)
        ours, theirs = found["propagate"], plain["propagate"]
        scales = {"energy": energy, "dipole": length, "acceleration": length * w**2, "residual": w}
        scales["density"] = length**-ours.grid.ndim
        for path in ours.series_names:
            allowed = 1e-2 if path == ("error_bound",) else 2e-6  # which is summed over the steps
            scaled = ours.series(*path) / scales.get(path[0], 1)
            assert scaled == pytest.approx(theirs.series(*path), abs=allowed), path
        parts = analysis.energy_parts(ours.state, ours.hamiltonian, ours.time)
        expected = analysis.energy_parts(theirs.state, theirs.hamiltonian, theirs.time)
        assert {key: value / energy for key, value in parts.items()} == pytest.approx(expected, abs=2e-6)
        one, other = (analysis.spectrum(run) for run in (ours, theirs))
        assert one.axes["energy"] / energy == pytest.approx(other.axes["energy"], abs=1e-5)
        assert one.values * energy == pytest.approx(other.values, abs=1e-5)
        if "spinor" not in name:
            one, other = (analysis.density(run.state, "a", space="momentum") for run in (ours, theirs))
            assert one.axes["px"] / p == pytest.approx(other.axes["px"])
            assert one.values * p**ours.grid.ndim == pytest.approx(other.values, abs=2e-6)
            one, other = (analysis.expectation(run.state, "px") for run in (ours, theirs))
            assert one / p == pytest.approx(other, abs=2e-6)
        if "rotating" in name:
            one, other = (analysis.expectation(run.state, "Lz") for run in (ours, theirs))
            assert one / (p * length) == pytest.approx(other, abs=2e-6)
            one, other = found["response"].modes, plain["response"].modes
            assert one.frequencies / w == pytest.approx(other.frequencies, abs=1e-6)
            static = [modes.polarizability("x2", [0]).values for modes in (one, other)]
            assert static[0] * energy == pytest.approx(static[1], rel=1e-4)


@pytest.mark.parametrize("names", [LAB, SI, ("nm", "ns", "amu"), ("nm", "fs", "me")])
def test_a_trap_in_python_has_its_zero_point_energy_whatever_the_size_of_the_numbers(names):
    units = hm.Units(*names)
    c = units.constants
    mass, w = 87 * c["amu"], 2 * np.pi * 100 * c["Hz"]
    grid = hm.Grid(hm.Axis(48, -8 * c["um"], 8 * c["um"]), units=units)
    forces = hm.Pair(lambda r: 0.1 * mass * w**2 * r**2)
    trap = hm.Hamiltonian(grid, hm.Bosons(2, lambda x: mass * w**2 * x**2 / 2, mass), forces)
    ground = ms.relax(trap, 5)
    assert not ground.warnings
    assert ground.energy / c["joule"] / (si.h * 100) == pytest.approx((1 + 1.4**0.5) / 2, rel=1e-8)


def test_a_lattice_hops_at_its_energy_over_hbar():
    units = hm.Units(*LAB)
    hopping = units.constants["planck"] * 0.25  # h times 250 Hz
    wells = hm.Hamiltonian(hm.Grid(hm.Lattice(2, hopping), units=units), hm.Bosons(1))
    assert ms.relax(wells, 1).energy == pytest.approx(-hopping)
    run = ms.propagate(wells, ms.product_state(wells, ["x == 0"]), [0, 0.5], tolerance=1e-9)
    assert not run.warnings
    assert run.series("dipole")[-1] == pytest.approx(0.5)
    assert analysis.current(run.state, wells).values[0] == pytest.approx(np.pi / 2)


def test_the_constants_are_those_of_the_tables():
    c = hm.Units("µm", "MS", "u").constants
    joule = 1e-6 / (si.u * 1e-12)
    pairs = [
        (c["hbar"], si.hbar * joule * 1e3),
        (c["kB"] * c["nK"], si.k * 1e-9 * joule),
        (c["muB"] * c["gauss"], si.value("Bohr magneton") * 1e-4 * joule),
        (c["mu0"] * c["muB"] ** 2, si.mu_0 * si.value("Bohr magneton") ** 2 * joule * 1e18),
        (1 / (4 * np.pi * c["eps0"] * c["bohr"]), c["hartree"]),
        (c["debye"] * c["volt"] / c["cm"], 3.33564095e-30 * 100 * joule),
        (c["gravity"], si.g),
        (c["tesla"] / c["electron_mass"], si.e / si.m_e * 1e-3),
    ]
    assert [ours / theirs for ours, theirs in pairs] == pytest.approx([1] * len(pairs), rel=1e-8)


TRAP = """
grid.x = { points = 32, min = "-6*L", max = "6*L" }
species.a = { statistics = "bosons", count = 2, orbitals = 1, mass = "M", potential = "E*(x/L)^2/2" }
stage = [{ task = "relax" }, { task = "propagate", time = "1/W", samples = 9 }]
"""


def test_the_summary_the_file_and_the_plots_name_the_units(tmp_path):
    path = tmp_path / "out.h5"
    ms.run(parse_job(TRAP + SCALES.format(*LAB)), path)
    result = ms.resume(path, time=2)
    assert result["propagate"].series("energy") == pytest.approx(si.h * 130 / si.u * 1e6, rel=1e-7)
    assert result.summary()["units"]["energy"] == "amu um^2/ms^2"
    assert "amu um^2/ms^2" in repr(result)
    assert result.state.grid.units == hm.Units(*LAB)
    with h5py.File(path) as file:
        series = file["stages/propagate/series"]
        assert [series[name].attrs["units"] for name in ("time", "x", "density.a")] == ["ms", "um", "1/um"]
    assert plots.energy(result).get_xlabel() == "time (ms)"
    ax = plots.momentum(result.state)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$p_x$ (amu µm/ms)", "momentum density (ms/amu/µm)")
    other = ms.run(parse_job(TRAP + PLAIN))
    with pytest.raises(hm.InputError, match="different units"):
        plots.energy([result, other])
    with pytest.raises(hm.InputError, match="units"):
        ms.propagate(other["relax"].hamiltonian, result.state, 1.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRAP + SCALES.format("inch", "ms", "amu"), "units.length: unknown unit of length 'inch'"),
        (TRAP + PLAIN + 'units = { length = "um", time = "ms" }', "units.mass: is missing"),
        (TRAP + PLAIN.replace("E = 1", 'E = "hbar"'), r"hbar is 1, and constants need \[units\]"),
        (TRAP + SCALES.format(*LAB) + 'T = "fs_to_time(3)"', "gives atomic units"),
        (TRAP.replace("grid.x", "sphere") + SCALES.format(*LAB), "are in atomic units"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(hm.InputError, match=message):
        parse_job(text)


def test_numbers_that_suggest_other_units_are_told_of():
    def warnings(text):
        job = parse_job(text)
        return " ".join((*job.warnings, *job.stages[0].hamiltonian.warnings))

    assert "hbar is 1" in warnings(TRAP + PLAIN.replace("M = 1", "M = 1.44e-25"))
    assert "hbar = 1" in warnings(TRAP + PLAIN.replace("M = 1", "M = 87, hbar = 63.5"))
    assert not warnings(TRAP + PLAIN.replace("M = 1", 'M = "87/hbar", hbar = 63.5'))
    assert "unlike any particle" in warnings(TRAP + SCALES.format(*SI).replace("*amu", ""))
    assert parse_job(TRAP + SCALES.format(*LAB) + 'bohr = 2\nb = "bohr"').parameters["b"] == 2
