"""Who may import whom."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "hamiltonians": set(),
    "lowrank": set(),
    "launcher": set(),
    "processes": {"launcher"},
    "fock": {"launcher", "processes"},
    "mean_fields": {"hamiltonians", "processes", "fock"},
    "state": {"hamiltonians", "processes", "fock"},
    "solvers": {"hamiltonians", "lowrank", "processes", "fock", "mean_fields", "state"},
    "analysis": {"hamiltonians", "processes", "fock", "mean_fields", "state"},
}
# The outer ring, from the inside out. Each may import the layers above, and those before it here.
RING = ("cgroups", "threads", "export", "jobs", "results", "runs", "plots", "studies", "paper", "cli")
for _layer in RING:
    MAY_IMPORT[_layer] = set(MAY_IMPORT) | ({""} if _layer == "cli" else set())
# What the solvers may use of `hamiltonians`.
SEAMS = (
    "interfaces",
    "Hamiltonian",
    "Species",
    "errors",
    "gauge",
    "cavity",
    "timeline",
    "bases",
    "functions",
)
# What belongs to one kind of basis, and the complete core, which a solver may not be able to afford.
NOT_FOR_SOLVERS = {
    "coordinates",
    "wavenumbers",
    "cell_volume",
    "domain",
    "kinetic",
    "trap",
    "absorber",
    "core",
}


def layer_of(module):
    """None for a module of another project; "" for the top of `mctdh_sym`, which is in the outer ring."""
    package, layer, *_ = [*module.split("."), ""]
    return {"hamiltonians": package, "mctdh_sym": layer}.get(package)


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Every module that a file names in an import, also inside functions and for type checking."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in nodes(path):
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


def test_the_solvers_see_the_interfaces_alone():
    assert [
        (path.name, name)
        for path in files("solvers")
        for name in imports(path)
        if layer_of(name) == "hamiltonians" and name.split(".")[1] not in SEAMS
    ] == []
    assert [
        (path.name, ast.unparse(node))
        for path in files("solvers")
        for node in nodes(path)
        if isinstance(node, ast.Attribute)
        and (node.attr in NOT_FOR_SOLVERS or ast.unparse(node.value).endswith("grid"))
        and not ast.unparse(node.value).endswith("task")
        and (path.name, node.attr) != ("task.py", "core")  # the option of that name
    ] == []


def test_no_modules_import_each_other():
    paths = [*files("hamiltonians"), *(ROOT / "mctdh_sym").rglob("*.py")]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    graph = {
        module: {part for name in imports(path) for part in (name, name.rpartition(".")[0])} & modules.keys()
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(modules)  # raises on a cycle
