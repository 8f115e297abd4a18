"""Transient absorption of hydrogen, against its line strength and against a solver of its own."""

import numpy as np
import pytest
from atom_cases import hydrogen, laser
from scipy.special import eval_genlaguerre, gammaln, roots_laguerre

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EV, MB, LIGHT = 27.211386, 28.002852, 137.035999
TIMES, LMAX = np.linspace(0, 420, 421), 4
PUMP, PROBE, PUMP_LENGTH, PROBE_LENGTH = 0.12, 2e-3, 180, 40  # the pump couples 2p to 3s and 3d


def vector_potential(delay, pump=PUMP):
    """The probe begins `delay` after the pump."""

    def pulse(t, height, frequency, length):
        return height * np.sin(np.pi * np.clip(t / length, 0, 1)) ** 4 * np.sin(frequency * t + 0.4)

    return lambda t: pulse(t, pump, 0.07, PUMP_LENGTH) + pulse(t - delay, PROBE, 0.38, PROBE_LENGTH)


def probed(delay, pump=PUMP):
    system = hydrogen(hm.Sphere(45, LMAX, 1.5, scaling=True, mmax=0), laser(vector_potential(delay, pump)))
    return ms.propagate(system, ms.relax(system, 1).state, TIMES, tolerance=1e-3)


def laguerre_atom(count=30):
    """H and z for m = 0, in the orthonormal functions r^(l + 1) exp(-r/2) L_n^(2l + 2)(r)."""
    (r, weights), n = roots_laguerre(count + 12), np.arange(count)[:, None]
    energy, z = np.zeros((2, LMAX + 1, count, LMAX + 1, count))
    lower = None
    for l in range(LMAX + 1):
        scale = np.exp((gammaln(n + 1) - gammaln(n + 2 * l + 3)) / 2) * r ** (l + 1) * np.sqrt(weights)
        u = scale * eval_genlaguerre(n, 2 * l + 2, r)
        slope = ((l + 1) / r - 0.5) * u - scale * eval_genlaguerre(n - 1, 2 * l + 3, r)
        energy[l, :, l] = slope @ slope.T / 2 + (u * (l * (l + 1) / (2 * r**2) - 1 / r)) @ u.T
        if l:
            z[l, :, l - 1] = l / np.sqrt(4 * l**2 - 1) * (u * r) @ lower.T
        lower = u
    z = z.reshape((LMAX + 1) * count, -1)
    return energy.reshape(z.shape), z + z.T


def split_step_absorption(delay, frequencies, step=0.05):
    """In the length gauge, with the dipole faded out from the probe on, as for a longest delay of 95."""
    energy, z = laguerre_atom()
    levels, states = np.linalg.eigh(energy)
    positions, sites = np.linalg.eigh(z)
    free = (sites.T @ states * np.exp(-1j * step * levels)) @ states.T @ sites
    t, potential = np.arange(0, TIMES[-1], step), vector_potential(delay)
    field, psi, dipole = (potential(t - 1e-4) - potential(t + 1e-4)) / 2e-4, sites.T @ states[:, 0], []
    for strength in field:
        dipole.append(-positions @ abs(psi) ** 2)
        psi = free @ (np.exp(-1j * step * strength * positions) * psi)
    start, stop = delay + PROBE_LENGTH / 2, delay + TIMES[-1] - 95
    fading = np.cos(np.pi / 2 * ((t - start) / (stop - start)).clip(0, 1)) ** 2
    waves = np.exp(1j * np.outer(frequencies, t))
    return (
        4 * np.pi * frequencies / LIGHT * MB * (waves @ (fading * dipole) / (waves @ (fading * field))).imag
    )


def test_without_a_pump_lyman_alpha_has_its_strength_at_any_delay():
    found = analysis.transient_absorption({delay: probed(delay, pump=0) for delay in (30, 0)})
    energies = found.axes["energy (eV)"]
    line = abs(energies / EV - 3 / 8) < 0.042
    areas = np.trapezoid(found.values[:, line], energies[line])
    np.testing.assert_allclose(areas, 2 * np.pi**2 / LIGHT * MB * EV * 2**13 / 3**9, rtol=5e-3)
    np.testing.assert_allclose(energies[found.values.argmax(axis=1)], 3 / 8 * EV, atol=0.03)
    np.testing.assert_allclose(*found.values[:, energies < 16], atol=2e-3 * found.values.max())


def test_a_pump_changes_the_lines_as_in_an_independent_solver():
    found = analysis.transient_absorption({delay: probed(delay) for delay in (95, 40)}, above=8)
    bound = found.axes["energy (eV)"] < 12.3  # its levels stand in for the continuum only roughly
    frequencies = found.axes["energy (eV)"][bound] / EV
    expected = np.array([split_step_absorption(delay, frequencies) for delay in found.axes["delay"]])
    assert found.axes["delay"].tolist() == [40, 95]
    assert abs(expected[0] - expected[1]).max() > 0.1 * expected.max()
    np.testing.assert_allclose(found.values[:, bound], expected, atol=5e-3 * expected.max())
