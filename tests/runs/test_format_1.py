"""Files of format 1, which every later release has to open. Never write them anew.

Release 0.1.0 made both from the job that they hold: one run to its end, one copied in its last stage, with
its journal, as a kill would have left it.
"""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import mctdh_sym as ms

FINISHED, KILLED = (Path(__file__).with_name(f"format-1{end}.h5") for end in ("", "-killed"))
SPRING, KICK = 0.05, 0.25
# Normal modes: the centre of mass; the relative motion within each species; that of their centres.
EXACT_ENERGY = (1 + 2 * math.sqrt(1 + 4 * SPRING) + math.sqrt(1 + 8 * SPRING)) / 2


@pytest.mark.parametrize("path", [FINISHED, KILLED], ids=["finished", "killed"])
def test_the_file_still_means_the_same(path):
    result = ms.load(path)
    assert (list(result.stages), result.finished) == (["ground", "push", "run"], path == FINISHED)
    assert result.overrides == {"k": SPRING}
    assert 0 < result["ground"].energy - EXACT_ENERGY < 1e-6
    stage = result["run"]
    assert stage.time > 0.5 and len(stage.times) >= 3
    # Kohn's theorem, for the series and for the state.
    np.testing.assert_allclose(
        stage.series("dipole", "atoms")[:, 0], 2 * KICK * np.sin(stage.times), atol=1e-5
    )
    centre = stage.state.density("electrons") @ stage.grid.x.coordinates * stage.grid.cell_volume
    assert centre == pytest.approx(2 * KICK * np.sin(stage.time), abs=1e-5)
    # The energy of the correlated state would change with the order or the signs of its core.
    for state in (stage.states[0], stage.state):
        energy = ms.propagate(stage.hamiltonian, state, [0, 1e-3]).series("energy")[0]
        assert energy == pytest.approx(EXACT_ENERGY + 4 * KICK**2 / 2, abs=2e-6)


def test_the_finished_file_can_be_extended(tmp_path):
    stage = ms.resume(shutil.copy(FINISHED, tmp_path), time=1.5)["run"]
    np.testing.assert_allclose(
        stage.series("dipole", "atoms")[:, 0], 2 * KICK * np.sin(stage.times), atol=1e-5
    )
    assert stage.times[-1] == 1.5
