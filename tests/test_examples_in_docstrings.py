"""The examples in the docstrings of the public names print what they show."""

import doctest
import importlib
import inspect

import pytest

NAMESPACES = ("hamiltonians", "mctdh_sym", "mctdh_sym.analysis", "mctdh_sym.lowrank", "mctdh_sym.plots")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, NAMESPACES)
    for name in module.__all__
}
EXAMPLES = {
    test.name: test
    for name, public in PUBLIC.items()
    for test in doctest.DocTestFinder().find(public, name)
    if test.examples
}
VERBS = {name: verb for name, verb in PUBLIC.items() if name.count(".") == 1 and name.startswith("mctdh_sym")}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner().run(EXAMPLES[name]).failed


@pytest.mark.parametrize("verb", ["relax", "propagate", "response", "kick", "product_state", "run"])
def test_the_main_verbs_have_one(verb):
    assert f"mctdh_sym.{verb}" in EXAMPLES


def test_each_namespace_has_one():
    assert {name.rpartition(".")[0] for name in EXAMPLES} >= set(NAMESPACES)


@pytest.mark.parametrize("name", [name for name, verb in VERBS.items() if inspect.isfunction(verb)])
def test_a_verb_describes_each_argument(name):
    lines = inspect.getdoc(VERBS[name]).partition("Args:\n")[2].partition("\n\n")[0].splitlines()
    described = {
        key for line in lines if line[4] != " " for key in line.partition(":")[0].strip().split(", ")
    }
    assert described == set(inspect.signature(VERBS[name]).parameters)
