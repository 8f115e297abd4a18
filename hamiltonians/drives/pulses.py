"""Ready-made pulses, to serve as A(t) or as E(t). Formulas know them by the same names, with t first."""

from hamiltonians.errors import real_number
from hamiltonians.formulas.formula import Formula


def _pulse(name: str, **arguments: float) -> Formula:
    values = ", ".join(repr(real_number(value, key)) for key, value in arguments.items())
    return Formula(f"{name}(t, {values})")


def gaussian_pulse(
    amplitude: float, frequency: float, fwhm: float, center: float, phase: float = 0
) -> Formula:
    """amplitude exp(-2 ln 2 s^2 / fwhm^2) sin(frequency s + phase), with s = t - center.

    Args:
        amplitude: the peak of the envelope.
        frequency: the angular frequency of the carrier.
        fwhm: the full width at half maximum of the intensity, the square of the envelope.
        center: the time of the peak.
        phase: of the carrier at s = 0, in radians.
    """
    return _pulse(
        "gaussian_pulse", amplitude=amplitude, frequency=frequency, fwhm=fwhm, center=center, phase=phase
    )


def sin2_pulse(
    amplitude: float, frequency: float, duration: float, start: float = 0, phase: float = 0
) -> Formula:
    """amplitude sin^2(pi s / duration) sin(frequency s + phase) while 0 <= s = t - start <= duration.

    Args:
        amplitude: the peak of the envelope.
        frequency: the angular frequency of the carrier.
        duration: from the beginning of the envelope to its end.
        start: the time at which the pulse begins.
        phase: of the carrier at s = 0, in radians.
    """
    return _pulse(
        "sin2_pulse", amplitude=amplitude, frequency=frequency, duration=duration, start=start, phase=phase
    )


def trapezoid_pulse(
    amplitude: float, frequency: float, ramp: float, flat: float, start: float = 0, phase: float = 0
) -> Formula:
    """amplitude f(s) sin(frequency s + phase), with s = t - start.

    Args:
        amplitude: the peak of the envelope.
        frequency: the angular frequency of the carrier.
        ramp: how long the envelope f takes to rise linearly to 1, and to fall again.
        flat: how long it stays at 1.
        start: the time at which the pulse begins.
        phase: of the carrier at s = 0, in radians.
    """
    return _pulse(
        "trapezoid_pulse",
        amplitude=amplitude,
        frequency=frequency,
        ramp=ramp,
        flat=flat,
        start=start,
        phase=phase,
    )
