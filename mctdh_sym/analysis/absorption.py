"""What a weak pulse loses to the system: cross-sections, and how a pump changes them. In atomic units."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np

from hamiltonians import units
from hamiltonians.errors import InputError, real_number
from mctdh_sym.analysis.profile import Profile
from mctdh_sym.analysis.spectra import WINDOWS, Run, dipole, fourier

_BAND = 0.03  # of the field's largest spectral amplitude: below it the quotient magnifies errors
_ENDED = 1e-4  # of the field's peak
_SHORTEST_WINDOW = 0.25  # of the stage
_FOLDED = 1e-3  # of the field's largest spectral amplitude, in the highest tenth of the frequencies


def cross_section(run: Run, *, above: float = 0.0, window: str = "hann") -> Profile:
    """The cross-section (4 pi omega / c) Im d(omega) / E(omega), in Mb, over the photon energy in eV.

    It covers the energies that the pulse has. Above the threshold it is that of photoionisation. A line
    below it has the width that the window gives it, and the area 109.76 Mb eV times its oscillator strength.

    Args:
        run: a propagation through a short, weak pulse, and on for as long as the resolution needs.
        above: the lowest photon energy in eV. It leaves out a pump that is stronger than the probe.
        window: how the dipole is faded out after the field has ended: "hann", "blackman" or "none".
    """
    moment, hamiltonian = dipole(run), run.hamiltonian
    times, lowest = moment.axes["time"], real_number(above, "above") / units.EV_PER_ENERGY
    if hamiltonian is None or hamiltonian._laser is None:
        raise InputError("this needs a stage with a [field], from a job or from this process", "stage")
    if hamiltonian.basis.units:
        raise InputError("this needs a job in atomic units, with no [units]", "stage")
    if window not in WINDOWS:
        raise InputError(f"expected one of {', '.join(WINDOWS)}, got {window!r}", "window")
    field = np.array([hamiltonian._laser.electric(t) for t in times])
    if not (strengths := np.linalg.norm(field, axis=1)).any():
        raise InputError("the field is 0 at all its samples", "stage")
    ended, latest = (
        times[strengths > _ENDED * strengths.max()][-1],
        times[-1] - _SHORTEST_WINDOW * np.ptp(times),
    )
    if ended > latest:
        warnings.warn(
            "the field lasts into the last quarter of the stage, which is faded out; propagate for longer",
            stacklevel=2,
        )
    start = min(ended, latest)
    fading = WINDOWS[window](((times - start) / (times[-1] - start)).clip(0))[:, None]
    frequencies, response = fourier(times, fading * (moment.values - moment.values[0]), "none")
    spectrum = fourier(times, fading * field, "none")[1]
    amplitudes = np.linalg.norm(spectrum, axis=1) * (frequencies > max(lowest, 0))
    if (
        not amplitudes.any()
        or amplitudes[frequencies > 0.9 * frequencies[-1]].max() > _FOLDED * amplitudes.max()
    ):
        raise InputError(
            f"the samples resolve only {frequencies[-1] * units.EV_PER_ENERGY:.3g} eV, and the pulse has"
            " more; record more of them",
            "samples",
        )
    band = amplitudes > _BAND * amplitudes.max()
    polarisability = np.vecdot(spectrum[band], response[band]) / amplitudes[band] ** 2
    values = 4 * np.pi * frequencies[band] / units.LIGHT_SPEED * polarisability.imag * units.MB_PER_AREA
    return Profile("cross-section (Mb)", {"energy (eV)": frequencies[band] * units.EV_PER_ENERGY}, values)


def transient_absorption(runs: Mapping[float, Run], *, above: float = 0.0, window: str = "hann") -> Profile:
    """`cross_section` over the delay and the photon energy, at the energies that all runs cover.

    Args:
        runs: propagations with a pump and a weak probe, by the delay between them.
        above, window: as for `cross_section`.
    """
    if not isinstance(runs, Mapping) or not runs:
        raise InputError("expected a dict of propagations by their delays", "runs")
    delays = sorted(runs, key=lambda delay: real_number(delay, "runs"))
    spectra = [cross_section(runs[delay], above=above, window=window) for delay in delays]
    ((name, first),), axes = spectra[0].axes.items(), [next(iter(one.axes.values())) for one in spectra]
    energies = first[(first >= max(axis[0] for axis in axes)) & (first <= min(axis[-1] for axis in axes))]
    values = np.array(
        [np.interp(energies, axis, one.values) for axis, one in zip(axes, spectra, strict=True)]
    )
    return Profile(spectra[0].name, {"delay": np.array(delays, float), name: energies}, values)
