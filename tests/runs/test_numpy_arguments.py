"""NumPy's numbers and arrays mean what Python's numbers and lists mean."""

import numpy as np
import pytest
from job_samples import QUENCH

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis
from mctdh_sym.jobs import parse_job

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*(edge|resol|settled|raise max)")


def small(value):
    """In the narrowest types, which overflow and round first. All numbers below are exact in them."""
    array = np.asarray(value)
    return array.astype(
        {"i": np.uint8 if array.min() >= 0 else np.int8, "f": np.float32, "b": bool}[array.dtype.kind]
    )[()]


def calculation(n):
    grid = hm.Grid(hm.Axis(n(32), n(-6.0), n(6.0), n(False)))
    system = hm.Hamiltonian(
        grid,
        hm.Fermions(n([2, 1]), hm.Formula("k*x^2", {"k": n(0.5)}), mass=n(1.5), charge=n(-1), name="f"),
        hm.Bosons(n(20), hm.Table(n([[-6, 18], [-2, 2], [0, 0], [2, 2], [6, 18]])), name="b"),
        hm.Contact(n(0.125), between=("f", "b")),
        hm.Pair("exp(-r^2)", ("f", "f"), tolerance=n(2.0**-40)),
        hm.Products(n([[0.125, 0.125]]), ("b", "b")),
        hm.Field(hm.sin2_pulse(n(0.25), n(3), n(2.0)), polarization=n([1.0])),
        rotation=n(0),
    )
    start = ms.product_state(system, occupations={"f": n([[1, 1], [1, 0]]), "b": n([20])})
    ground = ms.relax(
        system, n([2, 1]), initial=start, state=n(0), spin=n(0.5), tolerance=n(2.0**-20), starts=n(2),
        seed=n(3), max_iterations=n(250), keep_states=n(1), threads=n(1), progress=n(False),
    )  # fmt: skip
    scheme = ms.relax(
        system, {"f": n(2), "b": n(1.0)}, method="ceruti-lubich", time=n(0.75), step=n(0.125), samples=n(4)
    )
    run = ms.propagate(
        system, ms.kick(ground.state, n(0.5)), n([0, 0.125, 0.25]), tolerance=n(2.0**-14), max_step=n(0.125),
        orbitals=[ms.AutoOrbitals(n(2.0**-10), n(2)), n(1)], breakpoints=n([0.0625]), error_estimate=n(False),
    )  # fmt: skip
    state = run.state
    return [
        ground.energy,
        scheme.series("energy"),
        run.series("energy"),
        ms.propagate(system, state, n(0.125)).energy,
        analysis.density(state, "b", refine=n(16)).values,
        analysis.g1(state, "f", limits=n([0, 2]), through=n([0.5]), refine=n(16), normalized=n(False)).values,
        analysis.g2(state, "f", "b", reference=n(0.5), normalized=n(False)).values,
        analysis.expectation(state, "x*t", t=n(0.25)),
        analysis.energy_parts(state, system, n(0.25))["total"],
        analysis.single_shots(state, n(2), seed=n(1))["b"],
        grid.evaluate("sin(t)*x", n(0.25)),
        hm.Formula("sin(x)")(n([0.25, 3.0])),
        [hm.nm_to_frequency(n(800.0)), hm.intensity_to_field(n(2.0**40)), hm.fs_to_time(n(3.0))],
        hm.torsion(n(3), points=n(200), laser=n(True)).grid.x.spacing,
        parse_job(QUENCH, {"g": n(0.25)}).parameters["g"],
    ]


@pytest.mark.parametrize("convert", [small, np.array])
def test_a_whole_calculation(convert):
    for found, expected in zip(calculation(convert), calculation(lambda value: value), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
