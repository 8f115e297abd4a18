"""No feature of a time dependence may fall inside a step that is long beside it."""

import math

import numpy as np
import pytest

import hamiltonians as hm
from hamiltonians.timeline import examine

GRID = hm.Grid(hm.Axis(32, -4, 4))

# Each is about 1e-4 wide, and of height 1 or so, at t = 700.3.
NARROW = [
    "exp(-((t - 700.3)/1e-4)^2)",
    "2^(-((t - 700.3)/1e-4)^2)",
    "exp(-(t - 700.3)*(t - 700.3)/1e-8)",
    "exp(-2*abs(t - 700.3)/1e-4)",
    "sech((t - 700.3)/1e-4)^2",
    "1/(1 + ((t - 700.3)/1e-4)^8)",
    "tanh((t - 700.3)/1e-5) - tanh((t - 700.3001)/1e-5)",
    "1/(1 + exp((700.3 - t)/1e-5)) - 1/(1 + exp((700.3001 - t)/1e-5))",
    "erf((t - 700.3)/1e-5) + erfc((t - 700.3001)/1e-5)",
    "where(abs(t - 700.3) < 1e-4, 1, 0)",
    "(t > 700.3)*(t < 700.3001)",
    "heaviside(t - 700.3) - heaviside(t - 700.3001)",
    "max(1 - abs(t - 700.3)/1e-4, 0)",
    "min(2 + sin(t/10), 1e4*abs(t - 700.3))",
    "mod(t + 1, 701.3) < 1e-4",
    "cos(pi*(t - 700.3)/2000)^2 > cos(pi*1e-4/2000)^2",
    "sin2_pulse(t, 1, 3e4, 2e-4, 700.3)",
    "gaussian_pulse(t, 1, 3e4, 1e-4, 700.3)",
]


def driven(potential):
    return hm.Hamiltonian(GRID, hm.Bosons(2, potential))


def steps(timeline, t0, t1):
    """The times that a solver would reach with no error control at all."""
    times = [t0]
    while times[-1] < t1 * (1 - 1e-14):
        times.append(min(times[-1] + timeline.limit(times[-1]), t1))
        assert len(times) < 20_000
    return np.array(times)


def step_across(hamiltonian, t, end=1000.0):
    timeline = examine(hamiltonian, 0, end)
    assert not timeline.warnings
    times = steps(timeline, 0, end)
    return np.diff(times)[np.searchsorted(times, t) - 1], len(times)


@pytest.mark.parametrize("pulse", NARROW)
@pytest.mark.parametrize("drive", ["x^2 + x*({})", "x*(sin(t/20) + 0.01*({}))"], ids=["quiet", "riding"])
def test_a_narrow_pulse_is_never_stepped_over(pulse, drive):
    step, count = step_across(driven(drive.format(pulse)), 700.30005)
    assert step < 4e-4
    assert count < 200


@pytest.mark.parametrize(
    "part",
    [
        hm.Field(NARROW[0]),
        hm.Field(electric=NARROW[0], gauge="length"),
        hm.Contact(NARROW[0]),
        hm.Pair(f"{NARROW[0]}*r^2"),
        hm.Pair(f"exp(-r^2*(1 + {NARROW[0]}))"),
        hm.Pair("exp(-((t - 700.3)/1e-4)^2 - r^2)"),
        hm.Products([(f"x*{NARROW[0]}",) * 2]),
    ],
)
def test_fields_and_interactions_are_watched_too(part):
    assert step_across(hm.Hamiltonian(GRID, hm.Bosons(2), part), 700.30005)[0] < 4e-4


def test_a_flash_that_is_narrow_in_space_as_well_is_found_on_a_large_grid():
    grid = hm.Grid(*[hm.Axis(32, -4, 4)] * 3)
    flash = "exp(-((t - 700.3)/1e-4)^2 - 1e4*((x - 1)^2 + y^2 + (z + 2)^2))"
    assert step_across(hm.Hamiltonian(grid, hm.Bosons(2, flash)), 700.30005)[0] < 4e-4


def test_pulses_at_seeded_random_times_and_widths():
    random = np.random.default_rng(7)
    for _ in range(40):
        end = 10 ** random.uniform(-2, 5)
        center, width = end * random.uniform(0.01, 0.99), end * 10 ** random.uniform(-8, -3)
        shape = random.choice(
            ["exp(-{}^2)", "sech({})", "(abs({}) < 1)", "max(1 - {}^2, 0)^2", "1/(1 + {}^2)"]
        )
        pulse = shape.format(f"((t - {center})/{width})")
        drive = f"cos({random.uniform(0, 40) / end}*t)"
        potential = random.choice(
            [f"x*({drive} + 1e-3*{pulse})", f"x*{drive}*{pulse}", f"cos(x - {pulse} + {drive})"]
        )
        assert step_across(driven(str(potential)), center + width / 3, end)[0] < 8 * width, potential


@pytest.mark.parametrize(
    ("coefficient", "expected"),
    [
        ("where(t < 5, 0, 1)", [5]),
        ("5 < t < 5.001", [5, 5.001]),
        ("min(t/3.3, 1)", [3.3]),
        ("abs(sin(t))", np.pi * np.arange(1, 4)),
        ("floor(t/3)", [3, 6, 9]),
        ("t^2 - t > 1", [(1 + 5**0.5) / 2]),
        ("trapezoid_pulse(t, 1, 2, 1.1, 3, 0.5)", [0.5, 1.6, 4.6, 5.7]),
        ("where(t > 1.5, sqrt(t - 1.5), 0)", [1.5]),
        ("sin(t)*exp(-t)", []),
    ],
)
def test_breakpoints_are_located_to_round_off(coefficient, expected):
    np.testing.assert_allclose(examine(driven(f"x*({coefficient})"), 0, 10).breakpoints, expected, rtol=1e-15)


