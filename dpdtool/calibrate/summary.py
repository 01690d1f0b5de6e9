"""A calibration as its user sees it: a row for each iteration, the record in the model, and its misses."""

import math
from collections.abc import Mapping
from typing import Any

from dpdtool.calibrate.history import Iteration
from dpdtool.calibrate.loop import Calibration
from dpdtool.calibrate.references import PROPERTIES, Targets
from dpdtool.calibrate.states import State
from dpdtool.calibrate.targets import Role
from dpdtool.calibrate.verdict import CURVES, Check

_WIDTH = 16
_NO_SCALARS = (*CURVES, "temperature", "displacements", "heating")


def _worst(checks: Mapping[str, Check]) -> dict[str, str]:
    """The label that is furthest off, for each kind of check."""
    kinds = {check.kind: [n for n in checks if checks[n].kind == check.kind] for check in checks.values()}
    return {kind: max(labels, key=lambda label: checks[label].size) for kind, labels in kinds.items()}


def _named_worst(checks: Mapping[str, Check]) -> str:
    kinds = [check.kind for check in checks.values()]
    several = [label for kind, label in _worst(checks).items() if kinds.count(kind) > 1]
    return f"  worst: {', '.join(several)}" if several else ""


def table_rows(calibration: Calibration, number: int) -> list[str]:
    """Each cell is the model's value less the target. New columns bring a heading."""
    *earlier, done = calibration.progress.history[:number]
    worst = {kind: done.checks[label] for kind, label in _worst(done.checks).items()}
    step = calibration.first_model.unit_system.text("time", done.timestep)
    rows = [
        (
            f"{number:>2}  {done.change:<18}{step:>10}{sum(done.steps.values()):>10}",
            [one.text() for one in worst.values()] or ["blew up"],
        )
    ]
    if worst and list(worst) != next((list(_worst(one.checks)) for one in earlier[::-1] if one.checks), None):
        head = f"{'#':>2}  {'change':<18}{'time step':>10}{'steps':>10}"
        rows[:0] = (head, list(worst)), ("    (tolerance)", [one.tolerance_text() for one in worst.values()])
    lines = [f"{left:<42}" + "".join(f"{cell:>{_WIDTH}}" for cell in cells) for left, cells in rows]
    return [*lines[:-1], lines[-1] + _named_worst(done.checks)]


def in_one_line(checks: Mapping[str, Check]) -> str:
    cells = (f"{kind} {checks[label].text()}" for kind, label in _worst(checks).items())
    return ", ".join(cells) + _named_worst(checks)


def misses(checks: Mapping[str, Check], unmeasured: list[str]) -> str:
    """What keeps a model from having converged."""
    failing = {label: check for label, check in checks.items() if check.is_outside or not check.is_sharp}
    texts = [
        f"{label} {check.text()} ({'too noisy for its ' * (not check.is_outside)}tolerance "
        f"{check.tolerance_text()})"
        for label, check in ((label, failing[label]) for label in _worst(failing).values())
    ]
    texts += [f"{label} (not yet measured)" for label in unmeasured]
    return f"it misses {', '.join(texts)}" if texts else "no full run has confirmed it"


def _record(
    calibration: Calibration, done: Iteration, state: State, fitted: list[str], predictable: tuple[str, ...]
) -> dict[str, Any]:
    """The values are the measured ones of the model that is written."""
    units, targets = state.units, [one for one in calibration.targets if state.owns(one.state)]
    values: dict[str, Any] = {
        "converged": calibration.has_converged(done),
        "iterations": len(calibration.progress.history),
        "fitted": fitted,
        "predicted": [name for name in predictable if name not in fitted],
        "timestep": units.quantity("time", done.timestep),
    }
    for target in targets:
        values |= target.record(done.values) if target.label in done.values else {}
    for family in calibration.families:
        values |= family.record(done.points[family.name])
    scalars = [one for one in targets if one.role is Role.MATCHED and one.name not in _NO_SCALARS]
    values["targets"] = {
        state.unlabelled(label): units.quantity(one.name, *wanted)
        for one in scalars
        for label, wanted in one.wanted_by_label.items()
    }
    return values | {"target_sources": {one.name: one.source for one in scalars}}


