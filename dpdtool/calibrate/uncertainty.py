"""How far a model's D and η may be from the true liquid's, and what run would halve that."""

import math
from typing import Any

from dpdtool.analysis.transport.plateau import duration_for
from dpdtool.calibrate.history import Iteration
from dpdtool.calibrate.references import TRANSPORT, Targets
from dpdtool.calibrate.targets import Role
from dpdtool.calibrate.verdict import STANDARD_ERRORS, TOLERANCES
from dpdtool.core.messages import warn
from dpdtool.core.units import round_down

_WAVES_TO_SHEAR = 0.08  # how far η is from what the box's waves say, between a liquid and its model
_TAIL_OF_STRESS = 2  # η is an integral over the slowest relaxation, of which D feels only the start
_SETTLINGS_PER_ESCAPE = 6  # of the stress, while a molecule leaves its neighbours
_ESCAPES_NEEDED = 10  # for the MSD to show its plateau
_OF_THE_TAIL = 0.25  # the share of a model's fall in D, past the last lag, that the liquid may not have
_CHAINS_TO_SHEAR = 0.15  # for the part of a melt's η that its currents and its D leave open
_HALVING = 16  # a plateau's error falls as the fourth root of a run's length


def _of_chains(targets: Targets, done: Iteration, name: str) -> tuple[float, float, float]:
    """D goes on falling after the last lag, and η is mostly Rouse's, which is proportional to 1/D."""
    moved, (value, error) = targets["displacements"], done.values[targets[name].label]
    mismatch, _, noise = moved.last_mismatch(done.values)
    running = math.exp(done.values[moved.label].value[0][-1]) / (2 * moved.lags[-1])
    tail = _OF_THE_TAIL * math.log(
        running / max(done.values[targets["diffusion"].label].value, running / 100)
    )
    known = math.hypot(noise, tail, *[_CHAINS_TO_SHEAR] * (name == "viscosity"))
    needed = max(4 * moved.duration, _ESCAPES_NEEDED * targets["vacf"].close.escape_time)
    return known, math.hypot(mismatch, error / value), needed


def _shares(targets: Targets, done: Iteration, name: str) -> tuple[float, float, float]:
    """The relative errors that are the reference's and the model's own, and the run that halves the first."""
    target, vacf = targets[name], targets["vacf"]
    if target.role is Role.MATCHED:
        checks = target.checks(done.values).values()
        worst = max(checks, key=lambda one: math.hypot(one.target_error, one.mismatch, one.error))
        needed = _HALVING * target.duration
        if name == "diffusion" and target.source == "trajectory":  # its lags are too short for that rule
            needed = max(4 * target.duration, _ESCAPES_NEEDED * vacf.close.escape_time)
        return worst.target_error, math.hypot(worst.mismatch, worst.error), needed
    if "displacements" in targets:
        return _of_chains(targets, done, name)
    own = done.checks[vacf.state.label("currents")]
    error = math.hypot(own.target_error, _WAVES_TO_SHEAR, _TAIL_OF_STRESS * vacf.tail)
    needed = duration_for(error / 2, vacf.close.escape_time / _SETTLINGS_PER_ESCAPE, channels=5)
    return error, math.hypot(own.mismatch, own.error), max(needed, 4 * vacf.close.duration)


def uncertainty(name: str, targets: Targets, done: Iteration) -> dict[str, Any]:
    """The keys `uncertainty` and `needed_time`. It warns of the run `name` if that leaves too much open."""
    units, found, times, rough = targets["vacf"].state.units, dict[str, Any](), dict[str, Any](), []
    for kind in TRANSPORT:
        known, own, needed = _shares(targets, done, kind)
        found[kind] = units.quantity("number", math.hypot(known, own))
        # No longer run halves what is mostly the model's own miss.
        times[kind] = units.quantity("time", round_down(1.5 * needed)) if known > own else None
        rough += [times[kind].value] if times[kind] and known > STANDARD_ERRORS * TOLERANCES[kind] else []
    if rough:
        warn(
            f"{name}: it is too short for this liquid, however well the model matches it. D is uncertain by "
            f"{found['diffusion'].value:.0%}, and the viscosity by {found['viscosity'].value:.0%}. Give a "
            f"run of {units.text('time', max(rough))} or more, which may have sparse frames, as --reference; "
            "or give --diffusion and --viscosity."
        )
    needed_time = units.quantity("time", max(rough)) if rough else None
    return {"needed_time": needed_time, "uncertainty": {**found, "halved_by": times}}
