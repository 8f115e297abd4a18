"""Counted absorption against the master equation, the textbook equations and closed forms."""

import itertools

import numpy as np
import pytest
from exact import distance, kinetic, on_particle, wavefunction
from scheme_systems import SHAPES, twins
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hamiltonians as hm
import mctdh_sym as ms

pytestmark = pytest.mark.filterwarnings("ignore:.*(reaches the edge|never meet)")


def counted(*arguments, **options):
    return ms.propagate(*arguments, absorbed="counted", **options)


def master_equation(exact, psi, time):
    """The probability of each species at each point, and the norm, by Lindblad's equation.

    Each particle has one more level, on which nothing acts, and jumps to it from x at the rate 2 absorber(x).
    The density matrix has a block for each set of particles that are still there.
    """
    n, everyone = exact.points, range(psi.ndim)
    sets = [kept for size in everyone for kept in itertools.combinations(everyone, size + 1)]
    ends = np.cumsum([n ** (2 * len(kept)) for kept in sets])
    h = [exact.kinds[s].h for s in exact.species_of]

    def blocks(flat):
        parts = zip(sets, np.split(flat, ends[:-1]), strict=True)
        return {kept: part.reshape((n,) * 2 * len(kept)) for kept, part in parts}

    def slope(t, flat):
        rho, change = blocks(flat), {}
        for kept, block in rho.items():
            size = len(kept)
            image = sum(on_particle(h[i], block, axis) for axis, i in enumerate(kept))
            for (a, i), (b, j) in itertools.combinations(enumerate(kept), 2):
                pair = exact.pairs[exact.species_of[i], exact.species_of[j]](t)
                image = image + block * np.expand_dims(pair, [d for d in range(2 * size) if d not in (a, b)])
            image = -1j * image.reshape(n**size, -1)
            change[kept] = image + image.conj().T
            for gone in set(everyone) - set(kept):
                more = tuple(sorted((*kept, gone)))
                axis = more.index(gone)
                source = rho[more].diagonal(0, axis, axis + size + 1) @ (-2 * h[gone].diagonal().imag)
                change[kept] += source.reshape(n**size, -1)
        return np.concatenate([part.ravel() for part in change.values()])

    start = np.zeros(ends[-1], complex)
    blocks(start)[tuple(everyone)][...] = np.multiply.outer(psi, psi.conj())
    end = solve_ivp(slope, (0, time), start, "DOP853", t_eval=[time], rtol=1e-8, atol=1e-10).y[:, 0]
    densities = np.zeros((len(exact.kinds), n))
    for kept, block in blocks(end).items():
        weights = block.reshape(n ** len(kept), -1).diagonal().real.reshape((n,) * len(kept))
        for axis, i in enumerate(kept):
            densities[exact.species_of[i]] += np.moveaxis(weights, axis, 0).reshape(n, -1).sum(axis=1)
    return densities, weights.sum()


