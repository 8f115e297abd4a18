"""Kernels compile once, wherever the package is installed; each case runs in a process of its own."""

import os
import platform
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from mctdh_sym.fock.kernel_cache import Entry

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions and limits")

KERNELS = """
from mctdh_sym.fock.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(2), double(0.25))
"""

EVERY_KERNEL = """
import numpy as np
from mctdh_sym.fock import FockSpace, Sector

for sector in Sector(1, (4,), 3), Sector(-1, (2, 2), 5), Sector(-1, (4,), 5):
    for dtype in float, complex:
        space, h = FockSpace((sector,)), np.eye(sector.orbitals, dtype=dtype)
        core, operator = np.ones(space.shape, dtype), space.operator([h], {(0, 0): np.multiply.outer(h, h)})
        operator(core), operator.diagonal(), operator.matrix(), space.densities(core, [(0, 0)])
        space.create(space.annihilate(space.transform(core, 0, h), 0), 0)
"""


def python(*arguments, environment=None):
    run = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run


def translated_here():
    return sys.platform == "linux" and platform.machine() == "x86_64" and "MCTDH_SYM_NUMBA" not in os.environ


@pytest.fixture(params=["native", "numba"])
def compiler(request, monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_NUMBA", str(int(request.param == "numba")))
    return request.param


@pytest.fixture
def homeless(compiler, tmp_path):
    """A script beside which nothing can be cached, and an environment with no home.

    Files stand where the folders would go, since permissions do not stop the superuser.
    """
    (tmp_path / "kernels.py").write_text(KERNELS)
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    (tmp_path / "tmp").mkdir()
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "XDG"))}
    return tmp_path / "kernels.py", environment | {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "tmp"),
    }


def test_a_read_only_install_says_once_that_it_compiles_and_then_does_not(homeless):
    script, environment = homeless
    first, second = (python(script, environment=environment) for _ in range(2))
    assert first.stdout == second.stdout == "4 0.5\n"
    assert first.stderr.count("compiling") == 1
    assert second.stderr == ""


def test_a_folder_that_others_can_write_to_is_not_used(homeless, tmp_path):
    script, environment = homeless
    folder = tmp_path / "tmp" / f"mctdh-sym-kernels-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    run = python(script, environment=environment)
    assert run.stdout == "4 0.5\n"
    assert "NUMBA_CACHE_DIR" in run.stderr
    assert not list(folder.iterdir())


def test_a_full_cache_does_not_stop_the_run(homeless):
    script, environment = homeless
    script.write_text("import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n" + KERNELS)
    run = python("-B", script, environment=environment)
    assert run.stdout == "4 0.5\n"
    assert run.stderr.count("cannot keep") == 1


CALLER = """
import constants
from callee import inner
from constants import TABLE
from mctdh_sym.fock.jit import kernel

@kernel
def outer(x):
    return inner(x) + constants.SHIFT + TABLE[1]

print(outer(1))
"""
CALLEE = """
from constants import FACTOR
from mctdh_sym.fock.jit import kernel

@kernel
def inner(x):
    return FACTOR * x + 0
"""


def test_a_kernel_follows_what_it_takes_from_other_files(compiler, tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE)
    table = "numpy.array([0, 100])" if compiler == "numba" else "tuple([0, 100])"
    (tmp_path / "constants.py").write_text(f"import numpy\nFACTOR = 1\nSHIFT = 10\nTABLE = {table}")
    assert python("-B", tmp_path / "caller.py").stdout == "111\n"
    for name, old, new, expected in [
        ("callee.py", "+ 0", "+ 1", "112\n"),
        ("constants.py", "FACTOR = 1", "FACTOR = 2", "113\n"),
        ("constants.py", "SHIFT = 10", "SHIFT = 20", "123\n"),
        ("constants.py", "100]", "200]", "223\n"),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        assert python("-B", tmp_path / "caller.py").stdout == expected


def swap(paths):
    for path, content in zip(paths, [path.read_bytes() for path in reversed(paths)], strict=True):
        path.write_bytes(content)


def flip_a_bit(paths):
    for path in paths:
        content = bytearray(path.read_bytes())
        content[content.index(b"double")] ^= 1
        path.write_bytes(content)


def cut_short(paths):
    for path, length in zip(paths, (0, -40), strict=True):
        path.write_bytes(path.read_bytes()[:length])


@pytest.fixture
def compilations(compiler, tmp_path, monkeypatch, capsys):
    """Runs a script with fresh kernels, and counts what it adds to the cache."""
    written, write = [], Entry.write
    monkeypatch.setattr(Entry, "write", lambda *arguments: written.append(write(*arguments)))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def count(text=KERNELS, name="kernels.py"):
        written.clear()
        (tmp_path / name).write_text(text)
        runpy.run_path(str(tmp_path / name), run_name="__main__")
        assert capsys.readouterr().out == "4 0.5\n"
        return len(written)

    return count


@pytest.mark.parametrize("spoil", [cut_short, flip_a_bit, swap])
def test_a_damaged_cache_is_made_anew(spoil, compilations, tmp_path):
    assert compilations() == 2
    spoil(list(tmp_path.rglob("double-*")))
    assert (compilations(), compilations()) == (2, 0)


def test_a_kernel_that_moves_is_not_compiled_again(compilations):
    assert compilations() == 2
    assert compilations("OTHER = 1\n" + KERNELS, "moved.py") == 0
    assert compilations(KERNELS.replace("2 * x", "x + x"), "changed.py") == 2


def test_a_file_that_changes_under_a_process_does_not_change_its_kernels(tmp_path):
    edit = "text = open(__file__).read().replace('2 *', '3 *')\nprint(text, file=open(__file__, 'w'))\n"
    for _ in range(2):  # the second finds the cache of the first
        (tmp_path / "kernels.py").write_text(edit + KERNELS)
        assert python(tmp_path / "kernels.py").stdout == "4 0.5\n"


def test_numba_takes_over_when_llvmlite_fails(tmp_path):
    spoil = "from mctdh_sym.fock.native import machine\nmachine.compile_text = None\n"
    (tmp_path / "kernels.py").write_text(spoil + KERNELS)
    run = python(tmp_path / "kernels.py", environment=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert run.stdout == "4 0.5\n"
    assert ("numba takes over" in run.stderr) == translated_here()


@pytest.mark.skipif(not translated_here(), reason="numba compiles every kernel here")
def test_the_kernels_of_the_core_do_not_need_numba():
    python("-c", EVERY_KERNEL + "import sys; assert 'numba' not in sys.modules")


@pytest.mark.slow
def test_numba_passes_the_tests_of_the_kernels_too():
    """It compiles them on other platforms."""
    tests = Path(__file__).parent.parent
    chosen = [tests / "fock", tests / "solvers"]
    python("-m", "pytest", "-qx", *chosen, environment=os.environ | {"MCTDH_SYM_NUMBA": "1"})


def test_a_later_process_compiles_nothing():
    exec(EVERY_KERNEL, {})
    assert python("-c", EVERY_KERNEL).stderr == ""


def test_counting_does_not_load_numba():
    python("-c", "import sys, mctdh_sym.fock.counting; assert 'numba' not in sys.modules")
