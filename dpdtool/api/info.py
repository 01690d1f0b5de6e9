"""What a trajectory, a model or a run file holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpdtool.api.common.model_parts import keys_beyond, other_keys, other_terms
from dpdtool.api.common.validity import valid_for
from dpdtool.api.common.wrappers import with_messages
from dpdtool.api.fits.records import inherit_warnings
from dpdtool.api.models import ModelSource, as_file
from dpdtool.api.runs.run_file import load_run
from dpdtool.core.advice import recorded_warnings
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.messages import warn
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Conditions, Run
from dpdtool.core.stages import stage_setting, stages_covered, stated_temperature
from dpdtool.core.temperature import follows_temperature
from dpdtool.formats.h5md.reader import is_hdf5, open_trajectory
from dpdtool.formats.model_file import is_run_file, model_from_document
from dpdtool.formats.text import FilePath, open_input
from dpdtool.formats.yaml_io import load_yaml

_MOST_STRETCHES = 10


@with_messages
def info(path: ModelSource) -> Result:
    """Describe a file. `frames`, `particles` and `temperature` are always there, as None if it has none.

    Args:
        path: A trajectory, a model or a run file. A model or an open trajectory will do too.
    """
    path = as_file(path)
    if is_hdf5(path) or not str(path).lower().endswith((".yaml", ".yml")) and _is_binary(path):
        with open_trajectory(path) as trajectory:
            return Result(_trajectory(trajectory))
    document = load_yaml(path)
    if not is_run_file(document):
        model = model_from_document(document)
        inherit_warnings(path, model)
        return Result({"kind": "model", "frames": None, "particles": None, **_model(model)})
    run = load_run(path)
    inherit_warnings(f"the model of {path}", run.model)
    return Result(_run(run))


def _is_binary(path: FilePath) -> bool:
    with open_input(path) as file:
        return b"\0\0" in file.read(1024)


def _history(provenance: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [{"version": entry.get("version"), "command": entry.get("command")} for entry in provenance]


def _trajectory(trajectory: Trajectory) -> dict[str, Any]:
    topology, times, metadata = trajectory.topology, trajectory.times, trajectory.metadata
    quantity = trajectory.units.quantity
    for text in recorded_warnings(metadata):
        warn(f"when {trajectory.name} was made: {text}")
    box = trajectory.read(slice(-1, None)).box[0]
    stretches = [times[segment] for segment in trajectory.segments]
    if len(stretches) > _MOST_STRETCHES:
        warn(f"{trajectory.name} has {len(stretches)} even stretches; only the first are shown.")
    temperature, measured = stated_temperature(trajectory), trajectory.observables.get("temperature")
    return {
        "kind": "trajectory",
        "origin": metadata.get("origin"),
        "finished": metadata.get("finished", True),
        "units": trajectory.units.name,
        "frames": len(trajectory),
        "particles": len(topology),
        "molecules": len(np.unique(topology.molecules)),
        "bonds": len(topology.bonds),
        "types": dict(
            zip(topology.type_names, np.bincount(topology.types, minlength=len(topology.type_names)).tolist())
        ),
        "temperature": None if temperature is None else quantity("temperature", temperature),
        "last_temperature": None if measured is None else quantity("temperature", measured.values[-1]),
        "last_density": quantity("density", topology.masses.sum() / volume(box)),
        "last_box": [quantity("length", edge) for edge in np.linalg.norm(box, axis=1)],
        "triclinic": bool(np.tril(box, -1).any()),
        "begin": quantity("time", times[0]),
        "end": quantity("time", times[-1]),
        "sampling": [
            {
                "begin": quantity("time", stretch[0]),
                "end": quantity("time", stretch[-1]),
                "interval": quantity("time", np.ptp(stretch) / (len(stretch) - 1)),
                "frames": len(stretch),
            }
            for stretch in stretches[:_MOST_STRETCHES]
        ],
        "stages": [_recorded_stage(trajectory, stage) for stage in stages_covered(trajectory)],
        "facts": _facts(metadata.get("facts", {})),
        "fields": sorted(trajectory.fields),
        "observables": {name: len(series.time) for name, series in trajectory.observables.items()},
        "made_by": _history(metadata.get("provenance", ())),
    }


def _recorded_stage(trajectory: Trajectory, stage: dict[str, Any]) -> dict[str, Any]:
    quantity = trajectory.units.quantity
    settings = {name: stage_setting(trajectory, stage, name) for name in ("temperature", "pressure")}
    ramp = {key: quantity("temperature", stage[key]) for key in ["final_temperature"] if key in stage}
    return {
        "name": stage.get("name"),
        "ensemble": stage.get("ensemble"),
        "begin": quantity("time", stage["begin"]),
        "end": quantity("time", stage["end"]),
        **{name: quantity(name, value) for name, value in settings.items() if value is not None},
        **ramp,
        **({"tension": stage["tension"]} if "tension" in stage else {}),
        **stage.get("surroundings", {}),
    }


def _facts(recorded: Mapping[str, Any]) -> dict[str, Any]:
    """Also those that only a later release knows. Frozen sites are counted, as they may be very many."""
    return {name: len(value) if name == "frozen_sites" else value for name, value in recorded.items()}


def _model(model: Model) -> dict[str, Any]:
    quantity = model.unit_system.quantity
    terms = [
        {
            "term": f"pair {role}",
            "between": list(pair.between),
            "form": form.form,
            "cutoff": quantity("length", form.cutoff),
        }
        for pair in model.pairs
        for role in ("force", "friction", "conduction", "exchange")
        if (form := getattr(pair, role))
    ]
    terms += [
        {
            "term": "mixing",
            "between": list(one.between),
            "form": "table",
            "cutoff": quantity("length", one.force.cutoff),
        }
        for one in model.mixing
    ]
    terms += [
        {
            "term": "local density",
            "between": [entry.around, *entry.of],
            "form": entry.energy.form,
            "cutoff": quantity("length", entry.cutoff),
        }
        for entry in model.local_densities
    ]
    terms += [
        {
            "term": "memory",
            "between": [mode.type],
            "form": mode.acts_on,
            "cutoff": quantity("length", memory.cutoff),
        }
        for memory in filter(None, [model.memory])
        for mode in {(mode.type, mode.acts_on): mode for mode in memory.modes}.values()
    ]
    terms += [
        {"term": name, "between": [], "form": None, "cutoff": quantity("length", reach) if reach else None}
        for name, reach in other_terms(model).items()
    ]
    kinded = [*model.bonds, *model.angles, *model.dihedrals]
    terms += [
        {"term": section[:-1], "between": list(term.between), "form": term.force.form, "cutoff": None}
        | ({"fades": getattr(term, "fades", None)} if any(one.fades for one in model.dihedrals) else {})
        | ({"kind": term.kind} if any(entry.kind for entry in kinded) else {})
        for section in ("bonds", "angles", "dihedrals")
        for term in getattr(model, section)
    ]
    return {
        "units": model.units,
        "temperature": quantity("temperature", model.temperature),
        "follows": ["temperature"] * follows_temperature(model)
        + ["composition"] * bool(model.mixing or (model.memory and model.memory.follows_neighbours)),
        "masses": {name: quantity("mass", kind.mass) for name, kind in model.types.items()},
        "charges": {
            name: quantity("charge", kind.charge) for name, kind in model.types.items() if kind.charge
        },
        "electrostatics": model.electrostatics and model.electrostatics.model_dump(exclude_none=True),
        "terms": terms,
        "exclusions": model.exclusions,
        "internal_energy": model.has_internal_energy,
        "heat_capacities": {
            name: quantity("heat_capacity", kind.heat_capacity)
            for name, kind in model.types.items()
            if kind.heat_capacity
        },
        "equation_of_state": model.equation_of_state and model.equation_of_state.form,
        "species": list(model.species),
        "reactions": [reaction.equation for reaction in model.reactions],
        "valid_for": valid_for(model),
        "other_keys": other_keys(model),
        "made_by": _history(model.provenance),
    }


def _run(run: Run) -> dict[str, Any]:
    quantity, start = run.model.unit_system.quantity, run.start
    sites = sum(
        count * (len(run.molecules[name].site_types) if name in run.molecules else 1)
        for name, count in start.counts
    )
    temperature = run.dynamics.temperature or run.model.temperature
    shown = {"name", "ensemble", "steps", "time", "temperature", "timestep"}
    others = keys_beyond(run, {"units", "model", "molecules", "start", "dynamics", "stages", "output"})
    others |= keys_beyond(start, {"file", "random", "regions", "lattice"}, "start.")
    others |= keys_beyond(run.dynamics, shown, "dynamics.")
    for number, stage in enumerate(run.stages):
        others |= keys_beyond(stage, shown, f"stages.{number}.")
    others |= keys_beyond(run.output, set(), "output.")
    planned: list[Conditions] = [*run.stages] or [run.dynamics]
    stages = [
        {
            "name": getattr(stage, "name", None),
            "ensemble": stage.ensemble or run.dynamics.ensemble,
            "steps": stage.steps,
            "time": stage.time and quantity("time", stage.time),
            "temperature": quantity("temperature", stage.temperature or temperature),
        }
        for stage in planned
    ]
    return {
        "kind": "run",
        "frames": None,
        "particles": sites * int(np.prod(start.replicate, dtype=object)) or None,
        "temperature": quantity("temperature", temperature),
        "start": start.file or ("random" if start.random else "regions" if start.regions else "lattice"),
        "timestep": run.dynamics.timestep and quantity("time", run.dynamics.timestep),
        "stages": stages,
        "other_keys": others,
        "model": _model(run.model),
    }
