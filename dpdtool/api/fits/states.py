"""The states of a fit: which long run belongs to which, and the refusal of those that can't go together."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dpdtool.analysis.premises.signs import is_solid
from dpdtool.analysis.sampling.frames import fitted_temperature, mean_spacing, mean_volume, sample_boxes
from dpdtool.api.common.arguments import Given, positive
from dpdtool.api.fits.inputs import Inputs, look_ahead, settled, ties_for
from dpdtool.calibrate.conditions import Conditions, fractions_of, names_of
from dpdtool.calibrate.states import SAME_TEMPERATURE, check_same_system
from dpdtool.calibrate.targets.close_frames import memory_cutoff
from dpdtool.calibrate.targets.pressure import STRAIN
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.messages import collect, note
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.text import FilePath

_SAME_MASS = 1e-3
_VAPOUR = 1 / 3  # of a liquid's density, which is about the critical one
_OF_FIRST_ALONE = ("temperature", "pressure", "diffusion", "viscosity")


class Liquid(NamedTuple):
    """One state's runs. The conditions are known only if there are several states."""

    mapped: FilePath
    reference: FilePath | None
    found: Inputs
    conditions: Conditions | None = None
    longest_cutoff: float | None = None  # that its box allows, also when that is squeezed

    @property
    def name(self) -> str:
        return self.found.request.state


def _conditions(run: Trajectory, given: float | None = None) -> Conditions:
    if not (temperature := given or fitted_temperature(run)):
        raise InputError(f"{run.name}: it states no temperature. Map it again with `map --temperature`.")
    return Conditions.of(run.topology, mean_volume(run), temperature)


def _longest_cutoff(run: Trajectory) -> float:
    return largest_cutoff(sample_boxes(run)) * float(np.exp(-STRAIN / 3))


def _check_types(one: Trajectory, other: Trajectory) -> None:
    if one.units != other.units:
        raise InputError(
            f"--state: {other.name} is in {other.units.name} units, and {one.name} in {one.units.name}. "
            "Map both runs alike."
        )
    for name in sorted(fractions_of(one.topology).keys() & fractions_of(other.topology).keys()):
        masses, bonds = [], []
        for topology in (one.topology, other.topology):
            sites = topology.is_of([name])
            masses.append(float(topology.masses[sites].mean()))
            bonds.append(bool(sites[topology.bonds].any()))
        if abs(masses[0] / masses[1] - 1) > _SAME_MASS or bonds[0] != bonds[1]:
            first, second = (
                f"{'is bonded and ' * bonded}has a mass of {one.units.text('mass', mass, digits=5)}"
                for mass, bonded in zip(masses, bonds)
            )
            raise InputError(
                f"--state: the type '{name}' {first} in {one.name}, but {second} in {other.name}. "
                "Map them again, with a name of its own for each kind of site."
                + " For chains, choose a size of site that divides both lengths."
                * all(bonds)
            )


def _check_apart(runs: Sequence[Trajectory], conditions: Sequence[Conditions]) -> None:
    for (one, first), (other, second) in combinations(zip(runs, conditions), 2):
        _check_types(one, other)
        if first.is_same(second):
            raise InputError(
                f"--state: {other.name} has the temperature, the composition and the density of {one.name}. "
                "Leave it out, or if it is a long run of that state, give it as --reference."
            )
        (thin, least), (dense, most) = sorted(
            [(one, first.density), (other, second.density)], key=lambda x: x[1]
        )
        if least < _VAPOUR * most and first.fractions.keys() == second.fractions.keys():
            low, high = (one.units.text("density", value, digits=3) for value in (least, most))
            raise InputError(
                f"{thin.name}: it has boiled, as its density is {low}, against {high} in {dense.name}. "
                "Leave it out, or run that state at a temperature where it is a liquid."
            )


