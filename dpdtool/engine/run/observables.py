"""The sums that the kernels record, as physical quantities."""

import numpy as np

from dpdtool.core.frames import kinetic_temperature
from dpdtool.core.units import Array
from dpdtool.engine.system import Records, System
from dpdtool.engine.terms.motion.verlet import FLUX_CONSERVATIVE, FLUX_DISSIPATIVE, FLUX_RANDOM


def _without_flow(kinetic: Array, along: Array) -> Array:
    """Tensors Σ m v ⊗ v in which the motion along a flow is replaced by the mean of that across it."""
    across = np.eye(3) - along
    thermal = np.tensordot(kinetic, across, 2) / np.trace(across)
    return kinetic - along @ kinetic @ along + thermal[:, None, None] * along


def observe(system: System, records: Records) -> dict[str, Array]:
    """Records must come from the system's present box."""
    units = system.model.unit_system

    def tensor(name: str, column: int = 0) -> Array:
        return records[name][:, column : column + 9].reshape(-1, 3, 3)

    kinetic, around = tensor("kinetic_tensor"), system.surroundings
    if around.push or around.walls:
        kinetic = _without_flow(kinetic, around.along_flow)
    # Where the total momentum isn't fixed, it takes no degrees of freedom.
    particles = system.mobile + around.holds_momentum
    kinetic_energy = np.einsum("naa->n", kinetic) / 2
    pressure_tensor = (kinetic + tensor("virial")) * (units.bar / system.volume)
    observed = {
        "temperature": kinetic_temperature(kinetic_energy, particles, units),
        "pressure": np.einsum("naa->n", pressure_tensor) / 3,
        "pressure_tensor": pressure_tensor,
        "kinetic_energy": kinetic_energy,
        "potential_energy": records["energy"][:, 0],
        "volume": np.full(len(kinetic_energy), system.volume),
        "momentum": records["momentum"],
        "flux_conservative": tensor("flux", FLUX_CONSERVATIVE),
        "flux_dissipative": tensor("flux", FLUX_DISSIPATIVE),
        "flux_random": tensor("flux", FLUX_RANDOM),
    }
    for term in system.terms:
        observed |= term.observables(records)
    return observed


def total_energy(observed: dict[str, Array]) -> Array:
    return observed["kinetic_energy"] + observed["potential_energy"] + observed.get("internal_energy", 0)
