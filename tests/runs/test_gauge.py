"""The gauge does not change the physics: through stages, files and Python calls, in boxes and on rings."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings("error")

LINE = hm.Grid(hm.Axis(64, -9, 10))
RING = hm.Grid(hm.Axis(16, 0, 2 * np.pi, periodic=True))
ATOM = hm.Bosons(1, potential="x^2/2")
JOB = """
[parameters]
E0 = 0.3
[grid]
x = { points = 64, min = -9, max = 10 }
[species.atoms]
statistics = "bosons"
count = 1
orbitals = 1
potential = "x^2/2"
[field]
electric = "E0*sin(pi*t/2)^2"
[observables]
X = "x"
"""


def stage(name, task, more=""):
    return f'[[stage]]\nname = "{name}"\ntask = "{task}"\n{more}\n'


def response(force, start, end, time):
    """<x> of an oscillator that a force has driven from `start` to `end`."""
    return quad(lambda t: force(t) * np.sin(time - t), start, end, epsabs=1e-12)[0]


def pulse(t):
    return 0.3 * np.sin(np.pi * t / 2) ** 2


def last_x(result):
    return result.series("observables", "X")[-1]


def ground(*parts, grid=LINE):
    return ms.relax(hm.Hamiltonian(grid, *parts), 1).state


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("seed", range(6))
def test_the_gauges_agree_for_random_pulses_starts_and_splits(seed):
    rng = np.random.default_rng(seed)
    a, b, c, w, phase = rng.uniform([0.2, -0.3, -0.5, 0.5, 0], [0.5, 0.3, 0.5, 3, 6]).tolist()
    given = [
        {"vector_potential": f"{a}*sin({w}*t + {phase}) + {b}*t + {c}"},
        {"electric": f"-{a * w}*cos({w}*t + {phase}) - {b}"},
    ]
    charge, mass = rng.uniform(-1.5, -0.5), rng.uniform(0.8, 1.3)
    parts = (
        hm.Bosons(2, potential="x^2/2 + 0.2*sin(x)", charge=charge, mass=mass, name="a"),
        hm.Fermions(1, potential="x^2/2", charge=0.7, name="b"),
        hm.Contact(0.4, between=("a", "a")),
        hm.Contact(-0.3, between=("a", "b")),
    )
    free = hm.Hamiltonian(LINE, *parts)
    start = ms.kick(ms.product_state(free), "0.3*x")
    edges = rng.uniform(-2, 1) + np.append(0, np.sort(rng.uniform(0, 1.5, 3)))

    def go(state, field, times):
        hamiltonian = hm.Hamiltonian(LINE, *parts, *[field] * bool(field))
        return ms.propagate(hamiltonian, state, times, tolerance=1e-8, error_estimate=False), hamiltonian

    whole, length = go(start, hm.Field(**given[1], gauge="length"), edges)
    for form in given:
        velocity, _ = go(start, hm.Field(**form), edges)
        np.testing.assert_allclose(
            velocity.series("autocorrelation"), whole.series("autocorrelation"), atol=1e-6
        )
    state = start
    for span, choice in zip(pairwise(edges), rng.permutation(4), strict=False):
        piece, hamiltonian = go(
            state, hm.Field(**given[choice % 2], gauge=("velocity", "length")[choice // 2]), span
        )
        state = piece.state
    assert analysis.overlap(state, whole.state) == pytest.approx(1, abs=1e-6)
    assert analysis.overlap(whole.state, velocity.state) == pytest.approx(1, abs=1e-6)
    kinetic = analysis.energy_parts(whole.state, length, edges[-1])["kinetic"]
    for other in (hamiltonian, free):
        assert analysis.energy_parts(velocity.state, other, edges[-1])["kinetic"] == pytest.approx(
            kinetic, abs=1e-6
        )
    later = [go(ms.kick(one, "0.2*x^2"), None, [0, 0.3])[0] for one in (whole.state, velocity.state)]
    np.testing.assert_allclose(later[0].series("dipole", "a"), later[1].series("dipole", "a"), atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "ceruti-lubich", "step": 0.005}])
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_negative_start_gives_no_kick(options, by_hand):
    state = ground(ATOM)
    state = replace(state, gauge=None) if by_hand else state
    driven = hm.Hamiltonian(LINE, ATOM, hm.Field(electric="0.3*exp(-t^2)"))
    run = ms.propagate(driven, state, [-3, 0, 1], observables={"X": "x"}, keep_states=1, **options)
    assert last_x(run) == pytest.approx(response(lambda t: 0.3 * np.exp(-(t**2)), -3, 1, 1), abs=1e-5)
    area = quad(lambda t: 0.3 * np.exp(-(t**2)), -3, 1)[0]
    assert run.state.gauge.shifts[0, 0] == pytest.approx(-area, abs=1e-12)


def test_stages_kicks_files_and_extensions_carry_the_gauge(tmp_path):
    first = JOB + stage("ground", "relax") + stage("pulse", "propagate", "time = 2")
    rest = stage("kick", "kick", 'phase = "0.2*x"') + stage("again", "propagate", "time = 1")
    whole = ms.run(written(tmp_path, "whole.toml", first + rest), tmp_path / "whole.h5")
    ms.run(written(tmp_path, "first.toml", first), tmp_path / "first.h5")
    finer = JOB.replace("points = 64", "points = 80") + '[initial]\nfile = "first.h5"\n' + rest
    second = ms.run(written(tmp_path, "second.toml", finer))

    def expected(t):
        return response(pulse, 0, 2, 2 + t) + 0.2 * np.sin(t) + response(pulse, 0, t, t)

    assert [last_x(whole["again"]), last_x(second["again"])] == pytest.approx([expected(1)] * 2, abs=1e-6)
    speed = quad(lambda t: pulse(t) * np.cos(2 - t), 0, 2)[0] + 0.2
    energy = (1 + speed**2 + response(pulse, 0, 2, 2) ** 2) / 2
    assert whole["kick"].energy == pytest.approx(energy, abs=1e-6)
    longer = ms.resume(tmp_path / "whole.h5", time=2.5)["again"]
    assert last_x(longer) == pytest.approx(expected(2.5), abs=1e-6)
    ends = longer.state, whole["kick"].state
    assert longer.series("autocorrelation")[-1] == pytest.approx(analysis.overlap(*ends[::-1]), abs=1e-6)


def test_a_file_without_a_stored_gauge_is_read_in_that_of_its_job(tmp_path, monkeypatch):
    first = JOB + stage("ground", "relax") + stage("pulse", "propagate", "time = 2")
    with monkeypatch.context() as patch:
        patch.setattr("mctdh_sym.solvers.system.gauge_at", lambda *_: None)
        assert ms.run(written(tmp_path, "a.toml", first), tmp_path / "a.h5")["pulse"].state.gauge is None
    after = JOB + '[initial]\nfile = "a.h5"\n' + stage("after", "propagate", "time = 3\nset = { E0 = 0 }")
    result = ms.run(written(tmp_path, "b.toml", after))
    assert last_x(result["after"]) == pytest.approx(response(pulse, 0, 2, 5), abs=1e-6)
    longer = ms.resume(tmp_path / "a.h5", time=3)
    assert last_x(longer["pulse"]) == pytest.approx(response(pulse, 0, 3, 3), abs=1e-6)


@pytest.mark.parametrize("gauge", ["velocity", "length"])
@pytest.mark.parametrize("method", ["minimize", "imaginary-time"])
def test_a_static_field_polarises_in_both_gauges(gauge, method):
    atom = hm.Bosons(1, potential="x^2/2", charge=-2)
    hamiltonian = hm.Hamiltonian(LINE, atom, hm.Field(electric=0.3, gauge=gauge))
    options = {"time": 20} if method == "imaginary-time" else {}
    relaxed = ms.relax(hamiltonian, 1, method=method, **options)
    assert relaxed.energy == pytest.approx(0.5 - 0.6**2 / 2, abs=1e-8)
    for state in (relaxed.state, ms.product_state(hamiltonian)):
        assert last_x(ms.propagate(hamiltonian, state, [0, 1], observables={"X": "x"})) == pytest.approx(
            -0.6, abs=1e-5
        )


def test_a_field_that_relax_cannot_take_in_gets_a_warning():
    for gauge in ("velocity", "length"):
        with pytest.warns(Warning, match="already on at t = 0"):
            ground(ATOM, hm.Field(electric="0.1*cos(t)", gauge=gauge))
        ground(ATOM, hm.Field(hm.gaussian_pulse(0.1, 1, fwhm=3, center=9), gauge=gauge))
    cylinder = hm.Grid(hm.Axis(32, -7, 7), RING.x)
    with pytest.warns(Warning, match="periodic axis y has no stationary state"):
        relaxed = ms.relax(hm.Hamiltonian(cylinder, ATOM, hm.Field(electric=[0.3, 0.2])), 1)
    assert relaxed.energy == pytest.approx(0.455, abs=1e-8)


def test_given_orbitals_mean_the_same_in_both_gauges():
    for gauge in ("velocity", "length"):
        hamiltonian = hm.Hamiltonian(LINE, ATOM, hm.Field("0.4*cos(t)", gauge=gauge))
        state = ms.product_state(hamiltonian, ["exp(-x^2/2)"])
        run = ms.propagate(hamiltonian, state, [0, 1], observables={"X": "x"})
        assert last_x(run) == pytest.approx(response(lambda t: 0.4 * np.sin(t), 0, 1, 1), abs=1e-6)


def test_a_constant_vector_potential_is_no_kick_in_a_box():
    with pytest.warns(Warning, match="no effect along an open axis"):
        run = ms.propagate(hm.Hamiltonian(LINE, ATOM, hm.Field(0.5)), ground(ATOM), [0, 1])
    assert run.energy == pytest.approx(0.5, abs=1e-8)


def on_ring(state, *field):
    """A free particle with p = 0 has the energy (qA)^2 / 2."""
    return ms.propagate(hm.Hamiltonian(RING, hm.Bosons(1), *field), state, [0, 1])


def test_the_flux_that_a_field_leaves_in_a_ring_stays():
    pushed = on_ring(ground(hm.Bosons(1), grid=RING), hm.Field(electric=0.3)).state
    for field, shift in (([], 0.3), ([hm.Field(electric=0)], 0.3), ([hm.Field(electric="0.2*t")], 0.4)):
        run = on_ring(pushed, *field)
        assert run.energy == pytest.approx(shift**2 / 2, abs=1e-10)
        assert on_ring(run.state).energy == pytest.approx(shift**2 / 2, abs=1e-10)
    phase = on_ring(pushed, hm.Field(electric=0.2)).series("autocorrelation")[-1]
    assert phase == pytest.approx(np.exp(-0.5j * (0.5**3 - 0.3**3) / 0.6), abs=1e-8)
    current = analysis.current(pushed, hm.Hamiltonian(RING, hm.Bosons(1)))
    np.testing.assert_allclose(current.values, 0.3 / (2 * np.pi), atol=1e-8)
    with pytest.warns(Warning, match="flux through the ring jumps"):
        assert on_ring(pushed, hm.Field("0.1*t")).energy == pytest.approx(0.005, abs=1e-10)


def test_a_static_flux_is_a_part_of_the_hamiltonian_and_can_be_quenched():
    state = ground(hm.Bosons(1), hm.Field(0.2), grid=RING)
    assert on_ring(state, hm.Field(0.4)).energy == pytest.approx(0.08, abs=1e-10)
    assert on_ring(state).energy == pytest.approx(0, abs=1e-10)
    assert on_ring(state, hm.Field(electric=-0.1)).energy == pytest.approx(0.045, abs=1e-10)
