import numpy as np
import pytest
from exact import distance, wavefunction
from references import REFERENCES
from scheme_systems import SHAPES, twins
from scipy.integrate import solve_ivp

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.solvers.dynamics import robust
from mctdh_sym.solvers.dynamics.lawson import LawsonStep
from mctdh_sym.solvers.dynamics.motion import Motion

# The twins have a small box, a contact term for every species and, on request, a strong absorber.
pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the edge|never meet|conditioned on no particle)")

LINE = hm.Grid(x=hm.Axis(64, -8, 8))
TOLERANCES = [1e-4, 1e-6, 1e-8, 1e-10]


def trap(count, *parts, potential="x^2/2", grid=LINE):
    return hm.Hamiltonian(grid, hm.Bosons(count, potential=potential), *parts)


def product_start(pair):
    """A condensate or a determinant of smooth, complex orbitals."""
    x = pair.hamiltonian.grid.coordinates[0]
    packet = np.exp(-((x - 0.3) ** 2) / 2 + 0.4j * x)
    arrays = {
        kind.name: [x**k * packet for k in range(1 if kind.sign > 0 else max(kind.counts))]
        for kind in pair.hamiltonian.species
    }
    return ms.product_state(pair.hamiltonian, arrays)


def textbook(pair, state, time):
    """The Dirac-Frenkel equation psi' = -i P H psi for two particles on the full grid; P from an SVD."""
    rank = len(state.orbitals[0])

    def slope(t, flat):
        psi = flat.reshape(pair.exact.shape)
        outside = np.linalg.svd(psi)[0][:, rank:]
        image, projector = pair.exact.apply(psi, t), outside @ outside.conj().T
        return -1j * (image - projector @ image @ projector.T).ravel()

    solution = solve_ivp(slope, (0, time), wavefunction(state).ravel(), "DOP853", rtol=1e-13, atol=1e-14)
    return solution.y[:, -1].reshape(pair.exact.shape)


@pytest.mark.parametrize("shape", [(1, (2,), 3), (-1, (2,), 4), (-1, (1, 1), 7)], ids=str)
def test_the_error_meets_the_tolerance_against_the_variational_equation(shape):
    pair = twins([shape], points=9 if shape[2] < 7 else 7, driven=True, absorbing=True)
    start = pair.random_state()
    expected = textbook(pair, start, 1.5)
    for tolerance in TOLERANCES:
        state = ms.propagate(pair.hamiltonian, start, [0, 1.5], tolerance=tolerance).state
        assert distance(wavefunction(state), expected) < 10 * tolerance


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize("shape", [(1, (3,), 7), (-1, (3,), 7)], ids=["condensate", "determinant"])
def test_the_error_meets_the_tolerance_from_empty_orbitals(shape, tolerance):
    pair = twins([shape], driven=True)
    start = product_start(pair)
    result = ms.propagate(pair.hamiltonian, start, [0, 1], orbitals=7, tolerance=tolerance)
    expected = pair.exact.propagate(wavefunction(start), [0, 1], 1e-13)[-1]
    assert distance(wavefunction(result.state), expected) < 10 * tolerance


@pytest.mark.parametrize("shape", [(1, (3,), 3), (1, (2,), 6), (-1, (3,), 5), (-1, (2, 1), 4)], ids=str)
def test_a_truncated_basis_with_empty_orbitals_has_one_limit(shape):
    pair = twins([shape], points=16)
    start = product_start(pair)
    runs = [
        ms.propagate(pair.hamiltonian, start, [0, 1], orbitals=shape[2], tolerance=tol)
        for tol in (*TOLERANCES, 1e-11)
    ]
    for result, tolerance in zip(runs, TOLERANCES, strict=False):
        assert distance(wavefunction(result.state), wavefunction(runs[-1].state)) < 10 * tolerance


