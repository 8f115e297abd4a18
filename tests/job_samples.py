"""A small job that tests vary, and a way to run the command line in this process."""

from click.testing import CliRunner

from mctdh_sym.cli import commands

TRAP = """\
[parameters]
w = 1
g = 0.5
N = 2
M = 2

[grid]
x = { points = 32, min = -6, max = 6 }

[species.atoms]
statistics = "bosons"
count = "N"
orbitals = "M"
potential = "w^2*x^2/2"

[[interaction]]
contact = "g"

[observables]
x2 = "x^2"

[[stage]]
name = "ground"
task = "relax"
"""

QUENCH = (
    TRAP
    + """
[[stage]]
name = "run"
task = "propagate"
time = 0.5
samples = 3
tolerance = 1e-7
set = { w = "2*w" }
"""
)


def edited(text, *changes):
    """The text with each old piece, which has to be there, replaced by the new one after it."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def saved(folder, text, name="job.toml"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def command(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
