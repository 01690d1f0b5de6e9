"""What must be the same for a run to continue an earlier one."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.molecular.connectivity import acting_entries, paths
from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Run
from dpdtool.core.units import Array
from dpdtool.engine.run.plan import Plan
from dpdtool.formats.h5md.run_output import RunOutput
from dpdtool.formats.plain import plain
from dpdtool.formats.text import FilePath


def _start_details(plan: Plan) -> dict[str, Any]:
    """What the start is made from, since the bits of what is made differ between processors."""
    start = plan.start
    regions = [region.model_dump(exclude_defaults=True, mode="json") for region in start.regions or ()]
    return {
        "placement": next(name for name in ("random", "lattice", "regions", "file") if getattr(start, name)),
        "counts": [count for _, count in start.counts if count],
        "regions": [{key: value for key, value in region.items() if key != "random"} for region in regions],
        "replicate": start.replicate,
        "file": plan.origin.digest,
        "equilibration_steps": plan.stated_equilibration,
    }


def settings(plan: Plan, topology: Topology, start: Frames) -> dict[str, Any]:
    """Values that a file leaves at their defaults are left out, so that later releases may add keys."""
    model = plan.model.model_dump(exclude={"fit", "provenance"}, exclude_defaults=True, mode="json")
    last = plan.stages[-1]
    # The last stage may be made longer, unless its length sets a rate of compression or heating.
    stages = [
        *plan.stages[:-1],
        last if last.final_volume or last.final_temperature else replace(last, end=-1),
    ]
    return plain(
        {
            "model": model,
            "start": {
                "types": hashlib.sha256(topology.types.astype("<i8").tobytes()).hexdigest(),
                "box": [float(f"{length:.6g}") for length in start.box.ravel()],
            },
            "start_details": _start_details(plan),
            "surroundings": [stage.stated_surroundings for stage in stages if stage.stated_surroundings],
            "timestep": plan.timestep,
            "friction_every": plan.friction_every,
            "slow_forces": plan.slow_forces and plan.slow_forces.model_dump(),
            "seed": plan.seed,
            "stages": [
                {
                    key: value.model_dump(exclude_defaults=True) if key in ("heat", "tension") else value
                    for key, value in vars(stage).items()
                    if value is not None and key not in ("name", "surroundings")
                }
                | stage.stated_surroundings
                for stage in stages
            ],
            "frames_every": plan.frames_every,
            "observables_every": plan.observables_every,
            "burst": plan.burst and plan.burst.model_dump(),
            "chemical_potentials": plan.chemical_potentials,
        }
    )


def with_saved_defaults(run: Run, saved: Mapping[str, Any]) -> Run:
    """Defaults follow the length of a run, and must not change when it is extended."""
    output = {
        name: getattr(run.output, name) or saved[name] for name in ("frames_every", "observables_every")
    }
    dynamics = {
        "timestep": run.dynamics.timestep or saved["timestep"],
        # An earlier release swept the frictions in every step.
        "friction_every": run.dynamics.friction_every or saved.get("friction_every", 1),
    }
    return run.model_copy(
        update={
            "output": run.output.model_copy(update=output),
            "dynamics": run.dynamics.model_copy(update=dynamics),
        }
    )


def _terms(model: Model, topology: Topology) -> dict[Any, bytes]:
    """The bonds, and the sites that each entry acts on, whatever the order in which they were listed."""
    groups: dict[Any, Array] = {entry.key: rows for entry, rows in acting_entries(model, topology)}
    groups["bonds"] = paths(topology, 2)
    for key, rows in groups.items():
        rows = np.where(rows[:, :1] < rows[:, -1:], rows, rows[:, ::-1]).astype(np.int64)
        groups[key] = rows[np.lexsort(rows.T)]
    return {key: rows.tobytes() for key, rows in groups.items()}


def check_same_terms(path: FilePath, model: Model, topology: Topology) -> None:
    if _terms(model, RunOutput.saved_topology(path)) != _terms(model, topology):
        raise InputError(
            f"{path}: it can't be resumed, as the start's bonds, angles or dihedrals changed since it was "
            "started. Change them back, or leave out --resume to start afresh."
        )


def _changes(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> Iterator[str]:
    """Only in what was saved, which an earlier release had less of."""
    for name, value in {"slow_forces": None, **saved}.items():
        if name != "start_details" and wanted[name] != value:
            name = "shear rate, body force, field, walls or frozen types" if name == "surroundings" else name
            yield name.replace("_", " ")
    for name, value in saved.get("start_details", {}).items():
        if wanted["start_details"][name] != value:
            yield f"start (its {name})"


def check_resumable(
    path: FilePath, saved: Mapping[str, Any], wanted: Mapping[str, Any], step: int, steps: int
) -> None:
    if changed := next(_changes(saved, wanted), None):
        raise InputError(
            f"{path}: it can't be resumed, as the {changed} changed since it was started. "
            "Change that back, or leave out --resume to start afresh."
        )
    if step > steps:
        raise InputError(
            f"{path}: it has run {step} steps already, more than the {steps} asked for. Ask for more."
        )
