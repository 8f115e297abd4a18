import pytest
from click.testing import CliRunner
from run_helpers import start, write_job

import mctdh_sym as ms
from mctdh_sym.cli import commands


@pytest.fixture
def job(tmp_path):
    return write_job(tmp_path)


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The job, uninterrupted and in memory."""
    return ms.run(write_job(tmp_path_factory.mktemp("reference")))


@pytest.fixture
def stored(reference, tmp_path):
    reference.save(tmp_path / "stored.h5")
    return tmp_path / "stored.h5"


@pytest.fixture
def command():
    """The command line within this process."""
    return lambda *arguments: CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def launch():
    """`start`, with no process left behind by a test that fails."""
    processes = []

    def launched(*arguments, **options):
        processes.append(start(*arguments, **options))
        return processes[-1]

    yield launched
    for process in processes:
        process.kill()
        process.communicate()
