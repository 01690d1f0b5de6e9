"""A model's way out to LAMMPS, VOTCA and spreadsheets."""

import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.analysis.premises import repeat_warnings
from dpdtool.api.common.arguments import Given, positive
from dpdtool.api.common.model_parts import other_keys, other_terms
from dpdtool.api.common.validity import check_pairs_were_fitted, fitted_states, valid_for
from dpdtool.api.common.wrappers import with_messages
from dpdtool.api.fits.records import inherit_warnings
from dpdtool.api.models import ModelSource, as_file
from dpdtool.api.runs.run_file import read_run, read_start
from dpdtool.calibrate.conditions import fractions_of
from dpdtool.core.advice import recorded_warnings
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.facts import Facts
from dpdtool.core.frames import MemoryTrajectory, Topology, Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.measures.mixing import are_unlike
from dpdtool.core.messages import note, repeat, warn, warnings_so_far
from dpdtool.core.molecular.charges import net_charge, site_charges
from dpdtool.core.molecular.connectivity import excluded_partners
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Run
from dpdtool.core.stages import frozen_sites, open_axes, surroundings_of
from dpdtool.core.temperature import follows_temperature, only_at
from dpdtool.core.units import round_down
from dpdtool.engine.defaults import default_timestep
from dpdtool.engine.run.combinations import warn_of_idle_charges
from dpdtool.engine.start.configuration import make_start
from dpdtool.fitting.neighbours import damping_rate, dilute_neighbours, neighbours_in
from dpdtool.fitting.plain_friction import with_plain_friction
from dpdtool.fitting.power_law import fit_power_law
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.lammps.model import DpdExt, LammpsRun, lammps_files
from dpdtool.formats.model_file import is_run_file, load_model
from dpdtool.formats.model_tables import csv_files, term_name, votca_files
from dpdtool.formats.output import write_folder
from dpdtool.formats.text import FilePath
from dpdtool.formats.yaml_io import load_yaml

TARGETS = ("lammps", "votca", "csv")
_EXPORTED_KEYS = {
    *("ensemble", "steps", "time", "temperature", "timestep", "seed"),
    *("frames_every", "observables_every", "checkpoint_seconds"),
}
_ONE_TEMPERATURE = "The tables hold only at the temperature below. For another, export the model again."
_FARTHEST_EXCLUSION = 3  # in LAMMPS
# LAMMPS integrates frictions explicitly, and heats up unless they damp only a little in each step.
_DAMPING_PER_STEP = 0.1
_DRIFT_ALLOWED = 5  # the kinetic energy of the centre of mass over a site's, which is about 1 by chance


@with_messages
def export_model(
    model: ModelSource, *, to: str, output: FilePath, start: FilePath | None = None, temperature: Given = None
) -> Result:
    """Write a model as LAMMPS input, or as tables.

    Args:
        model: A model, a model file, or a run file, which also gives LAMMPS its start and its settings.
        to: "lammps", "votca" or "csv".
        output: The folder to write in.
        start: For LAMMPS, a trajectory whose last frame is the start. Default: the one that the model was
            fitted to.
        temperature: The one to write the model at, in K. Default: the run file's, or else the model's.
    """
    model = as_file(model)
    if to not in TARGETS:
        raise InputError(f"--to: '{to}' is not a choice. {suggest(to, TARGETS)}")
    flags, is_run = {"temperature": temperature}, is_run_file(load_yaml(model))
    run, inputs = read_run(model, start=start, dynamics=flags) if is_run else (None, [])
    loaded = run.model if run else load_model(model)
    inherit_warnings(f"the model of {model}" if run else model, loaded)
    chosen = (
        run.dynamics.temperature if run else positive(temperature, "K", loaded.unit_system, "--temperature")
    )
    loaded, was_following = _at_one_temperature(loaded, chosen), follows_temperature(loaded)
    run = run and run.model_copy(update={"model": loaded})
    values: dict[str, Any] = {}
    if not run:
        warn_of_idle_charges(loaded)
    if to == "lammps":
        if loaded.has_internal_energy:
            raise InputError(
                f"{model}: its particles have internal energy, which the export to LAMMPS can't carry. "
                "Run it with `dpdtool simulate`."
            )
        if loaded.many_body_forces:
            raise InputError(
                f"{model}: LAMMPS's mdpd weighs the density otherwise than Warren's, which this model has, "
                "and would give another liquid. Run it with `dpdtool simulate`."
            )
        if unknown := _unknown_parts(loaded):
            raise InputError(
                f"{model}: the export to LAMMPS can't carry its {unknown}, and would give another liquid. "
                "Run it with `dpdtool simulate`."
            )
        if run:
            deck, values = _deck_of_run(run)
        else:
            start = start or _fitted_to(loaded, model)
            with nullcontext() if start is None else open_trajectory(start) as trajectory:
                deck, values = _deck(loaded, trajectory)
                if trajectory is not None:
                    deck = _in_bulk_at_rest(deck, trajectory)
        files = lammps_files(
            loaded, replace(deck, remarks=[*warnings_so_far(), *[_ONE_TEMPERATURE] * was_following])
        )
    else:
        files = _tables(loaded, to, model)
        if start is not None:
            warn("--start is ignored: only LAMMPS gets a configuration.")
    write_folder(output, files, [model, start, *inputs])
    return Result({"output": os.fspath(output), "files": list(files), **values})


