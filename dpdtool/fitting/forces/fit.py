"""Conservative forces by multiscale coarse-graining (Izvekov and Rice, eqs. 10 to 12)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology, Trajectory
from dpdtool.core.geometry.box import check_cutoff
from dpdtool.core.measures.local_density import usual_density_cutoff
from dpdtool.core.measures.statistics import jackknife_error
from dpdtool.core.messages import note, warn
from dpdtool.core.molecular.connectivity import paths
from dpdtool.core.premises import Premise, Premises, Warn
from dpdtool.core.results import Curves, column
from dpdtool.core.schemas.forms import potential
from dpdtool.core.schemas.model import Model
from dpdtool.core.stages import stated_temperature
from dpdtool.core.units import Array, Units
from dpdtool.fitting.defaults import default_cutoff, knot_spacing, sample_boxes, site_distance
from dpdtool.fitting.forces.joint import check_alike, common_bonded_terms, joint_sums, layout_of
from dpdtool.fitting.forces.solution import ForceSolver, relative_residual
from dpdtool.fitting.forces.sums import ForceSums
from dpdtool.fitting.forces.tables import FEWEST_SAMPLES, FittedForce, tabulate
from dpdtool.fitting.forces.terms import Term, density_terms, pair_terms
from dpdtool.fitting.outcome import Fit, rounded

CUTOFF_IN_SITE_DISTANCES = 2.75
KNOTS_PER_SITE_DISTANCE = 20
# The most sites in a bonded term, for each value of --bonded.
BONDED_SITES = {"none": 1, "bonds": 2, "angles": 3, "dihedrals": 4}
SOLUTIONS = ("global", "blocks")

OF_ANY_FORCES: Premises = {
    Premise.ONE_TEMPERATURE: Warn("the model's forces and temperature are means over unlike states"),
    Premise.NEUTRAL: Warn("the model, whose sites are neutral, lacks their forces beyond its cutoff"),
    Premise.WHOLE_MOLECULES: Warn("a longer one would be taken for its nearer image"),
}
# Further trajectories are there for their other densities, as that of a slab is.
PREMISES_OF_OTHERS: Premises = {
    Premise.AT_REST: Warn("the forces are means over a structure that the flow distorts"),
    Premise.PERIODIC: Warn("the force of any wall there is fitted as if the sites exerted it"),
    Premise.NOTHING_FROZEN: Warn(
        "the forces on those are left out of the fit, and the pressure is not the liquid's",
        "List their types under 'frozen' in a run of the model.",
    ),
    Premise.NO_OUTSIDE_FORCE: Warn("that force may be fitted as if the sites exerted it on each other"),
    Premise.WHOLE_FORCES: Warn(
        "the matched forces are wrong, the bonded ones above all",
        "Correct them with `refine`, as `fit` does, or map constrained atoms to one site.",
    ),
    **OF_ANY_FORCES,
}
PREMISES: Premises = {
    **PREMISES_OF_OTHERS,
    Premise.FILLS_BOX: Warn(
        "the forces are means over its densities, and the default lengths and the pressure are the box's",
        "Give a run of the bulk liquid first, and this one after it.",
    ),
}
PREMISES_OF_PRESSURE: Premises = {Premise.WHOLE_PRESSURE: Warn("the model is held to a wrong pressure")}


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
    local_density: bool = False
    density_cutoff: float | None = None
    known_pressure: float = 0  # of forces that were taken out of the trajectory's


def choose_terms(
    trajectories: Sequence[Trajectory], options: ForceOptions
) -> tuple[list[list[Term]], float, float, int]:
    """Each trajectory's, with the cutoff, the spacing of the knots and the exclusions."""
    trajectory = trajectories[0]
    topology, units = trajectory.topology, trajectory.units
    boxes = sample_boxes(trajectory)
    cutoff = options.cutoff or default_cutoff(trajectory, boxes, CUTOFF_IN_SITE_DISTANCES)
    check_cutoff(cutoff, boxes, units, "Give a shorter --cutoff.")
    usual_spacing = site_distance(boxes, len(topology)) / KNOTS_PER_SITE_DISTANCE
    spacing = knot_spacing(trajectory, options.spacing, min(usual_spacing, cutoff / 30), cutoff)
    densities = _density_terms(trajectories, options, cutoff, site_distance(boxes, len(topology)))
    terms_of_each = [
        pair_terms(topology, cutoff, spacing) + bonded + densities
        for bonded in common_bonded_terms(trajectories, BONDED_SITES[options.bonded])
    ]
    return terms_of_each, cutoff, spacing, _exclusions(topology, terms_of_each[0], options.exclusions)


