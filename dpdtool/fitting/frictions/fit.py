"""Radial and shear frictions from time correlations (Izvekov and Rice, eqs. 13 to 17)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Topology, Trajectory
from dpdtool.core.geometry.box import check_cutoff
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import note, warn
from dpdtool.core.premises import Premise, Premises, Refuse, Warn
from dpdtool.core.results import Curves, column
from dpdtool.core.schemas.forms import FrictionTable
from dpdtool.core.schemas.model import Model, Pair, canonical
from dpdtool.core.stages import stated_temperature
from dpdtool.core.units import Array, Units
from dpdtool.fitting.conservative import ConservativeForces
from dpdtool.fitting.defaults import default_cutoff, knot_spacing, sample_boxes, site_distance
from dpdtool.fitting.forces.layout import type_pairs
from dpdtool.fitting.frictions import windows
from dpdtool.fitting.frictions.correlations import correlate
from dpdtool.fitting.frictions.diagnostics import (
    Plateau,
    compare_residual_force,
    estimate,
    noise_time,
    residual_force_squared,
)
from dpdtool.fitting.frictions.kernels import Hats
from dpdtool.fitting.frictions.lags import Lags, choose_lags
from dpdtool.fitting.frictions.solution import FrictionSolver, equations, first_usable_lag, friction_integrals
from dpdtool.fitting.frictions.survey import Survey, survey
from dpdtool.fitting.frictions.variants import VARIANTS, first_shell, gaussian_filter
from dpdtool.fitting.outcome import Fit, rounded

ESTIMATORS = ("integrated", "instant")
# In site distances. Molecules rub on their first shell; further out the fit finds lobes of both signs, and
# keeping only the positive ones makes the liquid too viscous. The frictions of a DPD fluid may reach further.
MOLECULAR_CUTOFF, DPD_CUTOFF = 1.5, 1.8
KNOTS_PER_SITE_DISTANCE = 8
NOTABLE_ERROR = 0.15
NOTABLE_DRIFT = 0.25
NOTABLE_CLIPPING = 0.25
DIRECTIONS = np.array([1, 2]) / 3  # one is radial and two are transverse

_NO_FRICTION = Refuse("its sites' motion doesn't show the frictions of a free liquid at rest")
PREMISES: Premises = {
    **dict.fromkeys((Premise.AT_REST, Premise.PERIODIC, Premise.NOTHING_FROZEN), _NO_FRICTION),
    Premise.NO_OUTSIDE_FORCE: Warn("what that force does is fitted as friction"),
    Premise.MOMENTUM_CONSERVED: Warn(
        "its drag is fitted as the liquid's friction, and the model is too slow"
    ),
    Premise.ONE_TEMPERATURE: Warn("the frictions are means over unlike states"),
    Premise.WHOLE_FORCES: Warn(
        "the frictions, which are fitted to what the model leaves of its forces, are wrong"
    ),
    Premise.EVEN_FRAMES: Refuse("no friction can be fitted"),
    Premise.UNIFORM: Warn("the frictions are means over unlike regions"),
}


@dataclass(frozen=True)
class FrictionOptions:
    """None leaves a choice to the data."""

    cutoff: float | None = None
    spacing: float | None = None
    estimator: str | None = None
    window: tuple[float, float] | None = None
    variant: str = "full"
    threads: int | None = None


def match_frictions(
    trajectory: Trajectory,
    model: Model,
    model_name: str,
    options: FrictionOptions,
    evaluator: Callable[[Model, Topology], ConservativeForces],
    has_memory: bool = False,
) -> Fit:
    """`has_memory` says that the trajectory is a run of a model with memory."""
    simulated = trajectory.metadata.get("origin") == "simulated"
    trajectory.require(["velocities"] if simulated else ["velocities", "forces"], "a friction fit")
    _check_model(trajectory, model, model_name)
    topology, units, variant = trajectory.topology, trajectory.units, VARIANTS[options.variant]
    pairs, conservative = type_pairs(topology), evaluator(model, topology)
    check_cutoff(
        conservative.cutoff,
        sample_boxes(trajectory),
        units,
        f"Fit the forces of {model_name} with a shorter --cutoff.",
    )
    seen = survey(trajectory, conservative, partial(_cutoff, trajectory, conservative, options), has_memory)
    cutoff, distance = seen.cutoff, site_distance(sample_boxes(trajectory), len(topology))
    spacing = knot_spacing(trajectory, options.spacing, distance / KNOTS_PER_SITE_DISTANCE, cutoff)
    hats, lags = _hats(trajectory, seen, cutoff, spacing), choose_lags(trajectory, seen, options.window)
    estimator = options.estimator or ("instant" if seen.is_markovian or variant.from_paper else "integrated")
    _announce(seen, lags, units)
    if model.has_frictions:
        note(f"The frictions of {model_name} are replaced{', and so is its memory' * bool(model.memory)}.")
    if has_memory:
        warn(
            f"{trajectory.name}: its frictions have memory, so frictions without any match its motion only "
            "at long times. Use fit-memory to match the rest."
        )

    correlations = correlate(trajectory, conservative, hats, seen, lags, options.threads)
    weights = correlations.weights
    solver, plateau = FrictionSolver(correlations, hats, variant.parts), Plateau(correlations, lags, seen)

    def solve(window: Array, non_negative: bool) -> Array:
        return solver.solve(equations(correlations, seen, estimator, window), non_negative)

    @cache
    def integrals_ending_at(last: int) -> Array:
        frictions = solve(windows.ending_at(lags, last, 1 / 3), not variant.from_paper)
        return friction_integrals(frictions, weights).sum(axis=1)

    if seen.is_markovian:
        window = level = windows.markovian_window(lags, seen)
    else:
        window = level = windows.plateau_window(lags, seen, plateau)
    if options.window is not None:
        window = lags.within(options.window)
        level = window if estimator == "instant" else level
    else:
        if estimator == "integrated" and not seen.is_markovian:
            window = windows.integral_window(lags, seen, lambda last: integrals_ending_at(last) @ DIRECTIONS)
        first, last = (units.text("time", lags.times[end]) for end in window[[0, -1]])
        note(f"Estimator {estimator}, over lags from {first} to {last}. Change them with --window.")

    unconstrained = solve(window, non_negative=False)
    signed = gaussian_filter(unconstrained, weights) if variant.from_paper else unconstrained.copy()
    if options.variant == "n" and options.cutoff is None:
        for number in np.flatnonzero(hats.first < hats.size):
            signed[:, number, :, first_shell(trajectory, hats, pairs[number], signed[0, number, 1]) :] = 0
    frictions = np.maximum(signed, 0) if variant.from_paper else solve(window, non_negative=True)
    by_pair = friction_integrals(frictions, weights)
    integrals, clipped = by_pair.sum(axis=1), friction_integrals(np.maximum(-signed, 0), weights).sum(axis=1)

    _warn_of_noise(integrals @ DIRECTIONS)
    if variant.from_paper:
        _warn_of_clipping(integrals[0] @ DIRECTIONS, clipped[0] @ DIRECTIONS, units)
    if estimator == "integrated" and not seen.is_markovian:
        halfway = int(lags.within((0, lags.times[window[-1]] / 2))[-1])
        change = [integrals_ending_at(last) @ DIRECTIONS for last in (max(halfway, 1), int(window[-1]))]
        _warn_of_memory(change, lags.times[window[-1]], seen, units)

    inverse_masses = np.array(
        [np.mean([1 / model.types[name].mass for name in between]) for between in pairs]
    )
    residual = None  # our runs with memory store no total force, and their noise has no one time
    if seen.is_markovian or seen.has_total_forces:
        averaging = noise_time(correlations, lags, seen, int(window[-1]))
        terms = residual_force_squared(frictions, weights, inverse_masses, model.thermal_energy, averaging)
        residual = compare_residual_force(correlations, seen, terms, averaging, units)
    values: dict[str, Any] = {
        **_both("integral", integrals, units),
        **_both("clipped", clipped, units),
        "variant": options.variant,
        "estimator": estimator,
        "window": [units.quantity("time", lags.times[end]) for end in window[[0, -1]]],
        "cutoff": units.quantity("length", cutoff),
        "spacing": units.quantity("length", spacing),
        "markovian": seen.is_markovian,
        "velocity_decay_time": units.quantity("time", seen.decay),
        "leapfrog_offset": units.quantity("time", seen.velocity_lag),
        "plateau": estimate(units, "friction", plateau.over(level)),
        "plateau_window": [units.quantity("time", lags.times[end]) for end in level[[0, -1]]],
        "residual_force_squared": residual,
    }
    if len(pairs) > 1:
        values["pairs"] = {
            "-".join(pair): _both("integral", by_pair[:, n], units) for n, pair in enumerate(pairs)
        }
    curves = {
        f"friction {'-'.join(pair)}": _curves(hats, number, frictions, unconstrained, units)
        for number, pair in enumerate(pairs)
        if hats.first[number] < hats.size
    }
    curves["plateau"] = plateau.curves(units)
    ends = np.arange(first_usable_lag(seen) + 1, len(lags.times))
    running = np.stack([integrals_ending_at(int(last)) for last in ends], axis=1)
    curves["integrals"] = Curves(
        column("end of window", units, "time", lags.times[ends]), _directions(running.swapaxes(1, 2), units)
    )
    return Fit(_with_frictions(model, pairs, hats, frictions), values, curves)


def _check_model(trajectory: Trajectory, model: Model, name: str) -> None:
    topology = trajectory.topology
    if len(topology) < 2:
        raise InputError(f"{trajectory.name}: a friction acts between two sites, and it has one.")
    if model.units != trajectory.units.name:
        raise InputError(
            f"{name}: it is in {model.units} units, and {trajectory.name} in {trajectory.units.name} ones. "
            "Give the model that was fitted to this trajectory."
        )
    for kind in np.unique(topology.types):
        if topology.type_names[kind] not in model.types:
            raise InputError(
                f"{name}: it has no type '{topology.type_names[kind]}', which {trajectory.name} has. "
                "Give the model that was fitted to this trajectory, or rename the type. "
                + suggest(topology.type_names[kind], model.types)
            )
    if model.equation_of_state is not None:
        raise InputError(
            f"{name}: its forces come from an equation of state, and a friction fit can subtract only pair "
            "and bonded forces. Give a model from fit-forces."
        )
    temperature = stated_temperature(trajectory)
    if temperature and abs(temperature / model.temperature - 1) > 0.1:
        text = trajectory.units.text
        warn(
            f"{name} is for {text('temperature', model.temperature)}, but {trajectory.name} is at "
            f"{text('temperature', temperature)}. Frictions hold only near the temperature of their fit."
        )


def _cutoff(
    trajectory: Trajectory, conservative: ConservativeForces, options: FrictionOptions, is_markovian: bool
) -> float:
    boxes, units, cutoff = sample_boxes(trajectory), trajectory.units, options.cutoff
    distance = site_distance(boxes, len(trajectory.topology))
    if cutoff is None and VARIANTS[options.variant].from_paper and conservative.cutoff > distance:
        cutoff = conservative.cutoff
        note(f"Cutoff {units.text('length', cutoff)}, that of the force. Change it with --cutoff.")
    cutoff = cutoff or default_cutoff(trajectory, boxes, DPD_CUTOFF if is_markovian else MOLECULAR_CUTOFF)
    check_cutoff(cutoff, boxes, units, "Give a shorter --cutoff.")
    return cutoff


def _hats(trajectory: Trajectory, seen: Survey, cutoff: float, spacing: float) -> Hats:
    if not np.isfinite(seen.closest).any():
        raise InputError(
            f"{trajectory.name}: hardly any pairs come within the cutoff of "
            f"{trajectory.units.text('length', cutoff)}. Give a longer --cutoff."
        )
    size = min(max(round((cutoff - seen.closest.min()) / spacing), 2), math.floor(cutoff / spacing + 1e-9))
    start = max(cutoff - size * spacing, 0.0)
    first = np.clip(np.rint((seen.closest - start) / spacing), 0, size - 1)
    for pair, closest in zip(type_pairs(trajectory.topology), seen.closest):
        if not np.isfinite(closest):
            warn(f"The pair {'-'.join(pair)} is hardly ever within the cutoff, so it gets no friction.")
    return Hats(float(start), float(spacing), int(size), np.where(np.isfinite(seen.closest), first, size))


def _announce(seen: Survey, lags: Lags, units: Units) -> None:
    if seen.is_markovian:
        note("The noise in this trajectory has no memory, as in a DPD run, so early lags serve best.")
    if seen.velocity_lag:
        note(
            f"The velocities trail the positions by {units.text('time', rounded(seen.velocity_lag, 2)[0])}, "
            "as in a leapfrog run. That is corrected."
        )
    if lags.stride > 1:
        note(f"One frame in {lags.stride} is enough to follow the velocities, and the others are skipped.")


def _warn_of_noise(total: Array) -> None:
    error = windows.relative_error(total)
    if error > NOTABLE_ERROR:
        size = f"{error:.0%} of its value" if error < 1 else "as large as its value"
        warn(f"The error of the total friction is {size}. Fit a longer trajectory.")


def _warn_of_clipping(kept: float, clipped: float, units: Units) -> None:
    if clipped > NOTABLE_CLIPPING * kept:
        lost, left = (units.text("friction", rounded(value, 3)[0]) for value in (clipped, kept))
        warn(
            f"Clipping removed {lost} of negative friction (a mean over directions) and left {left}, so the "
            "model is more damped than the solution. --variant full fits with the sign constrained instead."
        )


def _warn_of_memory(totals: list[Array], end: float, seen: Survey, units: Units) -> None:
    earlier, later = totals
    if end < 0.99 * windows.EARLIEST_INTEGRAL * seen.decay:
        warn(
            f"The window ends at {units.text('time', end)}, only {end / seen.decay:.1f} decay times of the "
            "velocities, when memory has seldom died out. Use a longer trajectory or a later window."
        )
    elif abs(later[0] - earlier[0]) > max(
        NOTABLE_DRIFT * later[0], 2 * jackknife_error((later - earlier)[1:])
    ):
        before, now = (units.text("friction", rounded(total[0], 3)[0]) for total in totals)
        warn(
            f"The total friction is still moving: {before} at half the window's lags, and {now} in it. "
            "Try a later --window on a longer trajectory, or let refine scale the frictions."
        )


def _both(name: str, samples: Array, units: Units) -> dict[str, Any]:
    return {
        f"{name}_radial": estimate(units, "friction", samples[:, 0]),
        f"{name}_shear": estimate(units, "friction", samples[:, 1]),
    }


def _directions(samples: Array, units: Units, prefix: str = "") -> list[Any]:
    errors = jackknife_error(samples[1:])
    return [
        column(prefix + name, units, "friction", samples[0, direction], errors[direction])
        for direction, name in enumerate(("radial", "shear"))
    ]


def _on_knots(hats: Hats, pair: int, frictions: Array) -> tuple[Array, Array]:
    """One pair's knots, and its frictions on them with the zero at the cutoff."""
    first = int(hats.first[pair])
    return hats.knots[first:], np.pad(frictions[:, pair, :, first:], [(0, 0), (0, 0), (0, 1)])