def _at_one_temperature(model: Model, given: float | None) -> Model:
    temperature, text = given or model.temperature, model.unit_system.text
    if follows_temperature(model):
        note(f"The model is written at {text('temperature', temperature)}. Change that with --temperature.")
    low, high = (end.value for end in valid["temperature"]) if (valid := valid_for(model)) else (0, np.inf)
    if not low <= temperature <= high:
        own, *ends = (text("temperature", one, digits=4) for one in (temperature, low, high))
        warn(f"The model holds for {' to '.join(ends)}, and may not transfer to {own}. Fit it there.")
    return only_at(model, temperature)


def _unknown_parts(model: Model) -> str:
    keys = dict.fromkeys(path.rpartition(".")[2] for path in other_keys(model))
    return ", ".join([*(f"'{key}'" for key in keys), *(f"term {name}" for name in other_terms(model))])


def _tables(model: Model, to: str, path: FilePath) -> dict[str, str]:
    files = csv_files(model) if to == "csv" else votca_files(model)
    if not files:
        raise InputError(f"{path}: it has no pair or bonded terms to tabulate. Export another model.")
    if model.memory:
        warn("the tables leave out the memory, whose modes are listed in the model's file.")
    if model.has_internal_energy:
        warn("the tables leave out the particles' internal energy, heat conduction and chemistry.")
    if model.charges:
        warn("the tables leave out the force between the charges, which the model's 'electrostatics' give.")
    if model.mixing:
        warn("the tables leave out the 'mixing' of the pair forces, so they hold for the pure liquids alone.")
    if any(entry.fades for entry in model.dihedrals):
        warn("the tables leave out the factor sin θ₁ sin θ₂ of the dihedrals that fade, and overstate those.")
    if model.many_body_forces:
        warn("the tables leave out the part of each mdpd force that depends on the density.")
    if unknown := _unknown_parts(model):
        warn(f"the tables leave out the model's {unknown}.")
    if to == "votca" and model.local_densities:
        warn("VOTCA has no local densities. The pair tables alone give another pressure and structure.")
    if to == "votca" and any(pair.friction for pair in model.pairs):
        warn("VOTCA has no frictions. They are written in its table format, but none of its tools uses them.")
    return files


def _fitted_to(model: Model, path: FilePath) -> str | None:
    names = [
        name
        for entry in model.provenance
        if isinstance(entry.get("inputs"), list)
        for name in entry["inputs"]
    ]
    # Of several states, only one at this temperature has the right density.
    fitted = model.fit.get("fit", {}).get("states") if fitted_states(model) else None
    if isinstance(fitted, list):
        states = zip(fitted, fitted_states(model))
        names = [
            one.get("run") for one, own in states if abs(own.temperature / model.temperature - 1) < 0.01
        ][:1]
    for name in reversed([str(name) for name in names if str(name).endswith(".h5md")]):
        for candidate in (name, os.path.join(os.path.dirname(path), Path(name).name)):
            if os.path.isfile(candidate):
                note(f"starting from {candidate}, which the model was fitted to (--start).")
                return candidate
    style = "full" if model.charges else "molecular"
    warn(f"there is no --start, so in.lammps needs a data.lammps of your own (atom_style {style}).")
    return None


