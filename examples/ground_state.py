"""The ground state of three fermions in the torsion potential, by the paper's scheme and by the default."""

import hamiltonians as hm
import mctdh_sym as ms

torsion = hm.torsion()
for step in (0.02, 0.01):
    ground = ms.relax(torsion, orbitals=5, method="ceruti-lubich", step=step, time=40)
    print(f"steps of {step}: E = {ground.energy:.8f}")

best = ms.relax(torsion, orbitals=5)
print(f"minimised:     E = {best.energy:.8f}")
print("occupations:", best.state.occupations().round(6))