def textbook(pair, wave, time):
    """Two particles of a kind: i phi' = h phi + (1 - sum |phi><phi|) rho^-1 F and i C' = W C."""
    rows, h = wave.orbitals[0], pair.exact.kinds[0].h
    core = rows.conj() @ wavefunction(wave) @ rows.conj().T

    def rho(c):
        return c @ c.conj().T + c.T @ c.conj()

    def slope(t, flat):
        phi, c = flat[: rows.size].reshape(rows.shape).T, flat[rows.size :].reshape(core.shape)
        image = pair.exact.interaction(t) * (phi @ c @ phi.T)
        force = (image @ phi.conj() @ c.conj().T + image.T @ phi.conj() @ c.conj()) @ np.linalg.inv(rho(c))
        drive = h @ phi + force - phi @ (phi.conj().T @ force)
        return -1j * np.concatenate([drive.T.ravel(), (phi.conj().T @ image @ phi.conj()).ravel()])

    start = np.concatenate([rows.ravel(), core.ravel()])
    end = solve_ivp(slope, (0, time), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    phi, c = end[: rows.size].reshape(rows.shape).T, end[rows.size :].reshape(core.shape)
    return phi @ c @ phi.T, phi @ rho(c) @ phi.conj().T


def packets(pair):
    x = pair.hamiltonian.grid.coordinates[0]
    packet = np.exp(-((x - 0.8) ** 2) / 2 + 0.9j * x)
    functions = {
        kind.name: [x**k * packet for k in range(1 if kind.sign > 0 else max(kind.counts))]
        for kind in pair.hamiltonian.species
    }
    return ms.product_state(pair.hamiltonian, functions)


@pytest.mark.parametrize("shape", [(1, (2,), 3), (-1, (2,), 4), (-1, (1, 1), 5)], ids=str)
def test_the_error_meets_the_tolerance_against_the_textbook_equations(shape):
    pair = twins([shape], points=9, driven=True, absorbing=True)
    wave = pair.random_state()
    inside, rho = textbook(pair, wave, 3.0)
    for tolerance in (1e-4, 1e-7, 1e-10):
        state = counted(pair.hamiltonian, wave, [0, 3], tolerance=tolerance).state
        assert distance(wavefunction(state), inside) < 10 * tolerance
        assert state.norm == pytest.approx(np.vdot(inside, inside).real, abs=10 * tolerance)
        assert state.occupations() == pytest.approx(
            np.linalg.eigvalsh(rho)[::-1][: shape[2]], abs=10 * tolerance
        )


@pytest.mark.parametrize("name", ["bosons", "fermions", "spin", "impurity"])
def test_more_orbitals_approach_the_master_equation_within_the_bound(name):
    pair = twins(SHAPES[name], points=6, driven=True, absorbing=True)
    start, names = packets(pair), [kind.name for kind in pair.hamiltonian.species]
    expected, norm = master_equation(pair.exact, wavefunction(start), 0.6)
    errors = []
    for orbitals in (3, 6):
        result = counted(pair.hamiltonian, start, [0, 0.6], orbitals=orbitals)
        found = np.array([result.series("density", name)[-1] for name in names]) * start.grid.cell_volume
        errors.append(np.abs(found - expected).sum())
        assert errors[-1] < 2 * 3 * result.series("error_bound")[-1]  # 2 N |psi - exact| bounds it
    assert errors[1] < 0.01 * (3 - expected.sum()) and errors[1] < 0.3 * errors[0]
    assert result.series("norm")[-1] == pytest.approx(norm, abs=1e-3) and norm < 0.9
    assert [result.summary()["remaining"][name] for name in names] == pytest.approx(found.sum(axis=1))


@pytest.mark.parametrize("orbitals", [4, ms.AutoOrbitals(1e-9, 8)], ids=["empty", "automatic"])
def test_orbitals_that_come_after_particles_have_left(orbitals):
    pair = twins([(1, (2,), 1)], points=16, absorbing=True)
    weak = hm.Hamiltonian(
        pair.hamiltonian.grid, *pair.hamiltonian.species, hm.Pair("0.2*exp(-r^2/4)*(t > 1)")
    )
    x = weak.grid.coordinates[0]
    pair.exact.pairs[0, 0] = lambda t: 0.2 * np.exp(-(np.subtract.outer(x, x) ** 2) / 4) * (t > 1)
    expected = master_equation(pair.exact, wavefunction(packets(pair)), 2.0)[0][0]
    first = counted(weak, packets(pair), [0, 1])
    errors = [
        np.abs(
            counted(weak, first.state, [1, 2], orbitals=m).state.density() * (x[1] - x[0]) - expected
        ).sum()
        for m in (1, orbitals)
    ]
    assert first.state.norm < 0.9 and errors[1] < 0.01 * errors[0]


def test_the_residual_is_that_of_orbitals_in_all_space():
    pair = twins([(1, (3,), 3)], points=7, absorbing=True)
    result = counted(pair.hamiltonian, pair.random_state(), [0, 1], tolerance=1e-9)
    state, rows = result.state, result.state.orbitals[0]
    whole = np.hstack([rows, np.linalg.cholesky(np.eye(3) - rows @ rows.conj().T)])
    psi = wavefunction(ms.State(hm.Grid(hm.Axis(10, 0, 1)), state.species, (whole,), state.core))
    w, inside = np.pad(pair.exact.pairs[0, 0](0.0), (0, 3)), whole.T @ whole.conj()
    image = (w[:, :, None] + w[:, None, :] + w[None, :, :]) * psi
    within = on_particle(inside, on_particle(inside, on_particle(inside, image, 0), 1), 2)
    holes = np.linalg.svd(psi.reshape(10, -1), full_matrices=False)[2][:3]
    one_out = (np.eye(10) - inside) @ image.reshape(10, -1) @ holes.conj().T
    square = np.linalg.norm(image) ** 2 - np.linalg.norm(within) ** 2 - 3 * np.linalg.norm(one_out) ** 2
    assert result.series("residual")[-1] == pytest.approx(np.sqrt(square), rel=1e-7)


def leaking(count, *parts, points=48):
    species = hm.Bosons(count, "-0.3*exp(-x^2/2)", absorber="0.2*max(abs(x) - 3, 0)^2")
    system = hm.Hamiltonian(hm.Grid(hm.Axis(points, -10, 10)), species, *parts)
    return system, ms.product_state(system, ["exp(-(x - 0.4)^2/2 + 0.3*i*x)"])


@pytest.mark.parametrize(("count", "orbitals"), [(1, 1), (5, 2), (20000, 2)])
def test_free_particles_leave_one_by_one(count, orbitals):
    system, start = leaking(count)
    part = system.one_body[0]
    h = kinetic((48, -10, 10)) + np.diag(part.potential(0.0) - 1j * part.absorber)
    staying = np.linalg.norm(expm(-4j * h) @ start.orbitals[0][0]) ** 2
    result = counted(system, start, [0, 4], orbitals=orbitals, tolerance=1e-8)
    assert staying < 0.9 and result.series("remaining", "bosons")[-1] == pytest.approx(count * staying, 1e-7)
    assert result.series("norm")[-1] == pytest.approx(staying**count, abs=1e-7)
    assert result.state.norm == pytest.approx(staying**count, abs=1e-7)


def test_the_gauges_agree_on_what_remains():
    def run(gauge):
        system, start = leaking(2, hm.Pair("exp(-r^2)"), hm.Field("0.6*sin(t)^2", gauge=gauge), points=96)
        return counted(system, start, np.linspace(0, 3, 4), tolerance=1e-8)

    length, velocity = run("length"), run("velocity")
    for quantity in ("remaining", "dipole", "acceleration"):
        assert length.series(quantity, "bosons") == pytest.approx(
            velocity.series(quantity, "bosons"), abs=1e-3
        )


def test_discarding_warns_once_it_matters():
    system, start = leaking(3, hm.Contact(0.2))
    with pytest.warns(UserWarning, match='conditioned on no particle.*absorbed = "counted"'):
        ms.propagate(system, start, [0, 3])
    with pytest.warns(UserWarning, match="conditioned on no particle"):
        ms.propagate(system, start, [0, 3], method="ceruti-lubich", step=0.01)
    quiet = (
        ms.propagate(system, start, [0, 0.2]),
        ms.propagate(*leaking(1), [0, 3]),
        counted(system, start, 3),
    )
    assert not any("conditioned" in text for result in quiet for text in result.warnings)


def test_what_follows_a_counted_stage():
    system, start = leaking(3, hm.Contact(0.2))
    options = {"orbitals": 2, "tolerance": 1e-8}
    start = ms.propagate(system, start, [0, 0.1], absorbed="counted", **options).state
    half, whole = (counted(system, start, [0, time], **options).state for time in (2, 4))
    assert counted(system, half, [2, 4], **options).state.density() == pytest.approx(
        whole.density(), abs=1e-6
    )

    finer = counted(leaking(3, hm.Contact(0.2), points=96)[0], half, [0, 1e-6])
    assert finer.series("remaining", "bosons")[0] == pytest.approx(half.occupations().sum(), abs=1e-9)
    assert ms.kick(half, "x").density() == pytest.approx(half.density())

    with pytest.warns(UserWarning, match="absorbed before this stage"):
        discarded = ms.propagate(system, half, [0, 1e-9]).state
    assert not discarded.counted and distance(wavefunction(discarded), wavefunction(half)) < 1e-7
    with pytest.warns(UserWarning, match="absorbed before this stage"):
        counted(system, discarded, [0, 0.1])

    trap = hm.Hamiltonian(system.grid, hm.Bosons(3, "x^2/2"))
    assert ms.relax(trap, 2, initial=half).energy == pytest.approx(1.5)


def test_what_has_no_meaning_says_why():
    system, start = leaking(2000)
    gone = counted(system, start, [0, 3]).state
    with pytest.raises(hm.InputError, match=r'nothing is left.*absorbed = "counted"'):
        ms.propagate(system, gone, [0, 1])
    with pytest.raises(hm.InputError, match="it would act on those too"):
        ms.apply_operator(gone, "x")
    with pytest.raises(hm.InputError, match="needs method = 'adaptive'"):
        counted(system, start, [0, 1], method="ceruti-lubich", step=0.1)
    with pytest.raises(hm.InputError, match="expected one of 'discarded', 'counted'"):
        ms.propagate(system, start, [0, 1], absorbed="kept")
