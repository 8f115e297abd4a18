"""Draws error against time for every comparison with a peer.

python benchmarks/error_vs_time.py [FIGURE]
"""

import sys
from pathlib import Path

import peer_mctdhb
import peer_pyscf
from matplotlib.figure import Figure
from report import print_table
from time_to_error import OURS, Curve

FLOOR = 1e-13  # round-off in the references


def draw(path: Path) -> None:
    """Comparisons that this process has already measured are not run again."""
    panels: dict[str, list[Curve]] = {}
    for curve in peer_mctdhb.compare()[1] + peer_pyscf.compare()[1]:
        panels.setdefault(curve.problem, []).append(curve)
    if not panels:
        print("No peer was found, so there is no figure.")
        return
    columns, rows = min(len(panels), 2), (len(panels) + 1) // 2
    figure = Figure(figsize=(4.6 * columns, 3.3 * rows), layout="constrained")
    for number, (problem, curves) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(rows, columns, number)
        for curve in curves:
            style = (
                {"color": "#0072B2", "marker": "o"}
                if curve.program == OURS
                else {"color": "#D55E00", "marker": "s"}
            )
            seconds, errors = zip(*[(p.seconds, max(p.error, FLOOR)) for p in curve.points], strict=True)
            ax.loglog(seconds, errors, label=curve.program, markersize=4, **style)
        ax.set(title=problem, xlabel="seconds on one thread", ylabel=f"error in {curves[0].quantity}")
        ax.legend()
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")


if __name__ == "__main__":
    print_table(peer_mctdhb.measure() + peer_pyscf.measure())
    draw(Path(sys.argv[1] if len(sys.argv) > 1 else "error-vs-time.png"))
