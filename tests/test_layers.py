"""Who may import whom."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "hamiltonians": set(),
    "lowrank": set(),
    "fock": set(),
    "state": {"hamiltonians", "fock"},
    "solvers": {"hamiltonians", "lowrank", "fock", "state"},
    "analysis": {"hamiltonians", "fock", "state"},
}


def layer_of(module):
    """None for a module of another project; "" for the top of `mctdh_sym`, which is in the outer ring."""
    package, layer, *_ = [*module.split("."), ""]
    return {"hamiltonians": package, "mctdh_sym": layer}.get(package)


def imports(path):
    """Every module that a file names in an import, also inside functions and for type checking."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*(package[: len(package) - node.level + 1] if node.level else ()), node.module]
            yield from (".".join(filter(None, [*base, alias.name])) for alias in node.names)


def files(layer):
    place = ROOT / layer if layer == "hamiltonians" else ROOT / "mctdh_sym" / layer
    return sorted(place.rglob("*.py")) if place.is_dir() else [place.with_suffix(".py")]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = {None, layer, *MAY_IMPORT[layer]}
    assert files(layer)
    assert [
        (path.name, name) for path in files(layer) for name in imports(path) if layer_of(name) not in allowed
    ] == []


@pytest.mark.parametrize("layer", ["hamiltonians", "lowrank"])
def test_the_libraries_that_stand_alone_need_no_compiler(layer):
    assert [path.name for path in files(layer) for name in imports(path) if name.startswith("numba")] == []