def test_a_moving_wall_breaks_where_it_passes_each_point():
    breakpoints = examine(driven("where(x > t/2 - 0.1, 10, 0)"), 0, 3).breakpoints
    np.testing.assert_allclose(breakpoints, 0.2 + 0.5 * np.arange(6), rtol=1e-14)


def test_smooth_and_quiet_stretches_allow_long_steps():
    assert examine(driven("x^2"), 0, 10).limit(0) == math.inf
    assert examine(driven("x*t^3"), 0, 10).limit(4) == math.inf
    assert examine(driven("x*(t < 2)"), 0, 10).limit(2) == math.inf
    assert len(steps(examine(driven("x*sin(2*pi*t)"), 0, 100), 0, 100)) < 260
    assert examine(driven("x*exp(-t^2)*sin(100*t)"), 0, 1000).limit(100) > 30


@pytest.mark.parametrize(
    "coefficient",
    [
        "where(t > 0, sin(t)/t, 1)",
        "sin(t)^2 + cos(t)^2 + t - t",
        "(t/9 + 0.1)^(t/9 + 0.1)",
        "atan2(t + 1, t + 1)",
    ],
)
def test_terms_that_cancel_do_not_shorten_the_steps(coefficient):
    assert step_across(driven(f"x*({coefficient})"), 5, end=10)[1] < 20


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        ("1/(t - 3.3)", "3.3"),
        ("tan(t)", "singular.*t = (1.5707|4.7123)"),
        ("sqrt(6 - t)", "not finite at t = "),
        ("sqrt((t - 3.3)^2 - 1e-10)", "not finite at t = 3.(3000|2999)"),
        ("log(7 - t)", "not finite at t = 7"),
    ],
)
def test_what_is_not_finite_is_refused_before_the_run(coefficient, message):
    hamiltonian = driven(f"x*{coefficient}")
    examine(hamiltonian, 0, 1)
    with pytest.raises(hm.InputError, match=f"species.bosons.potential: .*{message}"):
        examine(hamiltonian, 0, 7)


@pytest.mark.parametrize(
    "potential",
    [
        lambda x, t: x * math.exp(-(((t - 7.01) / 0.01) ** 2)),
        lambda x, t: x * (math.sin(t) + 0.01 * (7.0 < t < 7.02)),
        lambda t: np.arange(32) * math.exp(-(((t - 7.01) / 0.01) ** 2)),
    ],
)
def test_callables_are_sampled(potential):
    step, count = step_across(driven(potential), 7.011, end=20)
    assert step < 0.04
    assert count < 60


def test_a_callable_that_holds_a_whole_grid_array_is_sampled_on_a_large_grid():
    grid = hm.Grid(hm.Axis(30, -4, 4), hm.Axis(30, -4, 4))
    pattern = np.random.default_rng(0).normal(size=grid.shape)
    hamiltonian = hm.Hamiltonian(grid, hm.Bosons(2, lambda x, t: pattern * x * (t > 1.7)))
    assert examine(hamiltonian, 0, 3).breakpoints.tolist() == [1.7]


def test_jumps_of_callables_are_located():
    hamiltonian = hm.Hamiltonian(GRID, hm.Bosons(2), hm.Contact(lambda t: math.cos(t) if 2.2 < t < 5 else 0))
    np.testing.assert_allclose(examine(hamiltonian, 0, 10).breakpoints, [2.2, 5], rtol=1e-15)


def test_a_callable_with_few_digits_is_still_smooth():
    hamiltonian = hm.Hamiltonian(GRID, hm.Bosons(2), hm.Contact(lambda t: np.float32(math.sin(t))))
    assert step_across(hamiltonian, 3, end=10)[1] < 20


def test_tables_are_judged_by_their_rows():
    times = np.linspace(0, 1000, 20_001)
    values = np.sin(times / 30) + 0.01 * np.exp(-(((times - 700.3) / 0.2) ** 2))
    table = hm.Table(np.column_stack([times, values.round(8)]))
    step, count = step_across(hm.Hamiltonian(GRID, hm.Bosons(2), hm.Field(table)), 700.31)
    assert step < 0.8
    assert count < 200
    spike = hm.Table([[0, 0], [700, 0], [700.001, 1], [700.002, 0], [1000, 0]], interpolation="linear")
    timeline = examine(hm.Hamiltonian(GRID, hm.Bosons(2), hm.Contact(spike)), 0, 1000)
    assert timeline.breakpoints.tolist() == [700, 700.001, 700.002]


def test_a_table_must_cover_the_stage():
    hamiltonian = hm.Hamiltonian(
        GRID, hm.Bosons(2), hm.Field(hm.Table([[0, 0], [1, 1], [2, 0]], "pulse.csv"))
    )
    examine(hamiltonian, 0, 2)
    with pytest.raises(
        hm.InputError, match=r"field.vector_potential: pulse.csv covers t from 0 to 2.*t = 2.5"
    ):
        examine(hamiltonian, 0, 2.5)


def test_what_is_too_fast_to_examine_gets_a_warning():
    (warning,) = examine(driven("x*sin(1e9*t)"), 0, 10).warnings
    assert "species.bosons.potential" in warning and "max_step" in warning
