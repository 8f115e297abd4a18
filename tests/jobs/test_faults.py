"""Each fault is reported once, with its key and line, and all of them at a time."""

import pickle
import tracemalloc

import pytest
from job_samples import QUENCH, TRAP, command, edited, saved

import mctdh_sym as ms
from mctdh_sym.jobs import JobError, limits, load_job, parse_job

POTENTIAL, CONTACT, TIME = 'potential = "w^2*x^2/2"', 'contact = "g"', "time = 0.5"


def faults_of(text, overrides=None):
    with pytest.raises(JobError) as caught:
        parse_job(text, overrides)
    return caught.value.faults


def line_of(text, piece):
    return text[: text.index(piece)].count("\n") + 1


# The fault stands on the last line of the new text.
CASES = [
    ("orbitals =", "orbitls =", "species.atoms.orbitls", "did you mean 'orbitals'"),
    ("[observables]", "[observabels]", "observabels", "did you mean 'observables'"),
    ("[grid]", "[grids]", "grids", "did you mean 'grid'"),
    ("points = 32", "pionts = 32", "grid.x.pionts", "did you mean 'points'"),
    ("points = 32", "points = 32.5", "grid.x.points", "whole number, got 32.5"),
    ("points = 32", "points = true", "grid.x.points", "got True"),
    ("max = 6", "max = -7", "grid.x.max", "greater than min"),
    ("min = -6, ", "min = -6, MIN = -5, ", "grid.x.MIN", "twice"),
    ('"bosons"', '"bozons"', "species.atoms.statistics", "did you mean 'bosons'"),
    ('count = "N"', "count = [1, 1]", "species.atoms.count", "for fermions"),
    ('orbitals = "M"', "orbitals = 33", "species.atoms.orbitals", "32 grid points"),
    (
        'orbitals = "M"',
        "orbitals = { threshold = 2, max = 3 }",
        "species.atoms.orbitals.threshold",
        "below 1",
    ),
    (POTENTIAL, 'potential = "ww*x"', "species.atoms.potential", "did you mean 'w'"),
    (POTENTIAL, 'potential = "x*y"', "species.atoms.potential", "'y' has no meaning"),
    (POTENTIAL, 'potential = "1/x"', "species.atoms.potential", "not finite at x = 0"),
    (POTENTIAL, 'potential = "x/(t - 0.3)"', "species.atoms.potential", "0.3"),
    (POTENTIAL, 'potential = "x/(w - 2)"', "species.atoms.potential", "stage 2"),
    (POTENTIAL, 'potential = { file = "v.csv" }', "species.atoms.potential", "v.csv"),
    (POTENTIAL, 'potential = "v.csv"', "species.atoms.potential", "{ file = 'v.csv' }"),
    (POTENTIAL, 'absorber = "x"', "species.atoms.absorber", "negative"),
    (POTENTIAL, "mass = 0", "species.atoms.mass", "positive"),
    (POTENTIAL, "initial_occupations = [1, 2]", "species.atoms.initial_occupations", "sum to 2"),
    (POTENTIAL, 'initial_orbitals = ["x", "2*x"]', "species.atoms.initial_orbitals", "function 2 is zero"),
    (POTENTIAL, 'initial_orbitals = [1, "x", "x^2"]', "species.atoms.initial_orbitals", "only 2 orbitals"),
    (CONTACT, 'pair = "1/r"', "interaction[1].pair", "soft"),
    (CONTACT, 'products = [["x", "x"], ["x"]]', "interaction[1].products[2]", "list of 2"),
    (CONTACT, CONTACT + '\nbetween = ["atoms", "atom"]', "interaction[1].between[2]", "did you mean 'atoms'"),
    (CONTACT, CONTACT + "\ntolerance = 1e-8", "interaction[1].tolerance", "only with `pair`"),
    (CONTACT, CONTACT + "\n[frame]\nrotation = 1", "frame.rotation", "x and y"),
    (CONTACT, CONTACT + '\n[field]\nelectric = "sqrt(0.2 - t)"', "field.electric", "not finite"),
    ('x2 = "x^2"', 'x2 = "log(x)"', "observables.x2", "not finite"),
    ('x2 = "x^2"', 'x2 = "x/(t - 0.5)"', "observables.x2", "t = 0.5"),
    ("g = 0.5", 'g = "g + 1"', "parameters.g", "circle"),
    ("g = 0.5", 'g = "1/(N - 2)"', "parameters.g", "not finite"),
    ("g = 0.5", "g = nan", "parameters.g", "finite"),
    ("g = 0.5", "g = 0.5\nmy-g = 1", "parameters.my-g", "cannot refer"),
    ("g = 0.5", "g = 0,5", "", "decimal point"),
    ("min = -6", "min = -pi", "", "need quotes"),
    ("g = 0.5", "g = 0.5\ng = 1", "", "only once"),
    ('"propagate"', '"propogate"', "stage[2].task", "did you mean 'propagate'"),
    ('task = "propagate"', 'tsak = "propagate"', "stage[2].tsak", "did you mean 'task'"),
    ('name = "run"', 'name = "ground" ', "stage[2].name", "earlier stage"),
    ('name = "run"', 'name = "a\\nb"', "stage[2].name", "printable"),
    (TIME, "time = -1", "stage[2].time", "positive"),
    (TIME, TIME + "\nstate = 1", "stage[2].state", "task = 'relax'"),
    (TIME, TIME + "\nstep = 0.1", "stage[2].step", "ceruti-lubich"),
    (TIME, TIME + "\nkeep_states = -1", "stage[2].keep_states", "0 or more"),
    (TIME, TIME + "\norbitals = 40", "stage[2].orbitals", "32 grid points"),
    (TIME, TIME + "\norbitals = { atom = 3 }", "stage[2].orbitals.atom", "did you mean 'atoms'"),
    ("samples = 3", "samples = 1e12", "stage[2].samples", "from 2 to"),
    ('{ w = "2*w" }', "{ W = 2 }", "stage[2].set.W", "did you mean 'w'"),
    ('{ w = "2*w" }', "{ N = 3 }", "stage[2].set", "count from 2 to 3"),
    ('"relax"', '"relax"\nstate = 3', "stage[1].state", "only 3 state"),
    ('"relax"', '"relax"\nspin = 1', "stage[1].spin", "[up, down]"),
    ('task = "relax"', 'phase = "x"\ntask = "kick"', "stage[1].task", "no state to start from"),
]


