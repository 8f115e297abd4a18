"""Lasers: E = -dA/dt and the integrals of A against closed forms, and the two gauges against each other."""

import math

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad

import hamiltonians as hm
from hamiltonians.timeline import examine

LINE = hm.Grid(hm.Axis(64, -10, 10))
PLANE = hm.Grid(hm.Axis(32, -7, 7), hm.Axis(35, -7, 7))


def particle(field, grid=LINE, rotation=0, **properties):
    return hm.Hamiltonian(grid, hm.Bosons(1, **properties), field, rotation=rotation)


def a_of(t):
    return math.exp(-t / 4) * math.sin(3 * t)


def e_of(t):
    return math.exp(-t / 4) * (math.sin(3 * t) / 4 - 3 * math.cos(3 * t))


TIMES = np.linspace(0, 12, 6001)
FIELDS = [  # 2E peaks at 6, and a derivative is held to 1e-12 of its peak
    ({"vector_potential": "exp(-t/4)*sin(3*t)"}, 6e-12),
    ({"electric": "exp(-t/4)*(sin(3*t)/4 - 3*cos(3*t))"}, 1e-13),
    ({"vector_potential": a_of}, 6e-12),
    ({"electric": e_of}, 1e-13),
    ({"vector_potential": hm.Table([(t, a_of(t)) for t in TIMES])}, 3e-7),
    ({"electric": hm.Table([(t, e_of(t)) for t in TIMES])}, 1e-9),
]


@pytest.mark.parametrize(("given", "within"), FIELDS)
def test_both_gauges_from_either_quantity(given, within):
    (velocity,) = particle(hm.Field(**given), charge=-2, mass=3).one_body
    (length,) = particle(hm.Field(**given, gauge="length"), charge=-2).one_body
    x, k = LINE.x.coordinates, LINE.x.wavenumbers
    for t in (0, 0.37, 5, 11.9, 12, 2.5):
        assert velocity.shift(t) == pytest.approx([-2 * a_of(t)], abs=within)
        assert velocity.shift_rate(t) == pytest.approx([2 * e_of(t)], abs=within)
        np.testing.assert_allclose(velocity.kinetic(t), (k + 2 * a_of(t)) ** 2 / 6, atol=10 * within)
        np.testing.assert_allclose(length.potential(t), 2 * e_of(t) * x, atol=10 * within, rtol=0)
    assert velocity.is_real(0) and not velocity.is_real(1) and length.is_real(1)
    assert velocity.potential_is_constant and not velocity.kinetic_is_constant
    assert length.kinetic_is_constant and not length.potential_is_constant and not length.shift(1).any()
    for t0, t1 in ((0.2, 0.21), (9, 1)):
        expected = [
            quad(lambda t, k=k: (k + 2 * a_of(t)) ** 2 / 6, t0, t1, epsabs=1e-13)[0] for k in k[[0, 3, 40]]
        ]
        np.testing.assert_allclose(
            velocity.kinetic_integral(t0, t1)[[0, 3, 40]], expected, atol=within, rtol=1e-14
        )


def test_the_integrals_of_the_torsion_pulse_match_the_closed_form():
    from scipy.special import dawsn

    (h,) = hm.torsion(laser=True).one_body
    tau = 0.2 * np.pi
    first, second = 100 * tau * dawsn(50 * tau), 1e4 * tau * (np.pi / 32) ** 0.5  # to t = infinity
    k = h.grid.x.wavenumbers
    np.testing.assert_allclose(h.kinetic_integral(0, 5), 2.5 * k**2 - k * first + second / 2, rtol=1e-14)


def test_the_integrals_do_not_miss_a_late_narrow_pulse():
    (h,) = particle(hm.Field("1e3*exp(-((t - 700)/1e-4)^2)")).one_body
    free = 1000 * LINE.x.wavenumbers[:2] ** 2 / 2
    expected = 50 * (np.pi / 2) ** 0.5 - 0.1 * np.pi**0.5 * LINE.x.wavenumbers[:2]
    np.testing.assert_allclose(h.kinetic_integral(0, 1000)[:2] - free, expected, rtol=1e-12)
    (h,) = particle(hm.Field(electric="1e3*(700 < t < 700.125) + exp(-((t - 300)/1e-4)^2)")).one_body
    assert h.shift(1000) == pytest.approx([-125 - 1e-4 * np.pi**0.5], rel=1e-14)


def test_a_pulse_need_not_exist_beyond_the_times_that_are_used():
    (h,) = particle(hm.Field(electric="sqrt(2 - t)")).one_body
    for t in (0.5, 1.5, 1.999, 2):
        assert h.shift(t) == pytest.approx([2 / 3 * ((2 - t) ** 1.5 - 2**1.5)], abs=1e-12)


def test_a_stage_that_starts_late_keeps_the_history_of_the_field():
    hamiltonian = particle(hm.Field(electric=lambda t: math.exp(-(((t - 3) / 0.1) ** 2))))
    examine(hamiltonian, 10, 20)
    assert hamiltonian.one_body[0].shift(15) == pytest.approx([-0.1 * np.pi**0.5], rel=1e-13)


