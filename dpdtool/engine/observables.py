"""The sums that the kernels record, as physical quantities."""

import numpy as np

from dpdtool.core.frames import kinetic_temperature
from dpdtool.core.units import Array
from dpdtool.engine import arrays
from dpdtool.engine.internal_state import observed_totals
from dpdtool.engine.system import System


def observe(system: System, records: Array) -> dict[str, Array]:
    """Records must come from the system's present box."""
    units = system.model.unit_system

    def tensor(column: int) -> Array:
        return records[:, column : column + 9].reshape(-1, 3, 3)

    kinetic_energy = np.einsum("naa->n", tensor(arrays.KINETIC_TENSOR)) / 2
    pressure_tensor = (tensor(arrays.KINETIC_TENSOR) + tensor(arrays.VIRIAL)) * (units.bar / system.volume)
    observed = {
        "temperature": kinetic_temperature(kinetic_energy, system.size, units),
        "pressure": np.einsum("naa->n", pressure_tensor) / 3,
        "pressure_tensor": pressure_tensor,
        "kinetic_energy": kinetic_energy,
        "potential_energy": records[:, arrays.POTENTIAL_ENERGY],
        "volume": np.full(len(records), system.volume),
        "momentum": records[:, arrays.MOMENTUM : arrays.MOMENTUM + 3],
        "flux_conservative": tensor(arrays.FLUX_CONSERVATIVE),
        "flux_dissipative": tensor(arrays.FLUX_DISSIPATIVE),
        "flux_random": tensor(arrays.FLUX_RANDOM),
    }
    if system.thermal:
        observed |= observed_totals(records[:, arrays.STATE_TOTALS :], system.model, system.size)
    return observed


def total_energy(observed: dict[str, Array]) -> Array:
    return observed["kinetic_energy"] + observed["potential_energy"] + observed.get("internal_energy", 0)