@pytest.mark.parametrize(("old", "new", "key", "reason"), CASES)
def test_one_fault_gives_one_message(old, new, key, reason):
    text = edited(QUENCH, old, new)
    (fault,) = faults_of(text)
    assert (fault.key, fault.line) == (key, line_of(QUENCH, old) + new.count("\n"))
    assert reason in fault.reason


def test_a_dense_core_of_too_many_particles():
    text = TRAP + 'method = "ceruti-lubich"\nstep = 1\ntime = 1\ncore = "dense"'
    (fault,) = faults_of(text, {"N": 40, "M": 1})
    assert (fault.key, "particles" in fault.reason) == ("stage[1].core", True)


def test_a_missing_key_points_at_its_table():
    (fault,) = faults_of(edited(QUENCH, 'statistics = "bosons"\n', ""))
    assert str(fault) == f"line {line_of(QUENCH, '[species')}: species.atoms.statistics: is missing"


@pytest.mark.parametrize(
    ("overrides", "key", "reason"),
    [
        ({"gg": 1}, "--set gg", "did you mean 'g'"),
        ({"g": "0,5"}, "--set g", "point"),
        ({"g": [1]}, "--set g", "number"),
        ({"g": "w", "w": "g"}, "--set", "circle"),
    ],
)
def test_bad_overrides(overrides, key, reason):
    (fault,) = faults_of(QUENCH, overrides)
    assert fault.key.startswith(key)
    assert reason in fault.reason


