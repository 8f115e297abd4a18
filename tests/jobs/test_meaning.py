"""A job means what it says."""

import pickle
from dataclasses import fields

import numpy as np
import pytest
from job_samples import QUENCH, TRAP, edited, saved

import mctdh_sym as ms
from mctdh_sym.jobs import examples, load_job, parse_job
from mctdh_sym.jobs.tasks import section_of
from mctdh_sym.solvers.settings import AutoOrbitals
from mctdh_sym.solvers.tasks.apply import Apply
from mctdh_sym.solvers.tasks.kick import Kick
from mctdh_sym.solvers.tasks.propagate import Propagate
from mctdh_sym.solvers.tasks.relax import Relax

MIXTURE = edited(
    TRAP,
    "[[interaction]]\n",
    '[species.ions]\nstatistics = "fermions"\ncount = [1, "N"]\norbitals = 3\nmass = "4*g"\ncharge = -1\n'
    'potential = "x^2"\n\n[[interaction]]\nbetween = ["atoms", "ions"]\n',
)


def stages(*bodies):
    return "".join(f'[[stage]]\nname = "s{k}"\n{body}\n' for k, body in enumerate(bodies))


def potential(stage, t=0.0):
    return stage.hamiltonian.one_body[0].potential(t)


def test_any_number_may_be_a_formula():
    text = edited(QUENCH, "points = 32", 'points = "0.1*3*100 + M"', "samples = 3", 'samples = "N + 3"')
    ground, run = parse_job(text, {"N": 4, "M": "N - 1"}).stages
    assert (ground.hamiltonian.grid.size, ground.hamiltonian.species[0].count) == (33, 4)
    assert ground.orbitals == (3,)
    assert np.array_equal(run.task.times, np.linspace(0, 0.5, 7))


def test_parameters_follow_those_they_depend_on():
    text = edited(TRAP, "w = 1\n", 'k = "w^2"\nw = "3*v"\nv = 1\n', "w^2*x^2/2", "k*x^2/2")
    sets = ["{ v = 2 }", "{}", '{ v = "v/4" }', "{ w = 1 }", "{ v = 7 }", '{ v = 2, w = "v" }']
    job = parse_job(text + stages(*(f'task = "relax"\nset = {change}' for change in sets)), {"v": "v/3"})
    assert job.parameters["k"] == pytest.approx(1)
    x = job.stages[0].hamiltonian.grid.x.coordinates
    for stage, k in zip(job.stages, [1, 36, 36, 2.25, 1, 1, 4], strict=True):
        np.testing.assert_allclose(potential(stage), k * x**2 / 2, rtol=1e-14)


def test_equal_values_share_one_hamiltonian():
    sets = ["{ M = 3 }", "{ g = 1 }", "{ g = 0.5 }"]
    job = parse_job(TRAP + stages(*(f'task = "relax"\nset = {change}' for change in sets)))
    assert [stage.hamiltonian is job.stages[0].hamiltonian for stage in job.stages] == [1, 1, 0, 1]


def test_orbital_numbers_hold_until_they_are_changed_again():
    lines = [
        "orbitals = { ions = 4 }",
        "",
        'orbitals = { Threshold = 1e-6, max = "M + 3" }',
        "set = { M = 3 }",
        'orbitals = { atoms = 1, ions = { threshold = "g/10", max = 4 } }',
    ]
    job = parse_job(MIXTURE + stages(*(f'task = "relax"\n{line}' for line in lines)))
    assert [stage.orbitals for stage in job.stages] == [
        (2, 3),
        (2, 4),
        (2, 4),
        (AutoOrbitals(1e-6, 5), AutoOrbitals(1e-6, 5)),
        (3, AutoOrbitals(1e-6, 6)),
        (1, AutoOrbitals(0.05, 4)),
    ]


