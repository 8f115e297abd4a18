"""Drive the torsion fermions with the paper's pulse, and draw their energy into laser_pulse.png."""

import numpy as np

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import plots

torsion, times = hm.torsion(laser=True), np.linspace(0, 1, 201)
ground = ms.relax(torsion, orbitals=5, method="ceruti-lubich", step=0.01, time=40)
pulse = ms.propagate(torsion, ground.state, times, method="ceruti-lubich", step=0.005)
print(f"after the pulse: E = {pulse.energy:.6f}, norm = {pulse.state.norm:.8f}")

plots.energy(pulse).figure.savefig("laser_pulse.png")