MANY = edited(
    QUENCH,
    *('"bosons"', '"fermions"', 'count = "N"', "count = 3\nmas = 2", "w^2*x^2/2", "1/x"),
    *(CONTACT, 'pair = "1/r"', '"x^2"', '"x^"', "1e-7", "5", "samples = 3", "samples = 1"),
)


def test_check_lists_every_fault_in_order(tmp_path):
    done = command("check", saved(tmp_path, MANY))
    keys = [line.split(": ")[2] for line in done.stderr.splitlines()]
    assert keys == [
        *("species.atoms.mas", "species.atoms.orbitals", "species.atoms.potential", "interaction[1].pair"),
        *("observables.x2", "stage[2].samples", "stage[2].tolerance"),
    ]
    assert (done.exit_code, done.stdout) == (2, "")


def test_run_gives_one_message_and_touches_nothing(tmp_path):
    (tmp_path / "out.h5").write_bytes(b"earlier")
    done = command("run", saved(tmp_path, MANY), "-o", tmp_path / "out.h5", "--force")
    assert done.exit_code == 2
    (line,) = done.stderr.splitlines()
    assert f"job.toml, line {line_of(MANY, 'mas =')}: species.atoms.mas" in line
    assert "6 more" in line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.toml", "out.h5"]
    assert (tmp_path / "out.h5").read_bytes() == b"earlier"


def test_the_error_crosses_processes():
    with pytest.raises(ms.InputError) as caught:
        parse_job(MANY)
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        (("N = 2", "N = 100", "M = 2", "M = 32"), "species.atoms.orbitals"),
        (("N = 2", "N = 1e15", "M = 2", "M = 1e6", "points = 32", "points = 1e6"), "species.atoms.orbitals"),
        (("points = 32", "points = 1e9"), "grid"),
        (("points = 32", "points = 1e9", "M = 2", "M = 0"), "grid"),
        (
            (
                "N = 2",
                "N = 40",
                '"relax"',
                '"relax"\nmethod = "ceruti-lubich"\nstep = 1\ntime = 1\ncore = "dense"',
            ),
            "stage[1].core",
        ),
    ],
)
def test_too_large_a_job_is_refused_before_it_allocates(changes, key, monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "16")
    parse_job(TRAP)
    tracemalloc.start()
    faults = {fault.key: fault.reason for fault in faults_of(edited(TRAP, *changes))}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "16 GB is available" in faults[key]
    assert peak < 5e6


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "empty"),
        (TRAP + "#" * limits.JOB_BYTES, "too large"),
        (TRAP + "seed = " + "[" * 5000, "nested"),
        (TRAP + "seed = " + "9" * 5000, "not valid TOML"),
        (TRAP + '[[stage]]\ntask = "relax"\n' * limits.STAGES, "the limit is 1000"),
        (
            edited(QUENCH, "samples = 3", "samples = 6e6")
            + '[[stage]]\ntask = "propagate"\ntime = 1\nsamples = 6e6',
            "together",
        ),
        (TRAP + '[initial]\nfile = "absent.h5"', "there is no file"),
        (edited(TRAP, '"w^2*x^2/2"', '{ file = "data\\trap.csv" }'), "single quotes"),
    ],
    ids=range(8),
)
def test_limits_and_files(tmp_path, text, reason):
    with pytest.raises(JobError, match=reason):
        load_job(saved(tmp_path, text))


@pytest.mark.parametrize(("name", "reason"), [("absent.toml", "No such file"), (".", "directory")])
def test_a_job_that_cannot_be_read(tmp_path, name, reason):
    done = command("check", tmp_path / name)
    assert done.exit_code == 2
    assert reason in done.stderr


def test_each_stage_that_is_too_large_is_named():
    reasons = [fault.reason for fault in faults_of(QUENCH, {"N": 100, "M": 32})]
    assert [reason.partition(", ")[0] for reason in reasons] == ["in stage[1]", "in stage[2]"]
