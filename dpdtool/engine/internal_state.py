"""Particles' internal state, between the rows that the kernels use and the fields of a frame."""

from collections.abc import Mapping

import numpy as np

from dpdtool.core.frames import Frames, Topology
from dpdtool.core.model import Model
from dpdtool.core.units import Array
from dpdtool.engine.many_body import Thermal
from dpdtool.thermo import particle
from dpdtool.thermo.material import build_material, initial_states


def make_thermal(model: Model) -> Thermal:
    cutoff = model.density.cutoff if model.density else 0.0
    return Thermal(build_material(model), cutoff, False, np.zeros((0, 4)))


def starting_rows(thermal: Thermal, model: Model, topology: Topology, start: Frames) -> Array:
    """The start's temperatures and amounts where it has them, and the model's otherwise."""
    temperatures = (
        start.state["internal_temperature"][0] if "internal_temperature" in start.state else model.temperature
    )
    rows = initial_states(thermal.material, model, topology.types, temperatures)
    if "amounts" in start.state:
        rows[:, particle.AMOUNTS :] = start.state["amounts"][0]
    return rows


def frame_fields(thermal: Thermal, model: Model, rows: Array, with_potentials: bool) -> Mapping[str, Array]:
    fields = {"internal_temperature": rows[:, particle.TEMPERATURE]}
    if model.species:
        fields |= {"local_density": rows[:, particle.DENSITY], "amounts": rows[:, particle.AMOUNTS :]}
    if model.species and with_potentials:
        from dpdtool.thermo.potentials import chemical_potentials

        fields["chemical_potentials"] = chemical_potentials(thermal.material, model, rows)
    return {name: values[None] for name, values in fields.items()}


def observed_totals(totals: Array, model: Model, particles: int) -> dict[str, Array]:
    observed = {
        "internal_temperature": totals[:, particle.TEMPERATURE] / particles,
        "internal_energy": totals[:, particle.ENERGY],
    }
    if model.species:
        observed["amounts"] = totals[:, particle.AMOUNTS : particle.AMOUNTS + len(model.species)] / particles
    return observed
