"""The uniform adiabatic reactor: what a run would do without fluctuations or gradients."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from dpdtool.core.compiling.jit import kernel
from dpdtool.core.errors import RunError
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array
from dpdtool.thermo.coverage import is_beyond_continuation
from dpdtool.thermo.material import build_material, describe_failure
from dpdtool.thermo.particle import (
    AMOUNTS,
    DENSITY,
    ENERGY,
    FORCE_FACTOR,
    HEAT_CAPACITY,
    NOT_COVERED,
    RAW_DENSITY,
    TEMPERATURE,
    Material,
    set_temperature,
)
from dpdtool.thermo.reactions import Network, rate_constants, reaction_rates


@dataclass(frozen=True, eq=False)
class ReactorHistory:
    time: Array
    temperature: Array
    pressure: Array
    amounts: Array  # (time, species), of the mean particle


@kernel
def _extent_rates(network: Network, states: Array, constants: Array, rates: Array) -> None:
    for kind in range(len(states)):
        row = states[kind]
        rate_constants(network, (row[TEMPERATURE], 0.0, row[DENSITY]), constants)
        reaction_rates(network, constants, row[AMOUNTS:], rates[kind])


class _Reactor:
    """One particle of each kind, all at one temperature and density."""

    def __init__(self, model: Model, amounts: Array, shares: Array, temperature: float, density: float):
        self.model, self.shares, self.density = model, shares, density
        self.material: Material = build_material(model)._replace(density_floor=0.0, partition_radius=0.0)
        self.states = np.zeros((len(amounts), AMOUNTS + len(model.species)))
        self.states[:, AMOUNTS:], self.states[:, RAW_DENSITY] = amounts, density
        self.temperature = temperature
        self.energy = self._energy_and_heat_capacity()[0]

    def _energy_and_heat_capacity(self) -> tuple[float, float]:
        """Per particle, its motion included."""
        self.states[:, TEMPERATURE] = self.temperature
        for row in self.states:
            if status := set_temperature(self.material, row):
                raise RunError(f"The uniform reactor: {describe_failure(status, self.model, row)}")
        for row in self.states[is_beyond_continuation(self.material, self.states)]:
            raise RunError(f"The uniform reactor: {describe_failure(NOT_COVERED, self.model, row)}")
        mean, kinetic = self.shares @ self.states, 1.5 * self.material.boltzmann
        return mean[ENERGY] + kinetic * self.temperature, mean[HEAT_CAPACITY] + kinetic

    def hold(self, amounts: Array) -> None:
        """Take these amounts, and the temperature that keeps the energy."""
        self.states[:, AMOUNTS:] = amounts.reshape(len(self.states), -1)
        for _ in range(100):
            energy, heat_capacity = self._energy_and_heat_capacity()
            rise = (self.energy - energy) / (heat_capacity * self.temperature)
            if abs(rise) < 1e-12:
                return
            self.temperature *= 1 + min(max(rise, -0.2), 0.2)
        raise RunError("The uniform reactor: no temperature has its energy. Check the heats of formation.")

    def slopes(self, _: float, amounts: Array) -> Array:
        self.hold(amounts)
        network = self.material.network
        rates = np.empty((len(self.states), len(network.stoichiometry)))
        _extent_rates(network, self.states, np.empty(len(network.laws)), rates)
        return (rates @ network.stoichiometry).ravel()

    def pressure(self) -> float:
        excess = self.shares @ self.states[:, FORCE_FACTOR] * self.density**2
        ideal = self.density * self.material.boltzmann * self.temperature
        return float(ideal + excess) * self.model.unit_system.bar


def uniform_reactor(
    model: Model,
    amounts: Array,
    shares: Array,
    temperature: float,
    density: float,
    times: Array,
    kinetic_temperature: float | None = None,
) -> ReactorHistory:
    """React at constant energy and volume from times[0].

    `amounts` has a row for each kind of particle, and `shares` their fractions of all particles.
    `density` counts particles. Pair forces, if the model has any, are left out.
    A `kinetic_temperature` that differs from the internal one is evened out with it at the start.
    """
    reactor = _Reactor(model, amounts, shares, temperature, density)
    if kinetic_temperature is not None:
        reactor.energy += 1.5 * model.unit_system.boltzmann * (kinetic_temperature - temperature)
    solution = solve_ivp(
        reactor.slopes,
        (0, times[-1] - times[0]),
        np.ravel(amounts).astype(float),
        method="LSODA",
        t_eval=times - times[0],
        rtol=1e-8,
        atol=1e-13 * np.max(amounts),
    )
    if not solution.success:
        raise RunError(f"The uniform reactor: {solution.message} Check the rates.")
    rows = []
    for point in solution.y.T:
        reactor.hold(np.maximum(point, 0))
        rows.append([reactor.temperature, reactor.pressure(), *(shares @ reactor.states[:, AMOUNTS:])])
    history = np.array(rows)
    return ReactorHistory(times, history[:, 0], history[:, 1], history[:, 2:])
