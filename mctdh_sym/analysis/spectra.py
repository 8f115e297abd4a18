"""What the time series of a propagation say: spectra, dipoles and the absorbed yield."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from hamiltonians.errors import InputError
from mctdh_sym.analysis.profile import Profile

if TYPE_CHECKING:
    from hamiltonians import Hamiltonian
    from mctdh_sym.state import State

# Functions of the time from the window's centre, in units of its half width.
WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "hann": lambda u: np.cos(np.pi * u / 2) ** 2,
    "blackman": lambda u: 0.42 + 0.5 * np.cos(np.pi * u) + 0.08 * np.cos(2 * np.pi * u),
    "none": np.ones_like,
}
_PADDING = 8  # points of a spectrum for each independent one, so that a peak can be read off


class Run(Protocol):
    """The part of a stage's result that is read here."""

    @property
    def times(self) -> np.ndarray: ...

    @property
    def series_names(self) -> Sequence[tuple[str, ...]]: ...

    @property
    def state(self) -> State: ...

    @property
    def hamiltonian(self) -> Hamiltonian | None: ...

    def series(self, *path: str) -> np.ndarray: ...


def autocorrelation(run: Run) -> Profile:
    """C(t) = <psi(0)|psi(t)>, complex.

    Args:
        run: a propagation, such as `result[name]`.
    """
    return Profile("autocorrelation", {"time": _times(run)}, np.asarray(run.series("autocorrelation")))


def absorbed_yield(run: Run, species: str | None = None) -> Profile:
    """1 - <psi|psi>: the probability that the absorber has taken at least one particle.

    Args:
        run: a propagation, such as `result[name]`.
        species: gives instead the mean number of its particles that were taken; needs absorbed = "counted".
    """
    times = _times(run)
    if species is None:
        return Profile("absorbed", {"time": times}, 1 - np.asarray(run.series("norm")))
    kind = run.state.species[run.state.index(species)]
    if not run.state.counted:
        raise InputError(
            'how many particles were absorbed is known only with absorbed = "counted"', "species"
        )
    return Profile(
        "absorbed", {"time": times}, kind.particles - np.asarray(run.series("remaining", kind.name))
    )


def dipole(run: Run, species: str | None = None) -> Profile:
    """The dipole moment sum_i q_i <x_i>, over time and the components 0 to d - 1.

    What the absorber has taken does not count; unless absorbed = "counted", nor do the particles that it left
    behind.

    Args:
        run: a propagation, such as `result[name]`.
        species: gives sum_i <x_i> over its particles, without the charge.
    """
    return _moment(run, "dipole", species)


def acceleration(run: Run, species: str | None = None) -> Profile:
    """The second time derivative of `dipole` without the absorber's part, from the recorded forces.

    Args:
        run: a propagation, such as `result[name]`.
        species: as in `dipole`.
    """
    return _moment(run, "acceleration", species)


def spectrum(run: Run, window: str = "hann") -> Profile:
    """The distribution of the initial state over energy: Re integral_0^T w(t) C(t) exp(iEt) dt / pi.

    Under a constant Hamiltonian it has a peak at each eigenvalue, whose area is the weight of the eigenstate.
    The energies span 2 pi over the time between samples, around the state's mean energy.

    Args:
        run: a propagation, such as `result[name]`.
        window: "hann", "blackman" (wider peaks, smaller side lobes) or "none".
    """
    times, hbar = _times(run), run.state.basis.hbar
    mean = float(run.series("energy")[0]) / hbar
    # Without its mean rotation C(t) is smooth, so that samples need to resolve only the spread in energy.
    slow = run.series("autocorrelation") * np.exp(1j * mean * (times - times[0]))
    offsets, transform = fourier(times, slow, window, one_sided=True)

    # The first moment about the mean energy vanishes. A line that is folded back moves it by its weight
    # times the width of the band.
    check = fourier(times, slow, "blackman", one_sided=True)[1].real
    folded = abs(offsets @ check) / (np.ptp(offsets) * abs(check.sum()))
    if folded > 1e-3:
        _warn_of_folding("energies more than {edge:.3g} from the mean", hbar * offsets)
    if run.hamiltonian is not None and not run.hamiltonian.is_constant:
        warnings.warn("the Hamiltonian depends on time, so the peaks need not be eigenvalues", stacklevel=2)
    return Profile("spectrum", {"energy": hbar * (mean + offsets)}, transform.real / (np.pi * hbar))


