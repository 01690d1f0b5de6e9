"""The judgement of a model whose structure, pressure and memory have all been fitted."""

from typing import Any

import numpy as np

from dpdtool.core.messages import warn
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Quantity
from dpdtool.refine.memory.loop import MemoryFit
from dpdtool.refine.memory.summary import missed, summarise

_WORTH_A_TRIM = 0.5  # of the pressure's tolerance


def _pressure_miss(model: Model, value: float) -> tuple[float, float]:
    """How far a pressure is from the target of the model's refinement, and the tolerance."""
    record = model.fit["refine"]
    if "pressure" not in record["targets"]:
        return 0.0, np.inf
    return value - record["targets"]["pressure"]["value"], record["tolerances"]["pressure"]["value"]


def to_trim(model: Model) -> str | None:
    """What `refine` should match again, now that the memory's runs and steps have been longer than its own.

    A structure that is right is only held: short runs would steer it by their noise.
    """
    memory, refined = model.fit["memory"], model.fit["refine"]
    miss, tolerance = _pressure_miss(model, memory["pressure"]["value"])
    rdf = memory["rdf_rms"]["value"] - (memory["rdf_rms"]["error"] or 0)
    if rdf > max(refined["tolerances"]["rdf"]["value"], refined["rdf_rms"]["value"]):
        return "rdf,pressure" if np.isfinite(tolerance) else "rdf"
    return "pressure" if abs(miss) > _WORTH_A_TRIM * tolerance else None


def with_trimmed_forces(model: Model, trimmed: Model) -> Model:
    """What was fitted stays listed, whether or not the trim matched it again."""
    refined = {**trimmed.fit["refine"], "fitted": model.fit["refine"]["fitted"]}
    provenance = [*model.provenance, *(one for one in trimmed.provenance if one not in model.provenance)]
    kept = {"memory": model.memory, "fit": {**model.fit, "refine": refined}, "provenance": provenance}
    return trimmed.model_copy(update=kept)


def judge_finished(fit: MemoryFit, model: Model, timestep: float) -> dict[str, Any]:
    """From a run that no stage has seen."""
    attempt, refined, units = fit.check(model, timestep), model.fit["refine"], model.unit_system
    structure = fit.distribution_checks(attempt)
    values, misses = summarise(fit, attempt, structure), missed(attempt.checks)
    miss, tolerance = _pressure_miss(model, values["pressure"].value)
    if abs(miss) > tolerance + 2 * (values["pressure"].error or 0):
        misses.append(f"pressure by {units.text('pressure', float(f'{miss:.3g}'))} (tolerance {tolerance:g})")
    for label, check in structure.items():
        if check.mismatch > check.tolerance:
            misses.append(f"{label} {check.mismatch:.3f} (tolerance {check.tolerance:.3f})")
    if misses:
        warn(f"The finished model is written, but in its last run it misses {', '.join(misses)}.")
    fitted = [*refined["fitted"], *values["fitted"]]
    # Only the fit itself has seen how slow the memory is.
    if needed := model.fit["memory"].get("needed_time"):
        values["needed_time"] = Quantity(**needed)
    return values | {
        "converged": not misses,
        "iterations": refined["iterations"] + model.fit["memory"]["iterations"],
        "fitted": fitted,
        "predicted": [name for name in ("pressure", *values["predicted"]) if name not in fitted],
    }
