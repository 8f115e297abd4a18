"""Small saved results of every kind of system, shared by the tests of the plots and the tables."""

import matplotlib
import pytest
from click.testing import CliRunner

import mctdh_sym as ms
from mctdh_sym.cli import commands

matplotlib.use("agg")

STAGES = """
[observables]
x2 = "x^2"
[[stage]]
name = "ground"
task = "relax"
tolerance = 1e-6
[[stage]]
name = "kick"
task = "kick"
phase = "0.4*x"
[[stage]]
name = "run"
task = "propagate"
time = 0.8
samples = 17
keep_states = 8
tolerance = 1e-5
"""
JOBS = {
    "line": """
[grid]
x = { points = 40, min = -7, max = 7 }
[species.atoms]
statistics = "bosons"
count = 3
orbitals = 2
potential = "x^2/2"
[[interaction]]
contact = 0.5
""",
    "mixture": """
[grid]
x = { points = 40, min = -7, max = 7 }
[species.electrons]
statistics = "fermions"
count = [1, 1]
orbitals = 2
potential = "x^2/2"
absorber = "0.1*x^2"
[species.ion]
statistics = "bosons"
count = 1
orbitals = 2
potential = "x^2"
[[interaction]]
between = ["electrons", "ion"]
pair = "0.1*r^2"
[field]
vector_potential = "0.3*t^2"
""",
    "plane": """
[grid]
x = { points = 20, min = -5, max = 5 }
y = { points = 18, min = -4.5, max = 4.5 }
[species.atoms]
statistics = "fermions"
count = 2
orbitals = 2
potential = "(x^2 + 1.5*y^2)/2"
""",
    "box": """
[grid]
x = { points = 16, min = -4.5, max = 4.5 }
y = { points = 14, min = -4, max = 4 }
z = { points = 15, min = -4, max = 4 }
[species.atoms]
statistics = "bosons"
count = 2
orbitals = 1
potential = "(x^2 + y^2 + z^2)/2"
""",
}


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The path of a job's result, run when it is first wanted."""
    folder = tmp_path_factory.mktemp("results")

    def path(name):
        output = folder / f"{name}.h5"
        if not output.exists():
            output.with_suffix(".toml").write_text(JOBS[name] + STAGES)
            ms.run(output.with_suffix(".toml"), output)
        return output

    return path


@pytest.fixture(params=JOBS)
def each_file(request, saved):
    return saved(request.param)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and checks its status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        outcome = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return invoke