def _deck_of_run(run: Run) -> tuple[LammpsRun, dict[str, Any]]:
    model, dynamics, output, source = run.model, run.dynamics, run.output, read_start(run)
    if source:
        repeat(str(run.start.file), recorded_warnings(source.metadata))
    given = (source.topology, source.frame) if source else None
    topology, frame = make_start(run, given, keep_velocities=False)
    if source is None and any(pair.force and pair.force.form != "groot-warren" for pair in model.pairs):
        warn(
            "The start is built with overlaps, which LAMMPS may not survive. Simulate it briefly, and give "
            "that trajectory as --start."
        )
    constant_energy = dynamics.ensemble == "nve" or not (dynamics.ensemble or model.has_frictions)
    if constant_energy:
        model = model.without_frictions()
    deck, values = _deck(model, MemoryTrajectory(topology, model.unit_system, frame), dynamics.timestep)
    if left_out := _not_exported(run):
        warn(f"LAMMPS gets one run at constant volume, without the run file's {', '.join(left_out)}.")
    lengths = [stage.steps or round((stage.time or 0) / deck.timestep) for stage in (*run.stages, dynamics)]
    return replace(
        deck,
        temperature=dynamics.temperature,
        steps=sum(lengths) or deck.steps,
        seed=dynamics.seed,
        frames_every=output.frames_every or deck.frames_every,
        thermo_every=output.observables_every or deck.thermo_every,
        constant_energy=constant_energy,
    ), values


def _not_exported(run: Run) -> list[str]:
    """The keys that are set, but for those known to reach LAMMPS."""
    given = run.model_dump(exclude={"units", "model", "molecules", "start"}, exclude_defaults=True)
    keys = [f"{section}.{key}" for section in ("dynamics", "output") for key in given.pop(section, ())]
    return [f"'{key}'" for key in (*given, *keys) if key.partition(".")[2] not in _EXPORTED_KEYS]


def _deck(
    model: Model, start: Trajectory | None, timestep: float | None = None
) -> tuple[LammpsRun, dict[str, Any]]:
    topology = frame = None
    if start is not None:
        check_pairs_were_fitted(model, start.topology)
    present = list(model.types if start is None else fractions_of(start.topology))
    if model.mixing and are_unlike(present, model.alike):
        raise InputError(
            "the model's pair forces change with the composition around each pair, which LAMMPS can't carry. "
            "Run a mixture with `dpdtool simulate`, or give a pure liquid as --start."
        )
    if model.memory:
        warn(
            "LAMMPS can't run frictions with memory. It gets the nearest plain friction, which drags a "
            "slowly moving site as much. Structure and pressure stay, but the VACF does not, and diffusion "
            "and viscosity must be measured again. For the fitted motion, use `dpdtool simulate`."
        )
        model = with_plain_friction(model, start).model_copy(update={"fit": {}})
    if start is None:
        _check_exclusions(model, None)
        neighbours = {}
    else:
        topology = _in_model_types(model, start)
        frame = start.read(slice(-1, None), ["velocities"])
        neighbours = neighbours_in(model, start, float(volume(frame.box[0])))

    frictions, rows = {}, []
    for pair in model.pairs:
        if pair.friction is None:
            continue
        r, pairs, _ = neighbours.get(pair.between) or dilute_neighbours(model, pair, pair.friction.cutoff)
        fit = fit_power_law(pair.friction, r, pairs)
        frictions[pair.between] = DpdExt(
            fit.radial.amplitude, fit.shear.amplitude, fit.radial.exponent, fit.shear.exponent, fit.cutoff
        )
        rows.append(
            {
                "between": list(pair.between),
                "radial_misfit": fit.radial.misfit,
                "shear_misfit": fit.shear.misfit,
            }
        )
        if fit.radial.misfit or fit.shear.misfit:
            weights = "the start's pairs" if pair.between in neighbours else "pairs with Boltzmann weights"
            warn(
                "LAMMPS has no tabulated friction, and can only approximate that of "
                f"{term_name(model, pair.between)}, by a power law. Over {weights} it keeps the sums, "
                f"and is off by {fit.radial.misfit:.1%} (radial) and {fit.shear.misfit:.1%} (shear) rms. "
                "Diffusion and viscosity may differ from dpdtool's."
            )
    timestep = _timestep(model, damping_rate(model, neighbours), timestep)
    deck = LammpsRun(frictions, timestep, topology, frame)
    return deck, {"timestep": model.unit_system.quantity("time", timestep), "frictions": rows}


