"""Closed and frozen orbitals, against the variational principle applied by brute force."""

import numpy as np
import pytest
from scheme_systems import Keeper
from scipy.integrate import solve_ivp

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.fock import Sector
from mctdh_sym.fock.closed import space_of
from mctdh_sym.results.bundle import pack_snapshot, unpack_snapshot
from mctdh_sym.solvers.stage import solve
from mctdh_sym.solvers.tasks.kick import Kick
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the grids are coarse on purpose
SMALL = hm.Grid(hm.Axis(8, -4, 4))
FINE = hm.Grid(hm.Axis(160, -24, 24))
NUCLEUS = "-4/sqrt((x - 0.2)^2 + 1)"


def atom(grid=SMALL, field=None, count=(2, 2), **options):
    electrons = hm.Fermions(count, options.pop("potential", NUCLEUS), charge=-1, **options)
    return hm.Hamiltonian(grid, electrons, hm.Pair("1/sqrt(r^2 + 1)"), *([field] if field else []))


def random_complex(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize(
    "sectors",
    [
        [Sector(-1, (3, 2), 5, closed=2)],
        [Sector(-1, (3,), 6, closed=1), Sector(1, (2,), 2)],
        [Sector(-1, (2,), 3, closed=1), Sector(-1, (2, 2), 4, closed=1)],
    ],
)
def test_the_space_is_the_projection_of_the_complete_one(sectors):
    rng, space = np.random.default_rng(1), space_of(sectors)
    whole, sizes = space.complete(), [sector.orbitals for sector in sectors]
    core = random_complex(rng, *space.shape)
    closed = [sector.closed for sector in sectors for _ in sector.counts]
    inside = np.ix_(*(whole.occupations(axis)[:, :c].all(axis=1) for axis, c in enumerate(closed)))
    wide = space.embed(core, whole)
    assert np.array_equal(wide[inside], core) and np.count_nonzero(wide) == core.size
    other = random_complex(rng, *whole.shape)
    assert np.array_equal(space.part_of(other, whole), other[inside])
    pairs = [(s, u) for s in range(len(sizes)) for u in range(s, len(sizes))]
    h = [random_complex(rng, m, m) for m in sizes]
    g = {(s, u): random_complex(rng, sizes[s], sizes[s], sizes[u], sizes[u]) for s, u in pairs}
    g = {(s, u): w + w.transpose(2, 3, 0, 1) if s == u else w for (s, u), w in g.items()}
    assert space.operator(h, g)(core) == pytest.approx(whole.operator(h, g)(wide)[inside], abs=1e-10)
    (rho1, rho2), (ones, twos) = space.densities(core, pairs), whole.densities(wide, pairs)
    for ours, theirs in zip([*rho1, *rho2.values()], [*ones, *twos.values()], strict=True):
        assert ours == pytest.approx(theirs, abs=1e-10)
    for s, matrix in enumerate(h):
        assert space.transform(core, s, matrix) == pytest.approx(whole.transform(wide, s, matrix)[inside])


def wavefunction(parameters):
    """sum_tu C_tu (closed ^ t)(closed ^ u), for two electrons of each spin in 1 + 2 orbitals."""
    orbitals, core = parameters[4:].reshape(3, -1), parameters[:4].reshape(2, 2)
    pairs = orbitals[0][:, None] * orbitals[1:, None]
    pairs = (pairs - pairs.swapaxes(1, 2)).reshape(2, -1)
    return (pairs.T @ core @ pairs).ravel() / 2


def parameters_of(state):
    return np.concatenate([state.amplitudes.ravel(), state.orbitals[0].ravel()]).astype(complex)


def least_squares_evolution(state, end, frozen, absorber):
    """McLachlan's principle on the full product grid, in orbitals that need not stay orthonormal."""
    x, k = np.arange(-4.0, 4), 2 * np.pi * np.fft.fftfreq(8)
    kinetic = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(8), axis=0), axis=0)
    places = np.ix_(x, x, x, x)
    repulsion = sum(1 / np.sqrt((a - b) ** 2 + 1) for n, a in enumerate(places) for b in places[:n])
    moving = np.delete(np.eye(28), range(4, 12) if frozen else [], axis=0)

    def velocity(t, parameters):
        h = kinetic + np.diag(
            -4 / np.sqrt((x - 0.2) ** 2 + 1) + 0.5 * np.sin(2 * t) * x - 1j * absorber * x**2
        )
        psi = wavefunction(parameters).reshape(8, 8, 8, 8)
        image = repulsion * psi + sum(np.moveaxis(np.tensordot(h, psi, (1, n)), 0, n) for n in range(4))
        # psi is at most quadratic in any one parameter, so a central difference is exact.
        tangents = np.array([wavefunction(parameters + d) - wavefunction(parameters - d) for d in moving]) / 2
        gram, image = tangents.conj() @ tangents.T, image.ravel()
        return -1j * np.linalg.lstsq(gram, tangents.conj() @ image, rcond=1e-11)[0] @ moving

    solved = solve_ivp(velocity, (0, end), parameters_of(state), "DOP853", rtol=1e-10, atol=1e-11)
    return wavefunction(solved.y[:, -1])


