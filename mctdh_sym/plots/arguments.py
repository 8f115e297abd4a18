"""What the arguments of the plots mean. Each has one meaning in all plots, so it is described once."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable

_MEANINGS = {
    "results": "a result, one of its stages or a state; or several, as a list or as a dict by their labels.",
    "ax": "the axes to draw on; by default those of a new figure.",
    "figure": "the figure to draw on; by default a new one.",
    "path": "the file to write.",
    "stage": "its name; by default the last one that has what the plot needs.",
    "species": 'its name, or "NAME:up" or "NAME:down"; by default all as curves, or the first on a map.',
    "other": "the species of the second point; by default the same.",
    "time": "that of a state which `keep_states` kept; by default the final state.",
    "log": "whether the scale is logarithmic.",
    "name": "that of one observable of the stage.",
    "count": "how many to draw at most.",
    "frames": "the largest number of frames.",
    "space": '"position" or "momentum".',
    "along": 'the axis to follow, "x" (the default), "y" or "z".',
    "direction": 'the component of the spin, "x", "y" or "z".',
    "through": "a point of the line; by default the origin, or the grid's centre if that is outside.",
    "reference": "the fixed second point, in place of a line.",
    "source": '"acceleration", "dipole" or "velocity", as in `analysis.harmonic_spectrum`.',
    "window": '"hann", "blackman" (wider peaks, smaller side lobes) or "none".',
    "fundamental": "the angular frequency of the first harmonic.",
    "above": "the lowest photon energy in eV. It leaves out a pump that is stronger than the probe.",
    "angles": "whether to resolve the angle from the z axis too.",
    "damping": "the imaginary part added to the frequency, which is the half width of a line.",
    "folders": "the folder of a scan, or a list of them.",
    "quantity": 'a column such as "ground.energy"; by default the energy of the last stage.',
    "against": "the parameter on the horizontal axis; asks for curves.",
}


def describe(plots: Iterable[Callable[..., object]]) -> None:
    """Append the meanings of its arguments to the docstring of each plot."""
    for plot in plots:
        names = inspect.signature(plot).parameters
        lines = "".join(f"\n    {name}: {_MEANINGS[name]}" for name in names if name in _MEANINGS)
        plot.__doc__ = f"{inspect.getdoc(plot)}\n\nArgs:{lines}"
