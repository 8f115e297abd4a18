"""Energy in imaginary time, drawn into energy_curves.png.

Unless its antisymmetry is restored, round-off carries a dense fermionic core to the bosonic ground state.
"""

from pathlib import Path

import mctdh_sym as ms
from mctdh_sym import plots

here = Path(__file__).parent
curves = {
    "bosons": ms.run(here / "energy_curves_bosons.toml"),
    "fermions": ms.run(here / "energy_curves_fermions.toml", set={"every": 1}),
    "fermions, not antisymmetrised": ms.run(here / "energy_curves_fermions.toml", set={"every": 0}),
}
for label, result in curves.items():
    print(f"{label}: E = {result['ground'].energy:.8f}")

plots.energy(curves).figure.savefig("energy_curves.png")
