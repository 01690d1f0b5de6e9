"""The temperature that a mapped trajectory records, checked against all that states one."""

from collections.abc import Mapping

import numpy as np

from dpdtool.core.frames import Series
from dpdtool.core.messages import note, warn
from dpdtool.core.units import PHYSICAL, Units

# Confusing LAMMPS's real and metal units changes the temperature by a factor of a million.
PLAUSIBLE_KELVIN = (1.0, 1e5)
# By which the kinetic temperature may differ from the stated one, beyond its scatter
TEMPERATURE_TOLERANCE = 0.1


def recorded_temperature(
    temperature: float | None,
    sites: int,
    observables: Mapping[str, Series],
    statement: tuple[float, str] | None,
    units: Units,
) -> float | None:
    """The sites' kinetic `temperature` if there is one. A `statement` is a temperature and its source."""
    if temperature is None and "atomistic_temperature" in observables:
        note("Without velocities, the temperature is the mean of that in --thermo.")
        return float(observables["atomistic_temperature"].values.mean())
    if statement:
        stated, source = statement
        if temperature is None:
            note(
                f"Without velocities, the temperature is {units.text('temperature', stated)}, from {source}."
            )
            return stated
        if abs(temperature / stated - 1) > TEMPERATURE_TOLERANCE + 3 * np.sqrt(2 / (3 * sites)):
            warn(
                f"The velocities give {units.text('temperature', temperature)}, which is recorded, but "
                f"{source} gives {units.text('temperature', stated)}. Check the run's equilibration."
            )
    if temperature and units is PHYSICAL and not PLAUSIBLE_KELVIN[0] < temperature < PLAUSIBLE_KELVIN[1]:
        warn(f"The velocities give a temperature of {temperature:.3g} K. Check --units and the masses.")
    return temperature
