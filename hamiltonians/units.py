"""From laboratory units to atomic units. The constants are those of CODATA 2018."""

from hamiltonians.errors import InputError, real_number

FREQUENCY_TIMES_NM = 45.56335252912  # 2 pi c a_0, with a_0 in nm
FS_PER_TIME = 0.024188843265857
EV_PER_ENERGY = 27.211386245988
MB_PER_AREA = 28.0028520539
LIGHT_SPEED = 137.035999084
UNIT_INTENSITY = 3.5094455205906e16  # eps_0 c E^2 / 2 in W/cm^2, at one atomic unit of field


def nm_to_frequency(wavelength: float) -> float:
    """The angular frequency of light with this wavelength in nm."""
    if (wavelength := real_number(wavelength, "wavelength")) <= 0:
        raise InputError(f"must be positive, got {wavelength}", "wavelength")
    return FREQUENCY_TIMES_NM / wavelength


def fs_to_time(duration: float) -> float:
    """A time given in fs."""
    return real_number(duration, "duration") / FS_PER_TIME


def intensity_to_field(intensity: float) -> float:
    """The peak electric field of linearly polarised light with this cycle-averaged intensity in W/cm^2."""
    if (intensity := real_number(intensity, "intensity")) < 0:
        raise InputError(f"must not be negative, got {intensity}", "intensity")
    return (intensity / UNIT_INTENSITY) ** 0.5