def _check_electrolytes(runs: Sequence[Trajectory], conditions: Sequence[Conditions]) -> None:
    for run, state in zip(runs, conditions):
        if not state.has_composition_of(conditions[0]):
            raise InputError(
                f"--dielectric: {run.name} has another composition than {runs[0].name}, but one permittivity "
                "can't serve both. Fit one composition, and run its model at the others."
            )
    note("One permittivity serves all the states, so the force between charges is the same in each.")


def _owner_of(long: Trajectory, runs: Sequence[Trajectory], conditions: Sequence[Conditions]) -> int:
    own, fitting = _conditions(long), dict[int, float]()
    for number, (run, state) in enumerate(zip(runs, conditions)):
        warmer, denser = abs(own.temperature / state.temperature - 1), abs(own.density / state.density - 1)
        if own.has_composition_of(state) and len(long.topology) == len(run.topology):
            fitting |= {number: warmer + denser} if warmer < SAME_TEMPERATURE / 2 else {}
    if not fitting:
        raise InputError(
            f"--reference: {long.name}, at {long.units.text('temperature', own.temperature, digits=4)}, has "
            "the sites and the temperature of none of the states. Give a short run of it as --state too."
        )
    owner = min(fitting, key=fitting.__getitem__)
    check_same_system(runs[owner], long)
    return owner


def liquids_of(
    mapped: Sequence[FilePath],
    references: Sequence[FilePath],
    given: Mapping[str, Given],
    tolerances: Mapping[str, str | float] | None,
    follows_vibrations: bool = False,
) -> list[Liquid]:
    """The first is TRAJ, and `given` has the options that are quantities, by their flags' names."""
    ties = ties_for(mapped, follows_vibrations)
    if len(mapped) == 1:
        reference = references[-1] if references else None  # as for any option that is given twice
        if len(references) > 1:
            note(f"There is one state, so only the last --reference counts, which is {reference}.")
        found = look_ahead(mapped[0], reference, given, tolerances, ties=ties)
        with collect(private=True), open_trajectory(mapped[0]) as only:
            is_squeezed = "compressibility" in (found.request.match or ())
            return [Liquid(mapped[0], reference, found, None, _longest_cutoff(only) if is_squeezed else None)]
    with ExitStack() as files:
        runs, longs = (
            [settled(files.enter_context(open_trajectory(path))) for path in paths]
            for paths in (mapped, references)
        )
        units = runs[0].units
        first = positive(given["temperature"], "K", units, "--temperature")
        conditions = [_conditions(runs[0], first), *map(_conditions, runs[1:])]
        _check_apart(runs, conditions)
        if given.get("dielectric") is not None:
            _check_electrolytes(runs, conditions)
        owned: dict[int, int] = {}
        for number, long in enumerate(longs):
            if (earlier := owned.setdefault(_owner_of(long, runs, conditions), number)) != number:
                raise InputError(
                    f"--reference: {longs[earlier].name} and {long.name} are of one state. Give one."
                )
        for run in (longs[owned[number]] if number in owned else run for number, run in enumerate(runs)):
            if is_solid(run):
                raise InputError(
                    f"{run.name}: it has frozen, as its molecules stay in their places throughout. "
                    "Leave it out, or run that state at a temperature where it is a liquid."
                )
        longest = list(map(_longest_cutoff, runs))
        cutoff = memory_cutoff(list(map(mean_spacing, runs)), min(longest))
    of_others = {**given, **dict.fromkeys(_OF_FIRST_ALONE)}
    if given["compressibility"] not in ("reference", "none"):
        of_others["compressibility"] = None
    liquids = []
    for number, (path, name) in enumerate(zip(mapped, names_of(conditions, units))):
        reference = references[owned[number]] if number in owned else None
        found = look_ahead(
            path, reference, of_others if number else given, tolerances, is_alone=False, ties=ties
        )
        found = found._replace(request=replace(found.request, state=name, memory_cutoff=cutoff))
        liquids.append(Liquid(path, reference, found, conditions[number], longest[number]))
    return liquids
