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
_PROBING = 0.03  # of a probe's envelope: above the ringing of the filter that parts it from the pump
_SHORTEST_WAIT = 3  # times the second half of a probe, whose end is then faded by a quarter
_SHORTEST_WINDOW = 0.25  # of the stage
_FOLDED = 1e-3  # of the field's largest spectral amplitude, in the highest tenth of the frequencies


class _Response:
    """The field of a run, the dipole that it has induced, and the lowest frequency of interest."""

    def __init__(self, run: Run, above: float) -> None:
        moment, hamiltonian = dipole(run), run.hamiltonian
        self.times, self._dipole = moment.axes["time"], moment.values - moment.values[0]
        self._lowest = max(real_number(above, "above") / units.EV_PER_ENERGY, 0)
        if hamiltonian is None or hamiltonian._laser is None:
            raise InputError("this needs a stage with a [field], from a job or from this process", "stage")
        if hamiltonian.basis.units:
            raise InputError("this needs a job in atomic units, with no [units]", "stage")
        self._electric = hamiltonian._laser.electric
        self._field = np.array([self._electric(t) for t in self.times])
        if not self._field.any():
            raise InputError("the field is 0 at all its samples", "stage")

    def end_of_field(self) -> float:
        strengths = np.linalg.norm(self._field, axis=1)
        return float(self.times[strengths > _ENDED * strengths.max()][-1])

    def probe(self) -> tuple[float, float]:
        """The middle and the end of the envelope of the field's part above the lowest frequency."""
        times, step = np.linspace(self.times[0], self.times[-1], len(self.times), retstep=True)
        field = np.array([self._electric(t) for t in times])
        count = 2 * len(times)  # padded, so that a pulse at the start does not show at the end
        frequencies = 2 * np.pi * np.fft.fftfreq(count, step)
        rise = (frequencies / self._lowest - 1).clip(0, 1) if self._lowest else frequencies > 0
        wanted = np.sin(np.pi / 2 * rise) ** 2  # a sharp edge would ring
        analytic = np.fft.ifft(np.fft.fft(field, count, axis=0) * wanted[:, None], axis=0)
        envelope = np.linalg.norm(analytic[: len(times)], axis=1)
        during = envelope >= _PROBING * envelope.max()
        weights = envelope[during] ** 2 + np.finfo(float).tiny
        return float(np.average(times[during], weights=weights)), float(times[during][-1])

    def cross_section(self, window: str, start: float, stop: float) -> Profile:
        """With the field and the dipole faded out between two times."""
        if window not in WINDOWS:
            raise InputError(f"expected one of {', '.join(WINDOWS)}, got {window!r}", "window")
        shares = (self.times - start) / (stop - start)
        fading = (WINDOWS[window](shares.clip(0, 1)) * (shares <= 1))[:, None]
        frequencies, response = fourier(self.times, fading * self._dipole, "none")
        spectrum = fourier(self.times, fading * self._field, "none")[1]
        amplitudes = np.linalg.norm(spectrum, axis=1) * (frequencies > self._lowest)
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


def cross_section(run: Run, *, above: float = 0.0, window: str = "hann") -> Profile:
    """The cross-section (4 pi omega / c) Im d(omega) / E(omega), in Mb, over the photon energy in eV.

    It covers the energies that the pulse has. Above the threshold it is that of photoionisation. A line
    below it has the width that the window gives it, and the area 109.76 Mb eV times its oscillator strength.

    Args:
        run: a propagation through a short, weak pulse, and on for as long as the resolution needs.
        above: the lowest photon energy in eV. It leaves out a pump that is stronger than the probe.
        window: how the dipole is faded out after the field has ended: "hann", "blackman" or "none".
    """
    response = _Response(run, above)
    first, last = response.times[[0, -1]]
    ended, latest = response.end_of_field(), last - _SHORTEST_WINDOW * (last - first)
    if ended > latest:
        warnings.warn(
            "the field lasts into the last quarter of the stage, which is faded out; propagate for longer",
            stacklevel=2,
        )
    return response.cross_section(window, min(ended, latest), last)


def transient_absorption(runs: Mapping[float, Run], *, above: float = 0.0, window: str = "hann") -> Profile:
    """`cross_section` over the delay and the photon energy, at the energies that all runs cover.

    Each run is faded out from the middle of its probe on, and all over the same time. So only the pump makes
    the lines depend on the delay, and the run that ends soonest after its probe sets their width.

    Args:
        runs: propagations with a pump and a weak probe, by the delay between them.
        above, window: as for `cross_section`.
    """
    if not isinstance(runs, Mapping) or not runs:
        raise InputError("expected a dict of propagations by their delays", "runs")
    delays = sorted(runs, key=lambda delay: real_number(delay, "runs"))
    responses = [_Response(runs[delay], above) for delay in delays]
    middles, ends = np.transpose([response.probe() for response in responses])
    wait = ([response.times[-1] for response in responses] - middles).min()
    if wait < _SHORTEST_WAIT * (ends - middles).max():
        warnings.warn(
            "a run ends so soon after its probe that this is faded too; propagate for longer", stacklevel=2
        )
    spectra = [
        response.cross_section(window, middle, middle + wait)
        for response, middle in zip(responses, middles, strict=True)
    ]
    ((name, first),), axes = spectra[0].axes.items(), [next(iter(one.axes.values())) for one in spectra]
    energies = first[(first >= max(axis[0] for axis in axes)) & (first <= min(axis[-1] for axis in axes))]
    values = np.array(
        [np.interp(energies, axis, one.values) for axis, one in zip(axes, spectra, strict=True)]
    )
    return Profile(spectra[0].name, {"delay": np.array(delays, float), name: energies}, values)
