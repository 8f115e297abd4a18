"""The reference itself, against closed forms."""

import numpy as np
import pytest
from exact import Exact, Kind, coordinates, kinetic

AXIS = (24, -6, 6)
X = coordinates(*AXIS)
TRAP = kinetic(AXIS) + np.diag(X**2 / 2)


@pytest.mark.parametrize(
    ("sign", "counts", "relative_quanta"), [(1, (2,), 0), (-1, (2,), 1), (-1, (1, 1), 0), (-1, (0, 2), 1)]
)
def test_harmonic_pair(sign, counts, relative_quanta):
    exact = Exact([Kind(sign, counts, TRAP)], {(0, 0): 0.1 * np.subtract.outer(X, X) ** 2})
    energies, states = exact.eigenstates()
    assert energies[0] == pytest.approx(0.5 + np.sqrt(1.4) * (0.5 + relative_quanta), abs=1e-9)
    assert exact.energy(states[0]) == pytest.approx(energies[0], abs=1e-12)


def test_driven_oscillator_follows_newton():
    exact = Exact([Kind(1, (1,), lambda t: TRAP - 0.3 * t * np.diag(X))])
    final = exact.propagate(exact.eigenstates()[1][0], [0, 1.5])[-1]
    assert np.diag(exact.one_body_density(final)).real @ X == pytest.approx(
        0.3 * (1.5 - np.sin(1.5)), abs=1e-9
    )