def match_forces(trajectory: Trajectory, options: ForceOptions, others: Sequence[Trajectory] = ()) -> Fit:
    """The defaults, the temperature and the pressure are the first trajectory's."""
    trajectory.require(["forces"], "force matching")
    topology, units = trajectory.topology, trajectory.units
    if len(topology) < 2 or len(trajectory) == 0:
        raise InputError(f"{trajectory.name}: force matching needs two sites and a frame at least.")
    check_alike(trajectory, others)
    target = _recorded_pressure(trajectory) if options.pressure == "recorded" else options.pressure
    trajectories = [trajectory, *others]
    terms_of_each, cutoff, spacing, exclusions = choose_terms(trajectories, options)
    terms = terms_of_each[0]
    layout = layout_of(trajectory, terms)
    blocks = min(options.blocks, len(trajectory))

    sums = joint_sums(trajectories, terms_of_each, cutoff, exclusions, blocks, options.threads)
    _check_samples(trajectory, sums, cutoff)
    temperature = options.temperature or stated_temperature(trajectory)
    temperature = temperature or _configurational_temperature(trajectory, sums, terms, layout.spans)
    thermal_energy = units.boltzmann * temperature
    constraint = None if target is None else (target - options.known_pressure) / units.bar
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
        curves[term.label] = term_curves(fitted, {name: c[span] for name, c in solutions.items()}, units)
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
            "pressure",
            solver.pressure_of(chosen, every_block) * units.bar + options.known_pressure,
            pressure_error,
        ),
        "pressure_constrained": target is not None,
        "temperature": units.quantity("temperature", temperature),
        "cutoff": units.quantity("length", cutoff),
        "spacing": units.quantity("length", spacing),
        "frames": sum(map(len, trajectories)),
        "blocks": blocks,
        "solution": options.solution,
        "block_average_difference": units.quantity(
            "number", np.sqrt(abs(difference @ gram @ difference) / max(matched @ gram @ matched, 1e-300))
        ),
        "terms": {fitted.term.label: describe_term(fitted, units) for fitted in forces},
    }
    return Fit(model_of(trajectory, forces, temperature, exclusions), values, curves)


def _density_terms(
    trajectories: Sequence[Trajectory], options: ForceOptions, cutoff: float, apart: float
) -> list[Term]:
    if not options.local_density:
        return []
    units, reach = trajectories[0].units, options.density_cutoff or min(usual_density_cutoff(apart), cutoff)
    if reach > cutoff:
        raise InputError(
            f"--density-cutoff: it exceeds the pair forces' cutoff, {units.text('length', cutoff)}. "
            "Shorten it, or give a longer --cutoff."
        )
    if not options.density_cutoff:
        note(f"Local densities reach to {units.text('length', reach)}. Change that with --density-cutoff.")
    for trajectory in trajectories:
        check_cutoff(cutoff, sample_boxes(trajectory), units, "Give a shorter --cutoff.")
    return density_terms(trajectories, reach)