def _curves(hats: Hats, pair: int, frictions: Array, unconstrained: Array, units: Units) -> Curves:
    r, kept = _on_knots(hats, pair, frictions)
    free = _directions(_on_knots(hats, pair, unconstrained)[1], units, "unconstrained ")
    return Curves(column("r", units, "length", r), _directions(kept, units) + free)


def _with_frictions(model: Model, pairs: list[tuple[str, str]], hats: Hats, frictions: Array) -> Model:
    entries = {canonical(pair.between): pair for pair in model.pairs}
    for number, between in enumerate(pairs):
        table = None
        if hats.first[number] < hats.size:
            r, samples = _on_knots(hats, number, frictions)
            # Knots where every sample is zero would only make the engine search further.
            used = np.flatnonzero(samples.any(axis=(0, 1)))
            kept = slice(used[-1] + 2 if len(used) else 2)
            radial, shear = samples[0, :, kept]
            errors = np.nan_to_num(jackknife_error(samples[1:, :, kept]))
            table = FrictionTable(
                r=rounded(r[kept]),
                radial=rounded(radial, 5),
                shear=rounded(shear, 5),
                radial_error=rounded(errors[0], 3),
                shear_error=rounded(errors[1], 3),
            )
        entry = entries.get(canonical(between), Pair(between=between))
        entries[canonical(between)] = entry.model_copy(update={"friction": table})
    return model.model_copy(update={"pairs": list(entries.values()), "memory": None})
