"""The heat capacity that a model's sites need, for the model to have the liquid's energy in each state.

The liquid's energy U less the sites' kinetic energy and the energy E of their tables is what a site holds
inside. A run with heat takes the tables' tangent at its own temperature, so the site must also stand in for
∂E/∂T:

    ∫ C dT = U − 3kT/2 − ⟨E⟩ + ∫ ⟨∂E/∂T⟩ dT
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from dpdtool.analysis.sampling.averages import series_mean
from dpdtool.calibrate.conditions import distinct_temperatures
from dpdtool.calibrate.history import Estimate
from dpdtool.calibrate.sampling import REPLICAS, Block, Job, Probe, sample, system_in
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import mean_of
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import warn
from dpdtool.core.schemas.model import Model, ParticleType
from dpdtool.core.units import Array, Units
from dpdtool.engine.system import System
from dpdtool.fitting.outcome import rounded
from dpdtool.thermo.particle import ENTROPY

LEAST = 2  # k: with less, θ's fluctuations would ask for a very short time step
_STEPS, _FRAMES = REPLICAS * 4000, 800
_NUDGE = 0.02  # of the temperature
_UNMOVED = 1e9  # k: a heat capacity at which θ stays as it is
_SIGNIFICANT = 2  # standard errors, that a slope of C needs


class AtomsEnergy(NamedTuple):
    """That of one state, per site. It strays with the record's mean temperature."""

    energy: Estimate
    excess_temperature: float = 0

    @classmethod
    def of(cls, run: Trajectory, temperature: float) -> "AtomsEnergy":
        observed, sites = run.observables, len(run.topology)
        own = observed.get("atomistic_temperature")
        excess = series_mean(own)[0] - temperature if own else 0
        return cls(Estimate(*np.divide(series_mean(observed["atomistic_energy"]), sites)), excess)


def _with_capacity(model: Model, capacity: float, slope: float | None = None) -> Model:
    types = {
        name: ParticleType(
            mass=kind.mass, charge=kind.charge, heat_capacity=capacity, heat_capacity_slope=slope
        )
        for name, kind in model.types.items()
    }
    return model.model_copy(update={"types": types})


def _table_energies(model: Model, state: State, timestep: float) -> Probe:
    """E per site, a little below and above the state's temperature."""
    still = _with_capacity(model, _UNMOVED * model.unit_system.boltzmann)

    def make() -> Callable[[Block], list[list[float]]]:
        states = (replace(state, temperature=state.temperature * (1 + way * _NUDGE)) for way in (-1, 1))
        systems = [system_in(still, one, state.start.positions[0], timestep, 0, 1) for one in states]

        def energy(system: System, positions: Array, box: Array) -> float:
            system.place(positions, box)
            entropy = system.owned("state")[:, ENTROPY].sum()
            return (system.potential_energy() + system.model.temperature * entropy) / system.size

        return lambda block: [[energy(one, frame, block.box) for one in systems] for frame in block.positions]

    return Probe("table energies", make, most=_FRAMES)


def _line_or_parabola(places: Array, values: Array, errors: Array) -> Polynomial:
    if len(distinct_temperatures(places)) > 2:
        found, covariance = np.polyfit(places, values, 2, w=1 / errors, cov="unscaled")
        if abs(found[0]) > _SIGNIFICANT * np.sqrt(covariance[0, 0]):
            return Polynomial(found[::-1])
    return Polynomial(np.polyfit(places, values, 1, w=1 / errors)[::-1])


def _corrected(temperatures: Array, energies: Sequence[AtomsEnergy]) -> tuple[Array, Array, Estimate]:
    """The energies at the states' own temperatures, their errors, and the mean heat capacity."""
    values, errors = np.array([one.energy for one in energies], float).T
    excess = np.array([one.excess_temperature for one in energies])
    slope, centred = np.polyfit(temperatures + excess, values, 1)[0], temperatures - temperatures.mean()
    error = float(np.linalg.norm(centred * errors) / (centred @ centred))
    return values - slope * excess, errors, Estimate(float(slope), error)


def check_heat_capacity(temperatures: Sequence[float], energies: Sequence[AtomsEnergy], units: Units) -> None:
    found = _corrected(np.array(temperatures), energies)[2].value / units.boltzmann
    if not found > 1.5:
        raise InputError(
            f"--heat: the liquid's heat capacity would be {found:.2g} k a site, which is less than that "
            "of the sites' motion. Check that the energies are the whole system's, or check --heat-capacity."
        )


def with_heat_capacity(
    model: Model,
    states: Sequence[State],
    energies: Sequence[AtomsEnergy],
    timestep: float,
    seed: int,
    threads: int,
) -> tuple[Model, dict[str, Any]]:
    """Also returns the keys of its record."""
    bare, units = model.without_frictions(), model.unit_system
    jobs = {one.name: Job(one, [_table_energies(bare, one, timestep)], _STEPS, None) for one in states}
    samples = sample(bare, jobs, timestep, (seed, 3), threads)
    rows = [samples[one.name]["table energies"] for one in states]
    temperatures = np.array([one.temperature for one in states])
    tables, noise = np.transpose([mean_of(one.mean(axis=1)) for one in rows])
    slopes = np.array([np.diff(one).mean() for one in rows]) / (2 * _NUDGE * temperatures)
    degree = min(2, len(distinct_temperatures(temperatures)) - 1)
    explicit = Polynomial.fit(temperatures, slopes, degree).convert().integ(lbnd=model.temperature)
    (atoms, errors, wanted), k, now = _corrected(temperatures, energies), units.boltzmann, model.temperature
    held = atoms - 1.5 * k * temperatures - tables + explicit(temperatures)
    inside = _line_or_parabola(temperatures, held, np.hypot(errors, noise))
    lacking = max(0.0, LEAST * k - float(inside.deriv()(temperatures).min()))
    inside += Polynomial([-lacking * now, lacking])
    span = np.linspace(temperatures.min(), temperatures.max())
    offset = inside(span) - explicit(span) - inside.deriv()(span) * span
    offsets = np.polynomial.polynomial.polyfit(span - now, offset, 2) * [1, 1, 2]
    capacity, slope = rounded(np.array([inside.deriv(order)(now) for order in (1, 2)]), 5)
    heated = _with_capacity(model, capacity, slope or None)
    if lacking > 0.02 * wanted.value:
        warn(
            f"The model's heat capacity is {lacking / wanted.value:.0%} too large. The liquid's sites hold "
            f"less than the {LEAST} k that a run with heat needs. Map more atoms to a site to avoid that."
        )
    per_molecule = len(states[0].topology) / len(np.unique(states[0].topology.molecules))
    return heated.model_copy(update={"energy_offset": tuple(rounded(offsets, 7))}), {
        "heat_capacity": units.quantity("heat_capacity", *np.add(wanted, [lacking, 0]) * per_molecule),
        "heat_capacity_excess": units.quantity("number", lacking / wanted.value),
        "site_heat_capacity": units.quantity("heat_capacity", capacity),
    }