def test_a_mixture_and_its_operations():
    job = parse_job(
        MIXTURE + stages('task = "kick"\nphase = "g*x"\nspecies = "IONS"', 'task = "apply"\noperator = "x"')
    )
    ions = job.stages[0].hamiltonian.species[1]
    assert (ions.sign, ions.counts, ions.mass, ions.charge) == (-1, (1, 2), 2, -1)
    assert list(job.stages[0].hamiltonian.pairs) == [(0, 1)]
    kick, apply = (stage.task for stage in job.stages[1:])
    assert (type(kick), kick.species, kick.phase(x=3)) == (Kick, "ions", 1.5)
    assert (type(apply), apply.species) == (Apply, None)


def test_a_polarised_field_in_a_rotating_frame():
    text = edited(TRAP, "[species", "y = { points = 8, min = -4, max = 4 }\n[species")
    text += '[field]\nelectric = "t"\ngauge = "length"\npolarization = [3, "8*g"]\n[frame]\nrotation = "g/2"'
    stage = parse_job(text).stages[0]
    x, y = stage.hamiltonian.grid.coordinates
    np.testing.assert_allclose(
        potential(stage, 2.0), (x**2 / 2 - 2 * (0.6 * x + 0.8 * y)).ravel(), atol=1e-13
    )
    assert stage.hamiltonian.rotation == 0.25


@pytest.mark.parametrize("task", [Relax, Propagate, Kick, Apply])
def test_every_setting_is_a_key(task):
    assert {item.name for item in fields(task)} <= set(section_of(task.name).model_fields)


def test_a_job_is_rebuilt_without_its_files(tmp_path):
    x = np.linspace(-7, 7, 57)
    (tmp_path / "tables").mkdir()
    np.savetxt(tmp_path / "tables" / "trap.csv", np.c_[x, x**3], delimiter=",")
    text = edited(TRAP, '"w^2*x^2/2"', r"{ FILE = 'tables\trap.csv' }")
    job = load_job(saved(tmp_path, text), {"g": np.float32(2)})
    (tmp_path / "tables" / "trap.csv").unlink()
    again = parse_job(*pickle.loads(pickle.dumps((job.text, job.overrides, job.files))))
    np.testing.assert_allclose(
        potential(again.stages[0]), job.stages[0].hamiltonian.grid.x.coordinates ** 3, atol=1e-11
    )
    assert again.parameters["g"] == 2


@pytest.mark.parametrize(
    ("change", "idle"), [("{ g = 1 }", ("g",)), ('{ g = "2*g" }', ()), ('{ g = "w" }', ("g",)), ("{}", ())]
)
def test_an_override_that_reaches_nothing_is_noted(change, idle):
    job = parse_job(f"{TRAP}set = {change}", {"g": 3, "w": 2})
    assert job.idle_overrides == idle
    assert len(job.warnings) == len(idle)


def test_a_product_state_moves_as_a_classical_oscillator():
    start = 'initial_orbitals = ["exp(-(x - 1)^2/2 + 0.5*i*x)"]\ninitial_occupations = ["N"]\n[[interaction]]'
    text = edited(TRAP, "\n[[interaction]]", start, '"relax"', '"propagate"\ntimes = [0, 0.1, "pi/4"]')
    stage = ms.run(parse_job(edited(text, '"x^2"', '"x"'), {"g": 0}))["ground"]
    np.testing.assert_allclose(
        stage.series("observables"), 2 * np.cos(stage.times) + np.sin(stage.times), atol=1e-6
    )


def test_a_job_starts_from_a_result_beside_it(tmp_path):
    first = ms.run(saved(tmp_path, QUENCH), tmp_path / "first.h5")
    text = edited(TRAP, '"relax"', '"kick"\nphase = 0') + '[initial]\nfile = "first.h5"\nstage = "ground"'
    assert ms.run(saved(tmp_path, text))["ground"].energy == pytest.approx(first["ground"].energy, abs=1e-12)


@pytest.mark.parametrize("name", examples.names())
def test_bundled_jobs_are_valid_and_say_what_they_are(name):
    assert examples.text(name).startswith("# ")
    assert parse_job(examples.text(name)).stages


def test_an_unknown_example_gets_the_nearest():
    with pytest.raises(ms.InputError, match="torsion-laser"):
        examples.text("torsion_lazer")