@pytest.mark.parametrize(("frozen", "absorber"), [(0, 0), (1, 0), (0, 0.02), (1, 0.02)])
def test_real_time_follows_the_variational_principle(frozen, absorber):
    start = ms.kick(ms.relax(atom(closed=1), 3).state, "0.4*x + 0.1*x^2")
    field = hm.Field(electric="0.5*sin(2*t)", gauge="length")
    hamiltonian = atom(field=field, closed=1, frozen=frozen, absorber=f"{absorber}*x^2")
    run = ms.propagate(hamiltonian, start, [0, 1], tolerance=1e-9)
    expected, first = least_squares_evolution(start, 1, frozen, absorber), wavefunction(parameters_of(start))
    assert np.linalg.norm(wavefunction(parameters_of(run.state)) - expected) < 1e-7
    overlap = np.vdot(first, expected)
    assert run.series("autocorrelation")[-1] == pytest.approx(overlap, abs=1e-7) and abs(overlap) < 0.95


@pytest.fixture(scope="module")
def beryllium():
    return ms.relax(atom(FINE, closed=1), 3)


def test_the_gauges_agree_for_a_frozen_core(beryllium):
    def run(gauge, frozen):
        field = hm.Field(vector_potential="0.4*sin(t)^2", gauge=gauge)
        return ms.propagate(atom(FINE, field, closed=1, frozen=frozen), beryllium.state, 1.5, tolerance=1e-9)

    length, velocity, free = run("length", 1), run("velocity", 1), run("length", 0)
    for name in ("dipole", "acceleration", "autocorrelation"):
        assert velocity.series(name) == pytest.approx(length.series(name), abs=1e-6)
    assert abs(analysis.overlap(length.state, velocity.state)) == pytest.approx(1, abs=1e-9)
    assert length.state.orbitals[0][0] == pytest.approx(beryllium.state.orbitals[0][0], abs=1e-12)
    assert abs(free.series("dipole") - length.series("dipole")).max() > 1e-3


def test_the_acceleration_with_a_frozen_core_is_the_rate_of_the_momentum(beryllium):
    hamiltonian = atom(FINE, hm.Field(electric="0.3*t", gauge="length"), closed=1, frozen=1)
    run = ms.propagate(hamiltonian, beryllium.state, [0, 0.999, 1, 1.001], tolerance=1e-10, keep_states=1)
    before, after = (analysis.expectation(run.states[k], "px") for k in (1, 3))
    assert run.series("acceleration")[2, 0] == pytest.approx((after - before) / 0.002, abs=1e-5)


