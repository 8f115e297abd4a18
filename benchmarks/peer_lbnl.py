"""Helium in an XUV pulse beside LBNL-AMO-MCTDHF, on one thread and at equal error.

Set LBNL_BINARY to the path of its `chmctdhf_atom`. Its two runs take about 100 CPU seconds.
"""

import math
import os
import re
import tempfile
from pathlib import Path

from process_cost import Cost, run_process, warm_seconds
from report import Row, print_table
from time_to_error import job_process

import hamiltonians as hm
import mctdh_sym as ms

PEER = "LBNL-AMO-MCTDHF"
SHELLS, DURATION, PEER_STEP = ["1s", "2s", "2p"], 10, 0.025
AMPLITUDE = hm.intensity_to_field(1e15) / 1.05
PULSE = f"where(t < pi/0.35, {AMPLITUDE}*sin(0.35*t)^2*cos(1.05*(t - pi/0.7)), 0)"

_SHARED = """
 sparseconfigflag=0, numelec=2, nspf=5, spfrestrictflag=1, spfmvals=0,0,0,1,-1
 restrictflag=1, restrictms=0, mrestrictflag=1, mrestrictval=0
/
&heparinp
 nuccharge1=2, lbig=5, mbig=1, henumpoints=11, henumelements=7, hecelement=5, heecstheta=0.5
 heelementsizes=2,5,7,7,7,11,18
/
"""
_RELAX = f"""&parinp
 avectoroutfile="Bin/core", spfoutfile="Bin/orbitals", par_timestep=1, stopthresh=1e-5
 improvedrelaxflag=1, improvednatflag=1, improvedquadflag=2, quadstarttime=10{_SHARED}"""
_PROPAGATE = f"""&parinp
 loadavectorflag=1, avectorfile="Bin/core", loadspfflag=1, spffile="Bin/orbitals", saveflag=0
 tdflag=1, par_timestep={PEER_STEP}{_SHARED}&pulse
 minpulsetime={DURATION}
 pulsetype=2, omega=0.35, omega2=1.05, phaseshift={math.pi / 2}, pulsestrength=({AMPLITUDE},0), velflag=1
/
"""


def _peer(binary: str, text: str, folder: Path) -> tuple[Cost, float]:
    """What a run cost, and its last energy."""
    (folder / "Input.Inp").write_text(text, encoding="ascii")
    cost = run_process([binary], folder)
    return cost, float(re.findall(r"Energy:\s+(\S+)", cost.output)[-1])


def _helium(sphere: hm.Sphere) -> hm.Hamiltonian:
    electrons = hm.Fermions((1, 1), potential="-2/r", charge=-1)
    return hm.Hamiltonian(sphere, electrons, hm.Pair("1/r"), hm.Field(PULSE, polarization="z"))


def _whole_job(tolerance: float) -> Cost:
    return job_process(f"""
        sphere = {{ radius = 30, lmax = 5 }}
        interaction = [{{ pair = "1/r" }}]
        field = {{ vector_potential = "{PULSE}", polarization = "z" }}
        stage = [{{ task = "relax" }}, {{ task = "propagate", time = {DURATION}, tolerance = {tolerance} }}]
        [species.electrons]
        statistics = "fermions"
        count = [1, 1]
        orbitals = {SHELLS}
        potential = "-2/r"
        charge = -1
    """)


def measure() -> list[Row]:
    """Errors are distances from our energies on a finer mesh at a tighter tolerance."""
    if not (binary := os.environ.get("LBNL_BINARY")):
        print(f"No {PEER} to compare with: set LBNL_BINARY to the path of its chmctdhf_atom.")
        return []
    with tempfile.TemporaryDirectory() as folder:
        (relaxed, lowest), (driven, last) = (
            _peer(str(Path(binary).resolve()), text, Path(folder)) for text in (_RELAX, _PROPAGATE)
        )
    fine, sphere = _helium(hm.Sphere(30, 5, momentum=4, mmax=1)), hm.Sphere(30, 5, mmax=1)
    exact = ms.relax(fine, SHELLS)
    final = ms.propagate(fine, exact.state, [0, DURATION], tolerance=3e-8).energy
    seconds, ground = warm_seconds(lambda: ms.relax(_helium(sphere), SHELLS))
    note = f"errors {abs(ground.energy - exact.energy):.0e} and {abs(lowest - exact.energy):.0e}"
    rows = [Row("helium in 5 orbitals, relaxation", PEER, seconds, relaxed.seconds, "s", "30", note)]
    for tolerance in (1e-3, 1e-4, 1e-6):
        seconds, run = warm_seconds(
            lambda tolerance=tolerance: ms.propagate(
                _helium(sphere), ground.state, DURATION, tolerance=tolerance
            )
        )
        note = f"errors {abs(run.energy - final):.0e} and {abs(last - final):.0e}"
        rows.append(
            Row(f"its pulse, tolerance {tolerance:g}", PEER, seconds, driven.seconds, "s", "30", note)
        )
    whole, both = _whole_job(1e-6), "both at the default tolerance, whole process"
    return [
        *rows,
        Row(both, PEER, whole.seconds, relaxed.seconds + driven.seconds, "s"),
        Row(both, PEER, whole.megabytes, max(relaxed.megabytes, driven.megabytes), "MB"),
    ]


if __name__ == "__main__":
    print_table(measure())
