"""The inputs of `fit --heat`: each state's energy, and the conductivity that is wanted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpdtool.analysis.sampling.molecules import is_mixture
from dpdtool.api.common.arguments import Given, positive
from dpdtool.api.fits.inputs import settled
from dpdtool.api.fits.states import Liquid
from dpdtool.calibrate.conditions import distinct_temperatures
from dpdtool.calibrate.heat_capacity import AtomsEnergy, check_heat_capacity
from dpdtool.calibrate.history import Estimate
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import collect, note
from dpdtool.formats.h5md.reader import open_trajectory


class Heat(NamedTuple):
    energies: list[AtomsEnergy]
    conductivity: float | None
    is_mixture: bool


def _per_site(given: Given, run: Trajectory) -> float | None:
    """From a heat capacity for each molecule, or for each unit of mass."""
    topology = run.topology
    try:
        per_molecule = positive(given, "kJ/mol/K", run.units, "--heat-capacity")
    except InputError as error:
        try:
            return (positive(given, "kJ/g/K", run.units, "--heat-capacity") or 0) * topology.masses.mean()
        except InputError:
            raise error from None
    return per_molecule and per_molecule * len(np.unique(topology.molecules)) / len(topology)


def _energy(liquid: Liquid, temperature: float) -> AtomsEnergy:
    """The long run's, if it has one."""
    for path in filter(None, (liquid.reference, liquid.mapped)):
        with open_trajectory(path) as run:
            if "atomistic_energy" in run.observables:
                return AtomsEnergy.of(settled(run), temperature)
    raise InputError(
        f"{liquid.mapped}: it has no atomistic energy, from which the heat capacity comes. Map it again with "
        "`map --thermo` and a file that has the total energy, or give --heat-capacity."
    )


def heat_of(liquids: Sequence[Liquid], heat_capacity: Given, conductivity: Given) -> Heat:
    states = [one.conditions for one in liquids if one.conditions]
    temperatures = [one.temperature for one in states]
    if len(distinct_temperatures(temperatures)) < 2:
        raise InputError(
            "--heat: it needs two temperatures or more, to tell energy from entropy. "
            "Give a run at another temperature as --state."
        )
    for liquid, state in zip(liquids, states):
        if not state.has_composition_of(states[0]):
            raise InputError(
                f"--heat: {liquid.mapped} has another composition than {liquids[0].mapped}, so their "
                "energies can't be compared. Give states of one liquid, or leave out --heat."
            )
    with collect(private=True), open_trajectory(liquids[0].mapped) as first:
        units, given, mixed = first.units, _per_site(heat_capacity, first), is_mixture(first.topology)
        energies = [
            AtomsEnergy(Estimate(given * temperature, 0.0)) if given else _energy(one, temperature)
            for one, temperature in zip(liquids, temperatures)
        ]
    check_heat_capacity(temperatures, energies, units)
    wanted = positive(conductivity, "W/m/K", units, "--conductivity")
    if mixed and wanted:
        raise InputError(
            "--conductivity: a mixture's current of energy holds its diffusion too, so it can't be fitted. "
            "Leave it out, give the model a 'conduction', and measure it between reservoirs."
        )
    if not wanted:
        note(
            "There is no --conductivity, so only the sites' motion carries heat, which is usually too little."
        )
    return Heat(energies, wanted and wanted / units.factor("conductivity"), mixed)