def _recorded_pressure(trajectory: Trajectory) -> float:
    series = trajectory.observables.get("pressure")
    if series is None or len(series.time) == 0:
        raise InputError(
            f"{trajectory.name}: it has no recorded pressure. Map it again with `map --thermo`, "
            "or give --pressure a value."
        )
    step = 2**18
    total = sum(np.sum(series.values[at : at + step], dtype=float) for at in range(0, len(series.time), step))
    pressure = float(total) / len(series.time)
    note(f"Constraining the virial to the recorded pressure, {trajectory.units.text('pressure', pressure)}.")
    return pressure


def _exclusions(topology: Topology, terms: Sequence[Term], given: int | None) -> int:
    if given is not None:
        return given
    exclusions = 0
    for size in sorted({len(term.between) for term in terms if term.sites is not None}):
        fitted = [term.sites for term in terms if term.sites is not None and len(term.between) == size]
        ends = [np.sort(rows[:, [0, -1]]) @ [len(topology), 1] for rows in (paths(topology, size), *fitted)]
        # Without a pair force, nothing at all would act between the ends of an angle that isn't listed.
        if size != exclusions + 2 or not np.isin(ends[0], np.concatenate(ends[1:])).all():
            break
        exclusions += 1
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


def describe_term(fitted: FittedForce, units: Units) -> dict[str, Any]:
    kind = fitted.term.coordinate
    return {
        "sampled_from": units.quantity(kind, fitted.sampled[0]),
        "sampled_to": units.quantity(kind, fitted.sampled[1]),
        "spacing": units.quantity(kind, fitted.term.knots.spacing),
        "continuation": fitted.continuation,
    }


def term_curves(fitted: FittedForce, solutions: dict[str, Array], units: Units) -> Curves:
    term, x = fitted.term, fitted.x
    name = {"length": "r", "angle": "angle", "number": "local density"}[term.coordinate]
    kind = "force" if term.coordinate == "length" else "energy"
    sampled = np.where((x >= fitted.sampled[0]) & (x <= fitted.sampled[1]), 1, np.nan)
    energy = potential(x, fitted.force) if fitted.energy is None else fitted.energy
    if term.sites is not None:
        energy = energy - energy.min()
    energy_error = None if fitted.energy_error is None else fitted.energy_error * sampled
    return Curves(
        column(name, units, term.coordinate, x),
        [
            column("force", units, kind, fitted.force, fitted.error * sampled),
            column("potential", units, "energy", energy, energy_error),
            column("global solution", units, kind, term.knots.values(solutions["global"], x) * sampled),
            column("block average", units, kind, term.knots.values(solutions["blocks"], x) * sampled),
        ],
    )


def model_of(
    trajectory: Trajectory, forces: Sequence[FittedForce], temperature: float, exclusions: int
) -> Model:
    topology = trajectory.topology
    sections: dict[str, list[Any]] = {}
    for fitted in forces:
        if near := fitted.term.neighbourhood:
            assert fitted.energy is not None and fitted.energy_error is not None
            energy = {
                "density": rounded(fitted.x, 9),
                "u": rounded(fitted.energy, 9),
                "error": rounded(fitted.energy_error, 3) if fitted.energy_error.any() else None,
            }
            sections.setdefault(fitted.term.section, []).append({**near._asdict(), "energy": energy})
            continue
        table = {
            "form": "table",
            "angle" if fitted.term.is_angular else "r": rounded(fitted.x, 9),
            "f": rounded(fitted.force),
            "error": rounded(fitted.error, 3) if fitted.error.any() else None,
        }
        named = {"kind": fitted.term.kind} if fitted.term.kind else {}
        entry = {"between": fitted.term.between, **named, "force": table}
        sections.setdefault(fitted.term.section, []).append(entry)
    types = {
        topology.type_names[kind]: {"mass": rounded(topology.masses[topology.types == kind].mean())[0]}
        for kind in np.unique(topology.types)
    }
    head = {"units": trajectory.units.name, "temperature": rounded(temperature)[0], "exclusions": exclusions}
    return Model.model_validate({**head, "types": types, **sections})
