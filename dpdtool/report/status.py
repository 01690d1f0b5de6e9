"""Whether a model's property is a prediction, from the records that its fits left."""

from collections.abc import Mapping
from typing import Any

from dpdtool.core.units import Quantity
from dpdtool.report.entries import Entry

PREDICTED, FITTED, SET, THROUGH_CURRENTS = "predicted", "fitted", "set", "fitted only through the currents"
_DYNAMICS = {"vacf", "currents", "diffusion", "diffusion of a component", "viscosity", "relaxation"}


def _records(entry: Entry) -> dict[str, Mapping[str, Any]]:
    fits = entry.model.fit if entry.model else {}
    return {name: one for name, one in fits.items() if isinstance(one, Mapping)}


def _targets(record: Mapping[str, Any]) -> set[str]:
    return set(map(str, record["fitted"])) if isinstance(record.get("fitted"), list) else set()


def _fitted(entry: Entry) -> set[str]:
    records = _records(entry) if entry.is_in_fitted_state else {}
    fitted = _targets(records.get("refine", {}))
    if "memory" in records:  # it replaces the frictions that were refined
        fitted = fitted - _DYNAMICS | _targets(records["memory"])
    if "vacf" in fitted:  # D is its integral, for each type
        fitted |= {"diffusion", "diffusion of a component"}
    if "displacements" in fitted:  # of the centres, and of the slowest mode
        fitted |= {"diffusion", "diffusion of a component", "relaxation"}
    if records.get("forces", {}).get("pressure_constrained"):
        fitted.add("pressure")
    return fitted


def status_of(entry: Entry, target: str) -> str | None:
    """`target` is what the model must have been fitted to for the property to be no prediction."""
    if entry.model is None or entry.stage is None or target == "input":
        return None
    fitted, ensemble = _fitted(entry), entry.stage["ensemble"]
    imposed = set() if entry.stage.get("constant_energy") else {"temperature"}
    imposed.add("pressure" if ensemble == "npt" else "density")
    imposed |= {"tension"} if entry.stage.get("tension") else set()
    if ensemble == "npt" and "pressure" in fitted:  # the equation of state then shows in the density
        fitted.add("density")
    if ensemble == "nve":  # which switches off the frictions that were fitted
        fitted -= _DYNAMICS
    if target in imposed:
        return SET
    if target == "temperature":
        return None  # where a run without a thermostat was started
    if target in fitted or (target == "viscosity of currents" and fitted & {"currents", "viscosity"}):
        return FITTED
    return THROUGH_CURRENTS if target == "viscosity" and "currents" in fitted else PREDICTED


def skips_vibrations(entry: Entry) -> bool:
    return "displacements" in _targets(_records(entry).get("memory", {}))


def too_rare(entry: Entry) -> list[str]:
    """The terms, as in "pair A-B", that the fit of the model's structure had too few samples of."""
    records = _records(entry)
    listed = records.get("refine", records.get("memory", {})).get("too_rare")
    return list(map(str, listed)) if isinstance(listed, list) else []


def _last_of_motion(entry: Entry) -> Mapping[str, Any]:
    """The check of `fit` comes after its memory, unless it is from a release that didn't repeat all keys."""
    last = {**_records(entry).get("memory", {}), **_records(entry).get("fit", {})}
    states = [one for one in last.get("states") or () if isinstance(one, Mapping)]
    # A prediction is as uncertain as the worst of the states that it comes from.
    return max(states, key=_doubt, default=last)


def _doubt(state: Mapping[str, Any]) -> tuple[bool, float]:
    try:
        return bool(state["needed_time"]), float(state["uncertainty"]["diffusion"]["value"])
    except (KeyError, TypeError, ValueError):
        return False, 0.0


def was_fitted_to_too_little(entry: Entry) -> bool:
    return bool(_last_of_motion(entry).get("needed_time"))


def uncertainty_of(entry: Entry) -> dict[str, Any]:
    """Empty if it is not recorded, or not as a fit writes it."""
    try:
        found, names = _last_of_motion(entry)["uncertainty"], ("diffusion", "viscosity")
        times = {name: found["halved_by"][name] and Quantity(**found["halved_by"][name]) for name in names}
        return {name: Quantity(float(found[name]["value"]), None, "") for name in names} | {
            "halved_by": times
        }
    except (KeyError, TypeError, ValueError):
        return {}


def unconverged_fits(entry: Entry) -> list[str]:
    return [name for name, record in _records(entry).items() if record.get("converged") is False]
