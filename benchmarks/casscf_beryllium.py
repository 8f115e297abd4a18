"""One-dimensional beryllium by PySCF's CASSCF, with the grid points as the atomic orbitals.

Imports nothing of mctdh-sym, so that running this file is the whole process of the peer.
"""

import sys

import numpy as np
from pyscf import ao2mo, gto, mcscf, scf

POINTS, HALF_WIDTH, ELECTRONS, ORBITALS = 64, 12.0, (2, 2), 8


def ground_energy(tolerance: float) -> float:
    """Hartree-Fock, then CASSCF until the energy changes by less than the tolerance."""
    spacing = 2 * HALF_WIDTH / POINTS
    x = -HALF_WIDTH + spacing * np.arange(POINTS)
    k = 2 * np.pi * np.fft.fftfreq(POINTS, spacing)
    kinetic = np.fft.ifft(k**2 / 2 * np.fft.fft(np.eye(POINTS))).real
    integrals, site = np.zeros((POINTS * (POINTS + 1) // 2,) * 2), np.cumsum(np.arange(1, POINTS + 1)) - 1
    integrals[np.ix_(site, site)] = 1 / np.sqrt(np.subtract.outer(x, x) ** 2 + 1)  # (xx|yy), in packed pairs

    molecule = gto.M(verbose=0)
    molecule.nelectron, molecule.incore_anyway = sum(ELECTRONS), True
    mean_field = scf.RHF(molecule)
    mean_field.get_hcore = lambda *_: kinetic - np.diag(4 / np.sqrt(x**2 + 1))
    mean_field.get_ovlp = lambda *_: np.eye(POINTS)
    mean_field._eri = ao2mo.restore(8, integrals, POINTS)
    mean_field.init_guess, mean_field.chkfile = "1e", None
    mean_field.kernel()
    active = mcscf.CASSCF(mean_field, ORBITALS, ELECTRONS)
    active.conv_tol, active.max_cycle_macro = tolerance, 200
    active.fcisolver.conv_tol = min(tolerance, 1e-8)
    return float(active.kernel()[0])


if __name__ == "__main__":
    print(ground_energy(float(sys.argv[1])))