@pytest.mark.parametrize("name", ["one particle", "spin", "polarised", "impurity", "three species"])
def test_every_kind_of_system_against_the_full_grid(name):
    pair = twins(SHAPES[name], points=5, driven=True, absorbing=True)
    start, times = pair.random_state(), np.linspace(0, 0.8, 5)
    result = ms.propagate(pair.hamiltonian, start, times, orbitals=5, tolerance=1e-8)
    expected = pair.exact.propagate(wavefunction(start), times)
    assert distance(wavefunction(result.state), expected[-1]) < 1e-7
    assert result.series("norm") == pytest.approx([np.vdot(psi, psi).real for psi in expected], abs=1e-7)
    assert result.series("autocorrelation") == pytest.approx(
        [np.vdot(expected[0], psi) for psi in expected], abs=1e-7
    )


@pytest.mark.parametrize("name", ["bosons", "spin", "impurity"])
def test_more_orbitals_approach_the_exact_solution_within_the_bound(name):
    pair = twins(SHAPES[name], points=10)
    start = product_start(pair)
    expected, errors = pair.exact.propagate(wavefunction(start), [0, 1])[-1], []
    for orbitals in (2, 4, 6, 8):
        result = ms.propagate(pair.hamiltonian, start, np.linspace(0, 1, 11), orbitals=orbitals)
        errors.append(distance(wavefunction(result.state), expected))
        assert errors[-1] < result.series("error_bound")[-1] < 10 * errors[-1]
    assert (np.diff(errors) < 0).all() and errors[-1] < 0.1 * errors[0]


@pytest.mark.parametrize("name", SHAPES)
def test_norm_and_energy_hold(name):
    pair = twins(SHAPES[name])
    result = ms.propagate(pair.hamiltonian, pair.random_state(3), [0, 0.2, 0.5], tolerance=1e-7)
    assert np.abs(result.series("norm") - 1).max() < 1e-7
    assert np.ptp(result.series("energy")) < 1e-7 * abs(result.energy)


def test_the_quench_of_contact_bosons_whatever_the_samples_and_the_grid():
    steps = []
    for points, samples in ((128, 2), (128, 41), (512, 2)):
        grid = hm.Grid(x=hm.Axis(points, -8, 8))
        ground = ms.relax(trap(10, hm.Contact(0.5), grid=grid), 4)
        quenched = trap(10, hm.Contact(0.5), potential="0.32*x^2 + 2*exp(-2*x^2)", grid=grid)
        result = ms.propagate(quenched, ground.state, np.linspace(0, 5, samples), observables={"x2": "x^2"})
        if points == 128:  # the grid of the reference
            expected = REFERENCES["contact_bosons"]["sum_of_x2_after_quench"]
            assert result.series("observables", "x2")[-1] == pytest.approx(expected, abs=1e-6)
        steps.append(result.summary()["steps"])
    assert steps[0] == steps[1] and steps[2] < 1.2 * steps[0]


def test_the_laser_pulse_of_the_paper():
    grid = hm.Grid(x=hm.Axis(32, -np.pi, np.pi, periodic=True))
    pulse = hm.Field("100*exp(-(t/(0.2*pi))^2)*sin(100*t)")
    system = hm.Hamiltonian(grid, hm.Fermions(3, "1 - cos(x)"), hm.Pair("cos(r) - 1"), pulse)
    result = ms.propagate(
        system, ms.relax(system, 5).state, [0, 1], tolerance=1e-8, observables={"s": "sin(x)"}
    )
    expected = REFERENCES["torsion_variational"]["rank_5_sum_of_sines_after_pulse"]
    assert result.series("observables", "s")[-1] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("count", "orbitals", "within"), [(10, 6, 1e-6), (1000, 3, 1e-5), (10, ms.AutoOrbitals(1e-9, 9), 1e-5)]
)
def test_an_interaction_quench_against_the_normal_modes(count, orbitals, within):
    coupling, times = 0.3 / count, np.linspace(0, 1.5, 4)
    start = ms.product_state(trap(count), ["exp(-x^2/2)"])
    result = ms.propagate(
        trap(count, hm.Pair(f"{coupling}*r^2")), start, times, orbitals=orbitals, observables={"x2": "x^2"}
    )
    w = np.sqrt(1 + 2 * count * coupling)
    expected = 0.5 + (count - 1) / 2 * (np.cos(w * times) ** 2 + np.sin(w * times) ** 2 / w**2)
    assert not result.warnings
    assert result.series("observables", "x2") == pytest.approx(expected, abs=within)