def joined(records: Mapping[State, dict[str, Any]]) -> dict[str, Any]:
    """The first state's keys, and with several of them `states`."""
    first = next(iter(records.values()))
    if len(records) == 1:
        return first
    states = [{**described(state), **own} for state, own in records.items()]
    first = {key: value for key, value in first.items() if key not in ("differences", "outside", "run")}
    return first | {"converged": all(one["converged"] for one in states), "states": states}


def described(state: State) -> dict[str, Any]:
    (temperature, density, fractions), quantity = state.conditions, state.units.quantity
    conditions = {
        "temperature": quantity("temperature", temperature),
        "density": quantity("density", density),
    }
    return {"name": state.name, "conditions": {**conditions, "composition": fractions}}


def differences(checks: Mapping[str, Check], state: State) -> dict[str, Any]:
    """For each kind of check, the one that is furthest off, with the errors of both sides."""
    worst = {kind: checks[label] for kind, label in _worst(checks).items()}
    return {
        "differences": {
            kind: state.units.quantity(
                "pressure" if kind == "pressure" else "number",
                one.mismatch,
                math.hypot(one.error, one.target_error),
            )
            for kind, one in worst.items()
        },
        "outside": list(dict.fromkeys(one.kind for one in checks.values() if one.is_outside)),
    }


def refinement_record(calibration: Calibration, done: Iteration) -> dict[str, Any]:
    states = dict.fromkeys(one.state for one in calibration.targets if one.name == "rdf")
    states = states or {calibration.targets[0].state: None}
    values = joined({state: _refinement_record(calibration, done, state) for state in states})
    bridges = [one.state for one in calibration.targets if one.name == "miscibility"]
    return values | ({"bridges": [_bridge_record(calibration, done, s) for s in bridges]} if bridges else {})


def _bridge_record(calibration: Calibration, done: Iteration, state: State) -> dict[str, Any]:
    values, checks = described(state), dict[str, Check]()
    for target in (one for one in calibration.targets if one.state is state and one.label in done.values):
        values |= target.record(done.values)
        checks |= target.checks(done.values)
    return values | differences(checks, state)


def _refinement_record(calibration: Calibration, done: Iteration, state: State) -> dict[str, Any]:
    targets = [one for one in calibration.targets if state.owns(one.state)]
    matched = [one for one in targets if one.role is Role.MATCHED and one.name != "temperature"]
    fitted, quantity, history = [one.name for one in matched], state.units.quantity, list[dict[str, Any]]()
    values = _record(calibration, done, state, fitted, (*PROPERTIES, "survival", "vacf", "spectrum"))
    for one in calibration.progress.history:
        found = [target.record(one.values) for target in targets if target.label in one.values]
        scalars = {
            key: value for own in found for key, value in own.items() if not isinstance(value, dict | list)
        }
        history.append({"change": one.change, "steps": sum(one.steps.values()), **scalars})
    return values | {
        "target_sources": {one.name: one.source for one in matched},
        "tolerances": {
            one.name: quantity(one.name if one.name == "pressure" else "number", one.tolerance)
            for one in matched
        },
        "history": history,
    }


def memory_record(calibration: Calibration, done: Iteration, targets: Targets) -> dict[str, Any]:
    """`targets` are those of one state, by their names."""
    fitted = ["vacf", "currents", "diffusion", *["viscosity"] * (targets["viscosity"].role is Role.MATCHED)]
    diffusion, moved = targets["diffusion"], targets.get("displacements")
    fitted = ["displacements", *fitted[1:]] if moved else fitted
    predictable = "viscosity", "survival", *targets.keys() & {"conductivity"}
    fitted += [name for name in predictable[2:] if targets[name].role is Role.MATCHED]
    values = _record(calibration, done, diffusion.state, fitted, predictable)
    if moved and diffusion.role is not Role.MATCHED:
        # The liquid's D, if its centres go on from the last lag as the model's do.
        (mismatch, _, noise), own = moved.last_mismatch(done.values), done.values[diffusion.label].value
        implied = own * math.exp(-mismatch)
        values["targets"]["diffusion"] = moved.state.units.quantity("diffusion", implied, implied * noise)
        values["target_sources"]["diffusion"] = moved.source
    if len(kinds := targets["vacf"].close.channels.kinds) > 1:
        each = {kind: done.values[diffusion.label_of(kind)] for kind in kinds}
        values["diffusion_by_component"] = {
            kind: diffusion.state.units.quantity("diffusion", *one) for kind, one in each.items()
        }
    return values