def test_a_kick_leaves_a_frozen_core_alone_as_a_short_pulse_does():
    ground = ms.relax(atom(closed=1, frozen=1), 3).state
    pulse = hm.Field(electric="-0.3e6", gauge="length")
    pushed = ms.propagate(atom(field=pulse, closed=1, frozen=1), ground, [0, 1e-6]).state
    assert abs(analysis.overlap(ms.kick(ground, "0.3*x"), pushed)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("frozen", [0, 1])
def test_counting_absorbed_particles_gives_the_density_of_a_long_box(frozen):
    def run(edge, absorber):
        hamiltonian = atom(
            hm.Grid(hm.Axis(4 * edge, -edge, edge)), closed=1, frozen=frozen, absorber=absorber
        )
        state = ms.kick(ms.relax(hamiltonian, 3).state, "1.5*x")
        return ms.propagate(hamiltonian, state, [0, 8], tolerance=1e-5, absorbed="counted").state

    short, long = run(20, "0.02*max(abs(x) - 10, 0)^2"), run(40, None)
    assert short.occupations().sum() < 3.9
    assert short.density()[28:52] == pytest.approx(long.density()[68:92], abs=0.02)


def test_imaginary_time_ends_where_the_minimisation_does():
    found = ms.relax(atom(closed=1), 3)
    flowed = ms.relax(atom(closed=1), 3, method="imaginary-time", initial=found.state, tolerance=1e-7)
    shaken = ms.relax(atom(closed=1), 3, method="imaginary-time", initial=ms.kick(found.state, "0.3*x"))
    assert shaken.converged and [flowed.energy, shaken.energy] == pytest.approx([found.energy] * 2, abs=1e-10)
    assert ms.relax(atom(), 3).energy <= found.energy + 1e-12 < ms.relax(atom(), 2).energy


def test_closing_full_orbitals_changes_nothing_and_freezes_the_lowest():
    field = hm.Field(electric="0.3*sin(t)")
    ground = ms.relax(atom(count=(3, 3)), 3)
    runs = [
        ms.propagate(atom(SMALL, field, (3, 3), closed=c), ground.state, 2, tolerance=1e-9) for c in (0, 3)
    ]
    assert runs[1].series("autocorrelation") == pytest.approx(runs[0].series("autocorrelation"), abs=1e-7)
    x, rows = SMALL.x.coordinates, ms.relax(atom(count=(3, 3), closed=1), 3).state.orbitals[0]
    h, w = atom().one_body[0].apply(np.eye(8), 0.0), 1 / np.sqrt((x[:, None] - x) ** 2 + 1)
    projector = rows.T @ rows.conj()
    lowest = np.linalg.eigh(h + 2 * np.diag(w @ projector.diagonal()) - w * projector)[1][:, 0]
    later = ms.propagate(atom(SMALL, None, (3, 3), closed=1, frozen=1), ground.state, 1).state
    for core in (rows[0], later.orbitals[0][0]):
        assert abs(np.vdot(lowest, core)) == pytest.approx(1, abs=1e-10)


def test_empty_active_orbitals_fill():
    start = ms.relax(atom(closed=1), 2).state
    coarse, fine = (ms.propagate(atom(closed=1), start, 1, orbitals=4, tolerance=tol) for tol in (1e-5, 1e-8))
    assert fine.state.occupations()[3] > 1e-6 and np.ptp(fine.series("energy")) < 1e-7
    assert abs(coarse.series("autocorrelation") - fine.series("autocorrelation")).max() < 1e-5
    grown = ms.propagate(atom(closed=1), start, 1, orbitals=ms.AutoOrbitals(1e-9, 8), tolerance=1e-7)
    whole = ms.propagate(atom(closed=1), start, 1, orbitals=8, tolerance=1e-7)
    assert abs(grown.series("autocorrelation") - whole.series("autocorrelation")).max() < 1e-5


def test_a_correlated_core_is_closed_with_a_warning_and_opened_without_loss(beryllium):
    correlated = ms.relax(atom(FINE), 5).state
    closing = ms.propagate(atom(FINE, closed=1), correlated, 0.01)
    assert any("closing orbitals" in text for text in closing.warnings)
    assert closing.state.occupations()[0] == pytest.approx(2, abs=1e-12)
    opening = ms.propagate(atom(FINE), beryllium.state, 0.01)
    assert opening.series("energy")[0] == pytest.approx(beryllium.energy, abs=1e-12) and not opening.warnings


@pytest.mark.parametrize("task", [Relax(), Propagate(np.linspace(0, 0.5, 3), error_estimate=False)])
def test_going_on_from_a_stored_snapshot(task):
    hamiltonian, keeper = atom(field=hm.Field("0.4*sin(t)^2"), closed=1, frozen=1), Keeper()
    initial = ms.relax(hamiltonian, 3).state if task.real_time else None
    whole = solve(hamiltonian, task, 3, initial, {}, keeper)
    snapshot = unpack_snapshot(pack_snapshot(keeper.snapshots[len(keeper.snapshots) // 2][0]))
    resumed = solve(hamiltonian, task, 3, initial, {}, Keeper(), snapshot)
    for key, value in whole.final.values.items():
        assert resumed.final.values[key] == pytest.approx(value, abs=1e-10), key


def test_a_closed_core_beside_bosons_between_walls_conserves_the_energy():
    parts = [hm.Fermions(3, "x^2/2", name="f", closed=1), hm.Bosons(3, "(x - 0.4)^2/2", name="b")]
    parts += [hm.Pair("exp(-r^2)", between=pair) for pair in (("f", "f"), ("f", "b"), ("b", "b"))]
    hamiltonian = hm.Hamiltonian(hm.Grid(hm.Walls(20, -5, 5)), *parts)
    ground = ms.relax(hamiltonian, [5, 2], starts=1)
    resting = ms.propagate(hamiltonian, ground.state, 1, tolerance=1e-7)
    assert resting.series("autocorrelation")[-1] == pytest.approx(np.exp(-1j * ground.energy), abs=1e-6)
    moving = ms.propagate(hamiltonian, ms.kick(ground.state, "0.5*x", "b"), 1, tolerance=1e-7)
    assert np.ptp(moving.series("energy")) < 1e-6 < np.ptp(moving.series("dipole", "f"))


def test_the_gauges_agree_for_a_frozen_core_on_a_sphere():
    def beryllium(gauge):
        electrons = hm.Fermions((2, 2), "-4/r", charge=-1, closed=1, frozen=1)
        field = hm.Field("0.1*sin(t)^2", gauge=gauge, polarization="z")
        return hm.Hamiltonian(hm.Sphere(radius=20, lmax=4), electrons, hm.Pair("1/r"), field)

    ground = ms.relax(beryllium("length"), ["1s", "2s", "2p"])
    assert ground.energy == pytest.approx(-14.61684532916, abs=1e-8)  # from an independent radial program
    length, velocity = (ms.propagate(beryllium(gauge), ground.state, 2) for gauge in ("length", "velocity"))
    for name in ("dipole", "acceleration", "autocorrelation"):
        assert velocity.series(name) == pytest.approx(length.series(name), abs=1e-5)


def test_the_analysis_sees_all_electrons(beryllium):
    state = beryllium.state
    assert state.core.shape == (3, 3) and state.amplitudes.shape == (2, 2)
    assert analysis.energy_parts(state, atom(FINE))["total"] == pytest.approx(beryllium.energy, abs=1e-11)
    assert analysis.density(state).values == pytest.approx(state.density(), abs=1e-12)
    excited = ms.apply_operator(state, "x")
    squared = analysis.variance(state, "x") + analysis.expectation(state, "x") ** 2
    assert abs(analysis.overlap(state, excited)) == pytest.approx(
        analysis.expectation(state, "x") / squared**0.5
    )


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: hm.Fermions((3, 1), closed=2), "fills at most 1"),
        (lambda: hm.Fermions((2, 2), frozen=1), "closed must be at least 1"),
        (lambda: hm.Fermions((2, 2), closed=2, frozen=2), "no particle that can move"),
        (lambda: hm.Bosons(4, closed=1), "for fermions"),
        (lambda: ms.relax(atom(closed=2), 3), "stay empty"),
        (lambda: ms.relax(atom(closed=1), 4, spin=2), "total spin"),
        (lambda: ms.relax(atom(closed=1), 3, state=4), "only 4 state"),
        (lambda: ms.relax(atom(closed=1), 3, method="ceruti-lubich", step=0.1, time=1), "closed"),
        (lambda: ms.product_state(atom(closed=1), occupations=[[0, 1, 1], [1, 1, 0]]), "which are closed"),
        (lambda: ms.propagate(atom(closed=1), ms.product_state(atom()), 1, error_estimate=True), "closed"),
        (
            lambda: ms.propagate(atom(closed=1), ms.product_state(atom()), [0, 0.01]).series("error_bound"),
            "no estimate of the truncation error.*closed orbitals",
        ),
    ],
)
def test_what_cannot_be_is_refused(attempt, words):
    with pytest.raises(hm.InputError, match=words):
        attempt()


def test_a_kick_cannot_freeze_orbitals():
    with pytest.raises(hm.InputError, match="stage before"):
        solve(atom(closed=1, frozen=1), Kick("x"), 2, ms.product_state(atom()))


def test_a_frozen_core_is_refused_a_field_on_a_ring():
    ring = atom(hm.Grid(hm.Axis(8, -4, 4, periodic=True)), hm.Field(electric="t"), closed=1, frozen=1)
    with pytest.raises(hm.InputError, match="periodic"):
        ms.propagate(ring, ms.product_state(ring), 1)