@pytest.mark.parametrize("rotation", [0, 0.4])
def test_the_gauges_differ_by_the_gauge_phase_alone(rotation):
    components = ["0.3 + 0.5*sin(2*t)", "0.4*t^2"]
    x, y = (np.broadcast_to(c, PLANE.shape).ravel() for c in PLANE.coordinates)

    def phase(t):
        return np.exp(-1j * ((0.3 + 0.5 * np.sin(2 * t)) * x + 0.4 * t**2 * y))  # exp(iqA.x), q = -1

    final = {}
    for gauge in ("length", "velocity"):
        (h,) = particle(
            hm.Field(components, gauge=gauge), PLANE, rotation, potential="x^2/2 + y^2", charge=-1
        ).one_body
        orbital = np.exp(-((x - 0.5) ** 2 + y**2) / 2)[None] * (phase(0) if gauge == "velocity" else 1)
        for step in range(400):
            orbital = h.split_step(orbital, step / 400, (step + 1) / 400)
        final[gauge] = orbital
    assert np.abs(final["velocity"] - phase(1) * final["length"]).max() < 1e-5


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (hm.Field("t", polarization=[3, -4]), [1.2, -1.6]),
        (hm.Field("t", polarization="Y"), [0, 2]),
        (hm.Field([0, lambda t: t**2]), [0, 4]),
        (hm.Field(hm.Table([[0, 0, 0], [4, 2, 8]])), [1, 4]),
        (hm.Field(hm.Table([[0, 0, 0], [4, 2, 8]], header=("t", "Ay", "Ax"))), [4, 1]),
        (hm.Field(electric=[1, "t"]), [-2, -2]),
    ],
)
def test_polarisation(field, expected):
    assert particle(field, PLANE).one_body[0].shift(2) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either vector_potential or electric"),
        ({"vector_potential": "t", "electric": "t"}, "not both"),
        ({"electric": "t", "gauge": "lenght"}, "did you mean 'length'"),
        ({"electric": "t"}, "field.polarization: in 2D"),
        ({"electric": ["t"] * 3}, "one component for each of x, y, got 3"),
        ({"electric": ["t", "x"]}, "field.electric: 'x' has no meaning here"),
        ({"electric": ["t", 0], "polarization": "x"}, "takes no polarization"),
        ({"electric": "t", "polarization": [1, 1j]}, "elliptical"),
        ({"electric": "t", "polarization": [0, 0]}, "zero vector"),
        ({"electric": "t", "polarization": "z"}, "no axis z"),
        ({"electric": lambda t: [t, t], "polarization": "x"}, "a single number for each time"),
    ],
)
def test_bad_fields_are_refused(arguments, message):
    with pytest.raises(hm.InputError, match=message):
        particle(hm.Field(**arguments), PLANE)


def test_the_length_gauge_is_refused_along_a_ring_but_not_across_it():
    cylinder = hm.Grid(hm.Axis(8, 0, 1), hm.Axis(8, 0, 1, periodic=True))
    assert particle(hm.Field("t", gauge="length", polarization="x"), cylinder).one_body[0].potential(1).any()
    with pytest.raises(hm.InputError, match=r"field.gauge: .*periodic axis y.*jumps"):
        particle(hm.Field("t", gauge="length", polarization=[1, 1]), cylinder)


@pytest.mark.parametrize("function", ["where(t < 2, sin(t)^2, 0)", lambda t: math.sin(t) ** 2 * (t < 2)])
def test_a_jump_of_the_vector_potential_has_no_length_gauge(function):
    assert examine(particle(hm.Field(function)), 0, 5).breakpoints.tolist() == [2]
    with pytest.raises(hm.InputError, match="jumps at t = 2, where E"):
        examine(particle(hm.Field(function, gauge="length")), 0, 5)


def test_a_jump_just_after_the_start_counts_too():
    with pytest.raises(hm.InputError, match="jumps at t = 0, where E"):
        examine(particle(hm.Field("(t > 0)*cos(t)", gauge="length")), 0, 5)


def test_pulse_shapes():
    t = np.linspace(-1, 12, 131)
    gaussian = hm.gaussian_pulse(2, 0, fwhm=3, center=5, phase=np.pi / 2)
    assert gaussian(np.array([3.5, 5, 6.5])) ** 2 == pytest.approx([2, 4, 2])
    s = t - 1
    expected = 2 * np.sin(np.pi * np.clip(s, 0, 8) / 8) ** 2 * np.sin(3 * s + 0.2)
    np.testing.assert_allclose(hm.sin2_pulse(2, 3, 8, start=1, phase=0.2)(t), expected, atol=1e-14)
    expected = 2 * np.interp(s, [0, 2, 7, 9], [0, 1, 1, 0]) * np.sin(3 * s)
    np.testing.assert_allclose(hm.trapezoid_pulse(2, 3, 2, 5, start=1)(t), expected, atol=1e-14)
    with pytest.raises(hm.InputError, match="duration of sin2_pulse must be positive"):
        hm.sin2_pulse(1, 1, 0)


def test_a_pulse_is_described_by_its_name_with_the_parameters_in_place():
    field = hm.Field(electric=hm.Formula("-sin2_pulse(t, 2*a, 1, 8)", {"a": 0.25}), polarization=[3, 4])
    assert particle(field, PLANE).describe().endswith("E(t) = -sin2_pulse(t, 0.5, 1, 8), along (0.6, 0.8)")


def test_units_follow_from_the_physical_constants():
    time, field = (constants.value(f"atomic unit of {name}") for name in ("time", "electric field"))
    expected = [
        2 * np.pi * constants.c / 800e-9 * time,
        5e-15 / time,
        (2 * 1e18 / (constants.epsilon_0 * constants.c)) ** 0.5 / field,
    ]
    for name, value, number in zip(
        ("nm_to_frequency", "fs_to_time", "intensity_to_field"), (800, 5, 1e14), expected, strict=True
    ):
        assert getattr(hm, name)(value) == pytest.approx(number, rel=1e-8)
        assert hm.Formula(f"{name}({value})")() == pytest.approx(number, rel=1e-8)