def _in_bulk_at_rest(deck: LammpsRun, start: Trajectory) -> LammpsRun:
    """LAMMPS gets nothing that drives or holds the liquid, and its thermostats never stop a drift."""
    assert deck.topology is not None and deck.frame is not None
    repeat_warnings(start)
    frame, around, is_held = deck.frame, surroundings_of(start), frozen_sites(start).any()
    if axes := open_axes(start):
        warn(
            f"{start.name}: its run was not periodic along {axes}, but LAMMPS's is, so sites at opposite "
            "faces meet and may overlap. Add walls to in.lammps, or give a periodic --start."
        )
    if is_held:
        warn(f"{start.name}: its frozen sites are free in LAMMPS. Add a fix to in.lammps that holds them.")
    if frame.velocities is None:
        return deck
    velocities, masses = frame.velocities[0].copy(), deck.topology.masses
    if around.shear_rate:
        note(f"The shear's stream is taken out of the velocities of {start.name}.")
        velocities[:, 0] -= around.stream(frame.positions, frame.box)[0]
    is_driven = around.model_copy(update={"shear_rate": 0.0}).is_driven
    if is_driven or is_held or Facts.recorded(start.metadata).flow:
        note(f"LAMMPS draws new velocities, as those of {start.name} are not a free liquid's at rest.")
        return replace(deck, frame=replace(frame, velocities=None))
    drift = masses @ velocities / masses.sum()
    if masses.sum() * (drift @ drift) > _DRIFT_ALLOWED * (masses @ velocities**2).sum() / len(masses):
        note(f"The drift of the centre of mass is taken out of the velocities of {start.name}.")
        velocities -= drift
    return replace(deck, frame=replace(frame, velocities=velocities[None]))


def _timestep(model: Model, rate: float, given: float | None) -> float:
    longest, units = _DAMPING_PER_STEP / rate if rate else None, model.unit_system
    timestep = given or model.refined_timestep
    if timestep is None:
        return round_down(min((limit for limit in (default_timestep(model), longest) if limit), default=0.01))
    if not given:
        note(f"The time step is {units.text('time', timestep)}, at which the model was refined.")
    if longest and timestep > longest:
        warn(
            f"LAMMPS integrates frictions explicitly, and at a step of {units.text('time', timestep)} it may "
            f"run too warm. Check its temperature: a step of {units.text('time', round_down(longest))} is "
            "safe, but may change the diffusion and the viscosity."
        )
    return timestep


def _in_model_types(model: Model, trajectory: Trajectory) -> Topology:
    """The start's topology, with the model's masses and its numbering of types."""
    topology, names = trajectory.topology, list(model.types)
    if trajectory.units != model.unit_system:
        raise InputError(
            f"{trajectory.name}: its units are {trajectory.units.name}, and the model's {model.units}. "
            "Give a --start in the model's units."
        )
    numbers = np.zeros(len(topology.type_names), int)
    for kind in np.unique(topology.types):
        name = topology.type_names[kind]
        if name not in names:
            raise InputError(f"{trajectory.name}: the model has no type '{name}'. {suggest(name, names)}")
        numbers[kind] = names.index(name)
    types = numbers[topology.types]
    masses = np.array([kind.mass for kind in model.types.values()])[types]
    charges = site_charges(model.charges, names, types) if model.charges else None
    if charges is not None and (net := net_charge(charges)):
        raise InputError(
            f"{trajectory.name}: with the model's charges it has {net:+.6g} in all. Give a neutral --start."
        )
    topology = replace(topology, type_names=tuple(names), types=types, masses=masses, charges=charges)
    _check_exclusions(model, topology)
    return topology


def _check_exclusions(model: Model, topology: Topology | None) -> None:
    if model.exclusions <= _FARTHEST_EXCLUSION or not model.bonds:
        return
    if topology is None or len(excluded_partners(topology, model.exclusions)[1]) > len(
        excluded_partners(topology, _FARTHEST_EXCLUSION)[1]
    ):
        raise InputError(
            f"the model excludes sites up to {model.exclusions} bonds apart, and LAMMPS only up to "
            f"{_FARTHEST_EXCLUSION}. Fit it again with fewer exclusions."
        )