def harmonic_spectrum(
    run: Run, species: str | None = None, *, source: str = "acceleration", window: str = "hann"
) -> Profile:
    """|integral w(t) a(t) exp(i omega t) dt|^2, summed over the components, for omega >= 0.

    Args:
        run: a propagation, such as `result[name]`.
        species: as in `dipole`.
        source: "acceleration" for the emitted light; "dipole" for the response to a kick, with the
            dipole's mean removed; or "velocity", the total current on a lattice or a sphere.
        window: "hann", "blackman" (wider peaks, smaller side lobes) or "none".
    """
    if source not in ("acceleration", "dipole", "velocity"):
        raise InputError(f"expected 'acceleration', 'dipole' or 'velocity', got {source!r}", "source")
    times, signal = _times(run), _moment(run, source, species).values
    if (
        source == "dipole"
        and any(run.state.basis.periodic)
        and ("velocity",) in {p[:1] for p in run.series_names}
    ):
        warnings.warn('along a ring the mean position is no dipole; use source = "velocity"', stacklevel=2)

    def power(window: str) -> tuple[np.ndarray, np.ndarray]:
        frequencies, transform = fourier(times, signal, window, centred=source == "dipole")
        return frequencies[frequencies >= 0], np.sum(abs(transform[frequencies >= 0]) ** 2, axis=1)

    frequencies, intensity = power(window)
    check = power("blackman")[1]
    silent = np.ptp(signal, axis=0).max() < 1e-9
    if not silent and check[int(0.9 * len(check)) :].max() > 1e-6 * check.max():
        _warn_of_folding("frequencies above {edge:.3g}", frequencies)
    return Profile("intensity", {"frequency": frequencies}, intensity)


def _warn_of_folding(what: str, band: np.ndarray) -> None:
    message = f"{what.format(edge=band[-1])} are folded back into the spectrum; record more samples"
    warnings.warn(message, stacklevel=3)


def _times(run: Run) -> np.ndarray:
    if not hasattr(run, "series_names"):
        raise InputError(f"expected one stage of a result, result[name]; got a {type(run).__name__}", "run")
    if ("autocorrelation",) not in run.series_names:
        raise InputError("this needs the samples of a stage with task = 'propagate'", "stage")
    return np.asarray(run.times)


def _moment(run: Run, quantity: str, species: str | None) -> Profile:
    times, state = _times(run), run.state
    if not any(path[0] == quantity for path in run.series_names):
        cure = 'its mean force is not the second derivative of its dipole; use source = "dipole"'
        if not any(path[0] == "dipole" for path in run.series_names):
            cure = "its integral file holds no positions"
        elif quantity == "velocity":
            cure = 'use source = "acceleration"'
        raise InputError(f"the {state.basis.kind} has recorded no {quantity}: {cure}", "stage")
    if species is None:
        charges = {particles.name: particles.charge for particles in state.species}
        if not any(charges.values()):
            raise InputError("all charges are 0; name a species to get the motion of its centre", "species")
    else:
        charges = {state.species[state.index(species)].name: 1.0}
    total = np.sum([charge * run.series(quantity, name) for name, charge in charges.items()], axis=0)
    values = total if state.counted else total * np.asarray(run.series("norm"))[:, None]
    return Profile(quantity, {"time": times, "component": np.arange(values.shape[1])}, values)


def fourier(
    times: np.ndarray, signal: np.ndarray, window: str, *, one_sided: bool = False, centred: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending frequencies, and integral w(t) signal(t) exp(i omega t) dt, with t from the first sample."""
    if window not in WINDOWS:
        raise InputError(f"expected one of {', '.join(WINDOWS)}, got {window!r}", "window")
    if len(times) < 8:
        raise InputError(f"a spectrum needs at least 8 samples, and the stage has {len(times)}", "samples")
    steps = np.diff(times)
    if np.ptp(steps) > 1e-9 * steps.max():
        from scipy.interpolate import make_interp_spline

        even = np.linspace(times[0], times[-1], 4 * len(times))
        times, signal = even, make_interp_spline(times, signal, k=5)(even)
    step = (times[-1] - times[0]) / (len(times) - 1)
    weights = step * WINDOWS[window](np.linspace(0 if one_sided else -1, 1, len(times)))
    weights[[0, -1]] /= 2
    if centred:
        signal = signal - weights @ signal / weights.sum()
    count = _PADDING * len(times) + 1  # odd, so that the band is symmetric about 0
    frequencies = np.fft.fftshift(np.fft.fftfreq(count, step / (2 * np.pi)))
    transform = np.fft.fftshift(np.fft.ifft(weights * signal.T, count, norm="forward"), axes=-1)
    resolved = abs(frequencies) <= np.pi / steps.max()
    return frequencies[resolved], transform.T[resolved]