def test_an_orbital_that_clings_to_zero_does_not_stop_the_run():
    def mixture(strength):
        species = hm.Bosons(3, "x^2/2"), hm.Fermions(2, "x^2/2", mass=2)
        return hm.Hamiltonian(
            hm.Grid(hm.Axis(48, -9, 9)), *species, hm.Contact(strength, ("bosons", "fermions"))
        )

    result = ms.propagate(mixture(3.8), ms.relax(mixture(0.002), [2, 5], starts=1).state, [0, 0.2])
    assert result.summary()["steps"] < 1000 and np.ptp(result.series("energy")) < 1e-5


def test_automatic_orbitals_warn_at_their_maximum():
    start = ms.product_state(trap(4), ["exp(-x^2/2)"])
    with pytest.warns(UserWarning, match="reached max = 3"):
        ms.propagate(trap(4, hm.Contact(1)), start, [0, 0.5], orbitals=ms.AutoOrbitals(1e-6, 3))


def test_an_interaction_that_sets_in_late_finds_its_orbitals():
    start = ms.product_state(trap(4), ["exp(-x^2/2)"])
    late = ms.propagate(
        trap(4, hm.Pair("0.05*r^2*(t > 2)")), start, [0, 3], orbitals=5, observables={"x2": "x^2"}
    )
    w = np.sqrt(1.4)
    assert late.series("observables", "x2")[-1] == pytest.approx(
        0.5 + 1.5 * (np.cos(w) ** 2 + np.sin(w) ** 2 / w**2), abs=1e-5
    )


@pytest.mark.parametrize(
    ("potential", "impulse", "hints"),
    [
        ("x^2/2 - 200*x*exp(-((t - 27)/0.001)^2)", 0.2 * np.sqrt(np.pi), {}),
        ("x^2/2 - 300*x*(abs(t - 27) < 0.0005)", 0.3, {}),
        (
            lambda x, t: x**2 / 2 - 3e4 * x * (abs(t - 27) < 5e-6),
            0.3,
            {"breakpoints": [27 - 5e-6, 27 + 5e-6]},
        ),
    ],
    ids=["gaussian", "square", "callable"],
)
def test_a_short_late_pulse_is_not_stepped_over(potential, impulse, hints):
    # The centre of mass is a driven oscillator.
    ground = ms.relax(trap(3, hm.Contact(0.3)), 1).state
    result = ms.propagate(trap(3, hm.Contact(0.3), potential=potential), ground, [0, 29], **hints)
    assert result.series("dipole", "bosons")[-1, 0] == pytest.approx(3 * impulse * np.sin(2), abs=1e-5)


def test_max_step_is_kept():
    start = ms.product_state(trap(1), ["exp(-x^2/2)"])
    assert ms.propagate(trap(1), start, [0, 1], max_step=0.02).summary()["steps"] >= 50


def test_the_two_gauges_agree():
    def run(gauge):
        field = hm.Field("0.4*sin(pi*t/3)^2*sin(2*t)", gauge=gauge)
        system = hm.Hamiltonian(
            LINE, hm.Fermions((1, 1), "x^2/2 + 0.02*x^4", charge=-1), hm.Pair("1/sqrt(r^2 + 1)"), field
        )
        return ms.propagate(system, ms.relax(system, 3).state, np.linspace(0, 2, 5), tolerance=1e-8)

    length, velocity = run("length"), run("velocity")
    assert np.abs(length.series("dipole", "fermions")).max() > 0.05
    for quantity in ("dipole", "acceleration", "density", "occupations"):
        assert length.series(quantity, "fermions") == pytest.approx(
            velocity.series(quantity, "fermions"), abs=1e-6
        )


