"""Conservative forces by multiscale coarse-graining (Izvekov and Rice, eqs. 10 to 12)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dpdtool.core.box import check_cutoff
from dpdtool.core.errors import InputError
from dpdtool.core.forms import potential
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import note, warn
from dpdtool.core.model import Model
from dpdtool.core.results import Curves, column
from dpdtool.core.statistics import jackknife_error
from dpdtool.core.units import Array, Units
from dpdtool.fitting.defaults import default_cutoff, knot_spacing, sample_boxes, site_distance
from dpdtool.fitting.force_solution import ForceSolver, relative_residual
from dpdtool.fitting.force_sums import ForceSums, accumulate
from dpdtool.fitting.force_tables import FEWEST_SAMPLES, FittedForce, tabulate
from dpdtool.fitting.force_terms import Term, bonded_terms, pair_terms
from dpdtool.fitting.layout import Layout
from dpdtool.fitting.outcome import Fit, rounded

CUTOFF_IN_SITE_DISTANCES = 2.75
KNOTS_PER_SITE_DISTANCE = 20
# The most sites in a bonded term, for each value of --bonded.
BONDED_SITES = {"none": 1, "bonds": 2, "angles": 3, "dihedrals": 4}
SOLUTIONS = ("global", "blocks")


@dataclass(frozen=True)
class ForceOptions:
    """None leaves a choice to the data."""

    cutoff: float | None = None
    spacing: float | None = None
    pressure: float | Literal["recorded"] | None = None
    temperature: float | None = None
    bonded: str = "dihedrals"
    exclusions: int | None = None
    blocks: int = 10
    solution: str = "global"
    threads: int | None = None


def match_forces(trajectory: Trajectory, options: ForceOptions) -> Fit:
    trajectory.require(["forces"], "force matching")
    topology, units = trajectory.topology, trajectory.units
    if len(topology) < 2 or len(trajectory) == 0:
        raise InputError(f"{trajectory.name}: force matching needs two sites and a frame at least.")
    target = _recorded_pressure(trajectory) if options.pressure == "recorded" else options.pressure
    boxes = sample_boxes(trajectory)
    cutoff = options.cutoff or default_cutoff(trajectory, boxes, CUTOFF_IN_SITE_DISTANCES)
    check_cutoff(cutoff, boxes, units, "Give a shorter --cutoff.")
    usual_spacing = site_distance(boxes, len(topology)) / KNOTS_PER_SITE_DISTANCE
    spacing = knot_spacing(trajectory, options.spacing, min(usual_spacing, cutoff / 30), cutoff)
    terms = pair_terms(topology, cutoff, spacing) + bonded_terms(trajectory, BONDED_SITES[options.bonded])
    exclusions = _exclusions(terms, options.exclusions)
    layout = Layout(topology, [(term.between, term.knots.size) for term in terms], extra=1)
    blocks = min(options.blocks, len(trajectory))

    sums = accumulate(trajectory, terms, layout, cutoff, exclusions, blocks, options.threads)
    _check_samples(trajectory, sums, cutoff)
    temperature = options.temperature or trajectory.metadata.get("temperature")
    temperature = temperature or _configurational_temperature(trajectory, sums, terms, layout.spans)
    thermal_energy = units.boltzmann * temperature
    constraint = None if target is None else target / units.bar
    solver = ForceSolver(sums, terms, layout.spans, len(topology), thermal_energy, constraint)
    every_block = np.ones(blocks)
    all_but_one = every_block - np.eye(blocks) if blocks > 1 else every_block[None]
    solutions = {"global": solver.solve(every_block)}
    solutions["blocks"] = solver.block_average(solutions["global"])
    chosen, replicas = solutions[options.solution], np.array([solver.solve(kept) for kept in all_but_one])

    forces, curves = [], {}
    for term, span, counts in zip(terms, layout.spans, sums.histogram.sum(axis=0)):
        if term.section == "pairs" and counts.sum() < FEWEST_SAMPLES:
            warn(
                f"The {term.label} was seen only {counts.sum():.0f} times, so the model has no force for it."
            )
            continue
        fitted = tabulate(term, chosen[span], replicas[:, span], counts, thermal_energy, units)
        forces.append(fitted)
        curves[term.label] = _curves(fitted, {name: c[span] for name, c in solutions.items()}, units)
    _warn_of_straight_angles(forces)

    pressures = np.array([solver.pressure_of(*replica) for replica in zip(replicas, all_but_one)])
    pressure_error = None if target is not None else float(jackknife_error(pressures)) * units.bar
    residuals = [relative_residual(sums.combined(kept), c) for c, kept in zip(replicas, all_but_one)]
    difference = np.append(solutions["blocks"] - solutions["global"], 0)
    matched = np.append(solutions["global"], 0)
    gram = sums.gram.sum(axis=0)
    values = {
        "relative_residual": units.quantity(
            "number", relative_residual(sums, chosen), float(jackknife_error(np.array(residuals)))
        ),
        "pressure": units.quantity(
            "pressure", solver.pressure_of(chosen, every_block) * units.bar, pressure_error
        ),
        "pressure_constrained": target is not None,
        "temperature": units.quantity("temperature", temperature),
        "cutoff": units.quantity("length", cutoff),
        "spacing": units.quantity("length", spacing),
        "frames": len(trajectory),
        "blocks": blocks,
        "solution": options.solution,
        "block_average_difference": units.quantity(
            "number", np.sqrt(abs(difference @ gram @ difference) / max(matched @ gram @ matched, 1e-300))
        ),
        "terms": {fitted.term.label: _describe(fitted, units) for fitted in forces},
    }
    return Fit(_model(trajectory, forces, temperature, exclusions), values, curves)


def _recorded_pressure(trajectory: Trajectory) -> float:
    series = trajectory.observables.get("pressure")
    if series is None or len(series.time) == 0:
        raise InputError(
            f"{trajectory.name}: it has no recorded pressure. Map it again with --thermo, "
            "or give --pressure a value."
        )
    step = 2**18
    total = sum(np.sum(series.values[at : at + step], dtype=float) for at in range(0, len(series.time), step))
    pressure = float(total) / len(series.time)
    note(f"Constraining the virial to the recorded pressure, {trajectory.units.text('pressure', pressure)}.")
    return pressure


def _exclusions(terms: Sequence[Term], given: int | None) -> int:
    if given is not None:
        return given
    exclusions = max((len(term.between) - 1 for term in terms if term.section != "pairs"), default=0)
    if exclusions:
        note(
            f"No pair force between sites up to {exclusions} bond(s) apart, which share a bonded term. "
            "Change that with --exclusions."
        )
    return exclusions


def _check_samples(trajectory: Trajectory, sums: ForceSums, cutoff: float) -> None:
    if sums.gram[:, -1, -1].sum() == 0:
        raise InputError(f"{trajectory.name}: all its forces are zero. Save forces in the run that made it.")
    if sums.histogram.sum(axis=(0, 2)).max() < FEWEST_SAMPLES:
        raise InputError(
            f"{trajectory.name}: fewer than {FEWEST_SAMPLES} pairs come within the cutoff of "
            f"{trajectory.units.text('length', cutoff)}. Give a longer --cutoff, or more frames."
        )


def _configurational_temperature(
    trajectory: Trajectory, sums: ForceSums, terms: Sequence[Term], spans: Sequence[slice]
) -> float:
    """kT = −⟨F·G⟩/⟨∇·G⟩, which holds for any field G: here the fitted pair forces."""
    coefficients = ForceSolver(sums, terms, spans, 0, 0, None).solve(np.ones(len(sums.frames)))
    projection = divergence = 0.0
    for term, span, counts in zip(terms, spans, sums.histogram.sum(axis=0)):
        if term.section == "pairs":
            edges = term.knots.points
            r, spline = np.maximum((edges[1:] + edges[:-1]) / 2, 1e-9), coefficients[span]
            per_pair = 2 * (term.knots.slopes(spline, r) + 2 * term.knots.values(spline, r) / r)
            divergence += counts[: len(r)] @ per_pair
            projection += sums.gram[:, span, -1].sum(axis=0) @ spline
    if not projection > 0 > divergence:
        raise InputError(f"{trajectory.name}: it has no velocities and no temperature. Give --temperature.")
    temperature = float(f"{-projection / divergence / trajectory.units.boltzmann:.3g}")
    warn(
        f"{trajectory.name} states no temperature, so the model's was estimated from the forces: "
        f"{trajectory.units.text('temperature', temperature)}. Give --temperature for the exact one."
    )
    return temperature


def _warn_of_straight_angles(forces: Sequence[FittedForce]) -> None:
    dihedrals = [fitted.term.between for fitted in forces if fitted.term.section == "dihedrals"]
    hinges = {part for names in dihedrals for end in (names[:3], names[1:]) for part in (end, end[::-1])}
    for fitted in forces:
        if fitted.term.between in hinges and fitted.sampled[1] > np.radians(175):
            warn(
                f"The {fitted.term.label} comes close to 180°, where a dihedral's force diverges. "
                "If a run of this model blows up, fit again with --bonded angles."
            )


def _describe(fitted: FittedForce, units: Units) -> dict[str, Any]:
    kind = "angle" if fitted.term.is_angular else "length"
    return {
        "sampled_from": units.quantity(kind, fitted.sampled[0]),
        "sampled_to": units.quantity(kind, fitted.sampled[1]),
        "spacing": units.quantity(kind, fitted.term.knots.spacing),
        "continuation": fitted.continuation,
    }


def _curves(fitted: FittedForce, solutions: dict[str, Array], units: Units) -> Curves:
    term, x = fitted.term, fitted.x
    name, x_kind, kind = ("angle", "angle", "energy") if term.is_angular else ("r", "length", "force")
    sampled = np.where((x >= fitted.sampled[0]) & (x <= fitted.sampled[1]), 1, np.nan)
    energy = potential(x, fitted.force)
    return Curves(
        column(name, units, x_kind, x),
        [
            column("force", units, kind, fitted.force, fitted.error * sampled),
            column("potential", units, "energy", energy - (0 if term.section == "pairs" else energy.min())),
            column("global solution", units, kind, term.knots.values(solutions["global"], x) * sampled),
            column("block average", units, kind, term.knots.values(solutions["blocks"], x) * sampled),
        ],
    )


def _model(
    trajectory: Trajectory, forces: Sequence[FittedForce], temperature: float, exclusions: int
) -> Model:
    topology = trajectory.topology
    sections: dict[str, list[Any]] = {}
    for fitted in forces:
        table = {
            "form": "table",
            "angle" if fitted.term.is_angular else "r": rounded(fitted.x, 9),
            "f": rounded(fitted.force),
            "error": rounded(fitted.error, 3) if fitted.error.any() else None,
        }
        sections.setdefault(fitted.term.section, []).append({"between": fitted.term.between, "force": table})
    types = {
        topology.type_names[kind]: {"mass": rounded(topology.masses[topology.types == kind].mean())[0]}
        for kind in np.unique(topology.types)
    }
    head = {"units": trajectory.units.name, "temperature": rounded(temperature)[0], "exclusions": exclusions}
    return Model.model_validate({**head, "types": types, **sections})
