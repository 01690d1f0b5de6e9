"""The forces that `fit` starts from. Of several states, each term comes from the one that shows it best."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

from dpdtool.api.common.arguments import Given, open_between
from dpdtool.api.fit_forces import fit_forces
from dpdtool.api.fits.states import Liquid
from dpdtool.calibrate.conditions import Conditions, components
from dpdtool.calibrate.targets.histograms import Section
from dpdtool.core.messages import collect, note
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.fitting.defaults import default_cutoff, sample_boxes
from dpdtool.fitting.forces.fit import BONDED_SITES, CUTOFF_IN_SITE_DISTANCES
from dpdtool.fitting.forces.smooth import with_smooth_bonds
from dpdtool.fitting.reach import shortened_cutoff
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import load_model, save_model
from dpdtool.formats.text import FilePath


def _prominence(state: Conditions, between: Sequence[str]) -> tuple[float, float]:
    """Among equals the hottest state wins, since it reaches furthest into the cores."""
    return round(min(state.fractions.get(name, 0) for name in between), 2), state.temperature


def sources_of(states: Sequence[Conditions]) -> list[int]:
    """The numbers of the states that show some pair of types best."""
    pairs = {two for one in states for two in combinations_with_replacement(sorted(one.fractions), 2)}
    holding = ([n for n, one in enumerate(states) if set(two) <= one.fractions.keys()] for two in pairs)
    return sorted({max(own, key=lambda n: _prominence(states[n], two)) for two, own in zip(pairs, holding)})


def cutoff_options(liquids: Sequence[Liquid], given: Given, threads: int | None) -> dict[str, Any]:
    """The longest that is wanted by a state with the most types, as far as every box allows."""
    if given is not None:
        return {"cutoff": given}
    most, wanted = max(len(one.conditions.fractions) if one.conditions else 0 for one in liquids), []
    for liquid in (one for one in liquids if not one.conditions or len(one.conditions.fractions) == most):
        with open_between(liquid.mapped, liquid.found.begin, None) as short, collect(private=True):
            units, shortened = short.units, shortened_cutoff(short, threads)
            wanted.append(shortened or default_cutoff(short, sample_boxes(short), CUTOFF_IN_SITE_DISTANCES))
            if not (shortened or liquid.conditions or wanted[0] > (liquid.longest_cutoff or math.inf)):
                return {}
    cutoff = min(
        [max(wanted), *(float(f"{0.99 * one.longest_cutoff:.3g}") for one in liquids if one.longest_cutoff)]
    )
    reason = "it suits all states" if len(liquids) > 1 else "the liquid has little structure beyond it"
    reason = reason if cutoff == max(wanted) else "about half the box"
    note(f"Cutoff {units.text('length', cutoff)}: {reason}. Change it with --cutoff.")
    return {"cutoff": cutoff}


def own_options(liquid: Liquid) -> dict[str, Any]:
    method = "force-matching" if liquid.found.has_forces else "inverted-rdf"
    return {"method": method} | ({} if liquid.found.begin is None else {"begin": liquid.found.begin})


def _merged(models: Sequence[Model], states: Sequence[Conditions]) -> Model:
    sections = {}
    for section in Section:
        entries = [
            (entry, state) for model, state in zip(models, states) for entry in getattr(model, section)
        ]
        entries.sort(key=lambda both: _prominence(both[1], both[0].between))
        sections[section.value] = list({entry.key: entry for entry, _ in entries}.values())
    provenance = [entry for model in models for entry in model.provenance]
    shared = {
        "types": {name: kind for model in models for name, kind in model.types.items()},
        "exclusions": max(model.exclusions for model in models),
        "provenance": [entry for number, entry in enumerate(provenance) if entry not in provenance[:number]],
    }
    return models[0].model_copy(update=sections | shared)


def forces_of_chains(
    mapped: Sequence[FilePath],
    *,
    output: Path,
    liquids: Sequence[Liquid],
    bonded: str = "dihedrals",
    **options: Any,
) -> Result:
    """Pair forces that were matched beside free bonded ones, and smooth forces in the place of those."""
    options["bonded"] = "angles" if bonded == "dihedrals" else bonded
    if len(liquids) > 1:
        result = forces_of_states(mapped, output=output, liquids=liquids, **options)
    else:
        result = fit_forces(mapped[0], output=output, **own_options(liquids[0]), **options)
    with collect(private=True), ExitStack() as files:
        runs = [files.enter_context(open_between(one.mapped, one.found.begin, None)) for one in liquids]
        ties = liquids[0].found.request.ties or {}
        save_model(with_smooth_bonds(load_model(output), runs, ties, BONDED_SITES[bonded]), output)
    return result


def forces_of_states(
    mapped: Sequence[FilePath], *, output: Path, liquids: Sequence[Liquid], **options: Any
) -> Result:
    """The model has the temperature of the first state, and doesn't yet follow it."""
    states = [one.conditions for one in liquids if one.conditions]
    sources, models = sources_of(states), []
    with collect() as messages:
        for number in sources:
            own: dict[str, Any] = {**own_options(liquids[number]), "temperature": states[number].temperature}
            fit_forces(mapped[number], output=output, **own, **options)
            models.append(load_model(output))
    merged = _merged(models, [states[number] for number in sources])
    with collect(private=True), ExitStack() as files:
        groups = components(files.enter_context(open_trajectory(path)).topology for path in mapped)
    alike = [list(group) for group in groups if len(group) > 1]
    save_model(merged.model_copy(update={"temperature": states[0].temperature, "alike": alike}), output)
    return Result({}, warnings=messages.warnings)
