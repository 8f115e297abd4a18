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

    `fwhm` is the full width at half maximum of the intensity, the square of the envelope.
    """
    return _pulse(
        "gaussian_pulse", amplitude=amplitude, frequency=frequency, fwhm=fwhm, center=center, phase=phase
    )


def sin2_pulse(
    amplitude: float, frequency: float, duration: float, start: float = 0, phase: float = 0
) -> Formula:
    """amplitude sin^2(pi s / duration) sin(frequency s + phase) while 0 <= s = t - start <= duration."""
    return _pulse(
        "sin2_pulse", amplitude=amplitude, frequency=frequency, duration=duration, start=start, phase=phase
    )


def trapezoid_pulse(
    amplitude: float, frequency: float, ramp: float, flat: float, start: float = 0, phase: float = 0
) -> Formula:
    """amplitude f(s) sin(frequency s + phase), with s = t - start.

    The envelope f rises linearly to 1 during `ramp`, stays for `flat`, and falls during another `ramp`.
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