def test_acceleration_in_a_rotating_frame_is_the_second_derivative_of_the_dipole():
    axis, h = hm.Axis(32, -7, 7), 0.01
    system = hm.Hamiltonian(
        hm.Grid(axis, axis), hm.Bosons(2, "(x^2 + 1.3*y^2)/2"), hm.Pair("exp(-r^2)"), rotation=0.4
    )
    start = ms.product_state(system, [lambda x, y: np.exp(-((x - 0.5) ** 2 + y**2) / 2 + 0.3j * y)])
    result = ms.propagate(system, start, [0, 0.3 - h, 0.3, 0.3 + h], tolerance=1e-9)
    second = np.diff(result.series("dipole", "bosons")[1:], 2, axis=0)[0] / h**2
    assert result.series("acceleration", "bosons")[2] == pytest.approx(second, abs=1e-4)


@pytest.mark.parametrize(
    ("packet", "edge"),
    [
        (lambda x: np.exp(-(x**2) / 2 + 4j * x), "box"),
        (lambda x: np.exp(-(x**2) / 2 + 10j * x), "Fourier grid"),
    ],
)
def test_the_edges_warn(packet, edge):
    free = trap(1, potential=0)
    result = ms.propagate(free, ms.product_state(free, [packet]), [0, 1.5 if edge == "box" else 0.01])
    assert [edge in text for text in result.warnings] == [True]


def test_a_collapsing_step_stops_with_the_last_good_state():
    # The push is finite, but no step that the clock can resolve is short enough for it.
    system = trap(1, potential="x^2/2 + 1e20*x*(t > 0.5)")
    with pytest.warns(UserWarning, match=r"stopped at t = 0\.5"):
        result = ms.propagate(system, ms.product_state(system, ["exp(-x^2/2)"]), [0, 1])
    assert not result.converged and result.state.norm == pytest.approx(1, abs=1e-6)


def test_the_order_is_five_and_that_of_the_interpolant_four():
    pair = twins([(1, (2,), 3)], points=9, driven=True)
    system, wave = pair.system, pair.random_state()
    motion = Motion(system, system.frames(wave, 0.0), wave, 0.0, False, [np.zeros((3, 3))], 0.0)
    errors = [
        [
            distance(wavefunction(LawsonStep(motion, 0.0, h).state(t)), textbook(pair, wave, t))
            for t in (h, 0.4 * h)
        ]
        for h in (0.04, 0.02)
    ]
    at_the_end, within = np.log2(np.divide(*errors)) - 1
    assert at_the_end > 4.8 and within > 3.8


@pytest.mark.parametrize("start", [{"a": 3, "b": 1}, {"a": 1, "b": 1}], ids=["correlated bath", "condensate"])
def test_the_orbitals_of_an_impurity_are_not_given_up_while_they_fill(start):
    # Most of the residual of a contact has both particles outside, and fills nothing.
    species = hm.Bosons(10, "x^2/2", name="a"), hm.Bosons(1, "x^2/2 + 0.1*x", name="b")
    bath = hm.Contact(0.5, ("a", "a"))
    ground = ms.relax(hm.Hamiltonian(LINE, *species, bath), start).state
    coupled = hm.Hamiltonian(LINE, *species, bath, hm.Contact(0.5, ("a", "b")))
    rough, fine = (
        ms.propagate(coupled, ground, [0, 0.5], orbitals={"a": 3, "b": 4}, tolerance=tolerance).state
        for tolerance in (1e-4, 1e-7)
    )
    assert robust.distance(rough, fine) < 1e-4
