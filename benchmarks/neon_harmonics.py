"""The harmonics of neon: three cycles at 800 nm and 4e14 W/cm^2, with 1s frozen and 2s 2p 3d active.

    python benchmarks/neon_harmonics.py FOLDER 30 40 [--tolerance 1e-2] [--radius 34]

runs the whole pulse on one thread for each lmax, which takes minutes, and compares each spectrum with the
last. Runs that FOLDER already holds are not repeated, and one that was stopped goes on from its checkpoint.
"""

import argparse
import json
import math
import resource
import time
from pathlib import Path

import numpy as np

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym import analysis

OMEGA, FIELD = hm.nm_to_frequency(800), hm.intensity_to_field(4e14)
DURATION = 3 * 2 * math.pi / OMEGA
CUTOFF = (0.7925 + 3.17 * (FIELD / OMEGA) ** 2 / 4) / OMEGA  # Ip + 3.17 Up, as a harmonic order
SAMPLES = 701  # up to twice the cutoff

NEON = """
[sphere]
radius = {radius}
lmax = {lmax}
scaling = true

[species.electrons]
statistics = "fermions"
count = [5, 5]
charge = -1
potential = "-10/r"
orbitals = ["1s", "2s", "2p", "3d"]
closed = 1
frozen = 1

[[interaction]]
pair = "1/r"
"""
GROUND = """
[[stage]]
task = "relax"
"""
PULSE = f"""
[initial]
file = "{{ground}}"

[field]
vector_potential = "sin2_pulse(t, {FIELD / OMEGA}, {OMEGA}, {DURATION})"
polarization = "z"

[[stage]]
name = "pulse"
task = "propagate"
time = {DURATION}
samples = {SAMPLES}
tolerance = {{tolerance}}
"""


def _finish(path: Path, job: str) -> None:
    """Run a job, or what is left of it, and add the CPU time and the memory to a file beside its result."""
    ledger, start = path.with_suffix(".json"), time.process_time()
    if path.exists() and ms.load(path).finished:
        return
    spent = json.loads(ledger.read_text()) if ledger.exists() else {"minutes": 0, "megabytes": 0}
    try:
        if path.exists():
            ms.resume(path, threads=1, progress=False)
        else:
            path.with_suffix(".toml").write_text(job)
            ms.run(path.with_suffix(".toml"), path, threads=1, progress=False)
    finally:
        spent["minutes"] += (time.process_time() - start) / 60
        spent["megabytes"] = max(spent["megabytes"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
        ledger.write_text(json.dumps(spent))


def run(folder: Path, lmax: int, tolerance: float, radius: float) -> Path:
    """The result of the pulse. The ground state needs few partial waves, and serves every lmax."""
    ground, path = folder / f"ground-{radius:g}.h5", folder / f"neon-{lmax}-{tolerance:g}-{radius:g}.h5"
    _finish(ground, (NEON + GROUND).format(radius=radius, lmax=4))
    _finish(path, (NEON + PULSE).format(radius=radius, lmax=lmax, ground=ground.name, tolerance=tolerance))
    return path


def harmonic_yields(path: Path) -> np.ndarray:
    """The intensity within one order of each odd harmonic up to the cutoff."""
    light = analysis.harmonic_spectrum(ms.load(path)["pulse"])
    orders = light.axes["frequency"] / OMEGA
    return np.array([light.values[abs(orders - n) < 1].sum() for n in range(1, math.ceil(CUTOFF) + 1, 2)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("lmax", type=int, nargs="+")
    parser.add_argument("--tolerance", type=float, default=1e-2)
    parser.add_argument("--radius", type=float, default=34)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    paths = {lmax: run(given.folder, lmax, given.tolerance, given.radius) for lmax in sorted(given.lmax)}
    print("| lmax | steps | CPU minutes | MB | absorbed | median change | largest change | warnings |")
    print("|---" * 8 + "|")
    for lmax, path in paths.items():
        changes = abs(harmonic_yields(path) / harmonic_yields(paths[max(paths)]) - 1)
        pulse, spent = ms.load(path)["pulse"], json.loads(path.with_suffix(".json").read_text())
        print(
            f"| {lmax} | {pulse.summary()['steps']} | {spent['minutes']:.1f} | {spent['megabytes']:.0f} |"
            f" {analysis.absorbed_yield(pulse).values[-1]:.4e} | {np.median(changes):.1e} |"
            f" {changes.max():.1e} | {'; '.join(pulse.warnings)} |"
        )


if __name__ == "__main__":
    main()
