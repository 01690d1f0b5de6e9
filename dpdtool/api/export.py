"""A model's way out to LAMMPS, VOTCA and spreadsheets."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.api.reporting import with_messages
from dpdtool.core.box import volume
from dpdtool.core.connectivity import excluded_partners, terms_by_type
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.forms import potential
from dpdtool.core.frames import Topology, Trajectory
from dpdtool.core.messages import note, warn
from dpdtool.core.model import Model, Pair, canonical
from dpdtool.core.rdf import pair_distribution
from dpdtool.core.results import Result
from dpdtool.core.units import Array, round_down
from dpdtool.engine.defaults import default_timestep
from dpdtool.fitting.power_law import fit_power_law
from dpdtool.formats.h5md import open_trajectory
from dpdtool.formats.lammps_model import DpdExt, LammpsRun, lammps_files
from dpdtool.formats.model_file import load_model
from dpdtool.formats.model_tables import csv_files, term_name, votca_files
from dpdtool.formats.output import write_folder
from dpdtool.formats.text import FilePath

TARGETS = ("lammps", "votca", "csv")
_BINS = 400
_FRAMES_FOR_PAIRS = 100
_FARTHEST_EXCLUSION = 3  # in LAMMPS
# LAMMPS integrates frictions explicitly, and heats up unless they damp only a little in each step.
_DAMPING_PER_STEP = 0.1


@with_messages
def export_model(model: FilePath, *, to: str, output: FilePath, start: FilePath | None = None) -> Result:
    """Write a model in the folder `output`, as LAMMPS input (from the last frame of `start`) or as tables."""
    if to not in TARGETS:
        raise InputError(f"--to: '{to}' is not a choice. {suggest(to, TARGETS)}")
    loaded = load_model(model)
    values: dict[str, Any] = {}
    if to == "lammps":
        if loaded.has_internal_energy:
            raise InputError(
                f"{model}: its particles have internal energy, which the export to LAMMPS can't carry. "
                "Run it with `dpdtool simulate`."
            )
        start = start or _fitted_to(loaded, model)
        files, values = _for_lammps(loaded, start)
    else:
        files = _tables(loaded, to, model)
        if start is not None:
            warn("--start is ignored: only LAMMPS gets a configuration.")
    write_folder(output, files, [model, start])
    return Result({"output": os.fspath(output), "files": list(files), **values})


def _tables(model: Model, to: str, path: FilePath) -> dict[str, str]:
    files = csv_files(model) if to == "csv" else votca_files(model)
    if not files:
        raise InputError(f"{path}: it has no pair or bonded terms to tabulate. Export another model.")
    if model.has_internal_energy:
        warn("the tables leave out the particles' internal energy, heat conduction and chemistry.")
    if to == "votca" and model.has_frictions:
        warn("VOTCA has no frictions. They are written in its table format, but none of its tools uses them.")
    return files


def _fitted_to(model: Model, path: FilePath) -> str | None:
    names = [
        name
        for entry in model.provenance
        if isinstance(entry.get("inputs"), list)
        for name in entry["inputs"]
    ]
    for name in reversed([str(name) for name in names if str(name).endswith(".h5md")]):
        for candidate in (name, os.path.join(os.path.dirname(path), Path(name).name)):
            if os.path.isfile(candidate):
                note(f"starting from {candidate}, which the model was fitted to (--start).")
                return candidate
    warn("there is no --start, so in.lammps needs a data.lammps of your own (atom_style molecular).")
    return None


def _for_lammps(model: Model, start: FilePath | None) -> tuple[dict[str, str], dict[str, Any]]:
    topology = frame = None
    if start is None:
        _check_exclusions(model, None)
        neighbours = {}
    else:
        with open_trajectory(start) as trajectory:
            topology = _in_model_types(model, trajectory)
            frame = trajectory.read(slice(-1, None), ["velocities"])
            neighbours = _neighbours(model, trajectory, float(volume(frame.box[0])))

    frictions, rows, remarks = {}, [], []
    drag = dict.fromkeys(model.types, 0.0)  # on one site from all its neighbours, per direction
    for pair in model.pairs:
        if pair.friction is None:
            continue
        r, pairs, per_site = neighbours.get(pair.between) or _dilute_neighbours(
            model, pair, pair.friction.cutoff
        )
        fit = fit_power_law(pair.friction, r, pairs)
        frictions[pair.between] = DpdExt(
            fit.radial.amplitude, fit.shear.amplitude, fit.radial.exponent, fit.shear.exponent, fit.cutoff
        )
        radial, shear = pair.friction(r)
        for name, share in per_site.items():
            drag[name] += share * pairs @ (radial + 2 * shear) / 3
        rows.append(
            {
                "between": list(pair.between),
                "radial_misfit": fit.radial.misfit,
                "shear_misfit": fit.shear.misfit,
            }
        )
        if fit.radial.misfit or fit.shear.misfit:
            weights = "the start's pairs" if pair.between in neighbours else "pairs with Boltzmann weights"
            remarks.append(
                "LAMMPS has no tabulated friction, and can only approximate that of "
                f"{term_name(model, pair.between)}, by a power law. Over {weights} it keeps the sums, "
                f"and is off by {fit.radial.misfit:.1%} (radial) and {fit.shear.misfit:.1%} (shear) rms. "
                "Diffusion and viscosity may differ from dpdtool's."
            )
    for remark in remarks:
        warn(remark)
    timestep = _timestep(model, max(drag[name] / kind.mass for name, kind in model.types.items()))
    files = lammps_files(model, LammpsRun(frictions, timestep, topology, frame, remarks))
    return files, {"timestep": model.unit_system.quantity("time", timestep), "frictions": rows}


def _timestep(model: Model, damping_rate: float) -> float:
    limits = [default_timestep(model), _DAMPING_PER_STEP / damping_rate if damping_rate else None]
    return round_down(min((limit for limit in limits if limit), default=0.01))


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
    topology = replace(topology, type_names=tuple(names), types=types, masses=masses)
    for between in terms_by_type(topology, 2) if len(topology.bonds) else ():
        if between not in [canonical(bond.between) for bond in model.bonds]:
            raise InputError(
                f"{trajectory.name}: it has {'-'.join(between)} bonds, for which the model has no force. "
                "Add one under 'bonds'."
            )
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


# Distances, the pairs at each, and what turns those into neighbours of one site of each type.
Neighbours = tuple[Array, Array, dict[str, float]]


def _neighbours(model: Model, trajectory: Trajectory, size: float) -> dict[tuple[str, str], Neighbours]:
    cutoff = max((pair.friction.cutoff for pair in model.pairs if pair.friction), default=0)
    if not cutoff:
        return {}
    frames = slice(len(trajectory) // 2, None, max(1, len(trajectory) // (2 * _FRAMES_FOR_PAIRS)))
    found = pair_distribution(trajectory, cutoff, cutoff / _BINS, frames=frames)
    topology, shells = trajectory.topology, 4 * np.pi / 3 * np.diff(found.edges**3)
    counts = np.bincount(topology.types, minlength=len(topology.type_names))
    densities = dict(zip(topology.type_names, counts / size))
    neighbours = {}
    for a, b in (pair.between for pair in model.pairs):
        if (
            canonical((a, b)) in found.pairs
            and found.counts[:, found.pairs.index((min(a, b), max(a, b)))].any()
        ):
            neighbours[a, b] = found.r, found.g((a, b)) * shells, {a: densities[b], b: densities[a]}
    return neighbours


def _dilute_neighbours(model: Model, pair: Pair, cutoff: float) -> Neighbours:
    r = (np.arange(_BINS) + 0.5) * cutoff / _BINS
    energy = potential(r, pair.force(r)) if pair.force else np.zeros(_BINS)
    return r, r**2 * np.exp((energy.min() - energy) / model.thermal_energy), {}
