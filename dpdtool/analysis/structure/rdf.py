"""The radial distribution function and the first coordination shell."""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.analysis.catalogue import Analysis, Option
from dpdtool.analysis.sampling.averages import jackknifed
from dpdtool.analysis.sampling.frames import mean_spacing, mean_volume, sample_boxes, sites_by_type
from dpdtool.analysis.sampling.molecules import with_networks_split
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import largest_cutoff
from dpdtool.core.measures.rdf import PairDistribution, TypePair, pair_distribution, shell_bins, vertex
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import Panel, Shown, further_columns, lines_of
from dpdtool.core.premises import Mend, Premise, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array, round_down

RANGE_IN_SPACINGS = 4
BINS_PER_SPACING = 50
_FEW_MOLECULES = 30
_BOX_MARGIN = 0.96  # a changing box is only sampled, and other frames may be narrower


class Shell(NamedTuple):
    """Rows of r and g, for the replicas of a jackknife. None where the RDF shows no such turn."""

    peak: Array | None = None
    minimum: Array | None = None


def first_shell(distribution: PairDistribution, pair: TypePair | None = None) -> Shell:
    r, curves = distribution.r, [distribution.g(pair), *distribution.replicas(pair)]
    turns = shell_bins(r, curves[0], distribution.error(pair))
    return Shell(*(np.array([vertex(r, g, *turn) for g in curves]) for turn in turns))


def intermolecular_distribution(
    trajectory: Trajectory,
    cutoff: float | None = None,
    spacing: float | None = None,
    frames: slice = slice(None),
    threads: int | None = None,
) -> PairDistribution:
    """Of all pairs if everything is one molecule. The defaults scale with the distance between sites."""
    apart = mean_spacing(trajectory)
    spacing = spacing or round_down(apart / BINS_PER_SPACING)
    if cutoff is None:
        boxes = sample_boxes(trajectory)
        reach = min(
            RANGE_IN_SPACINGS * apart, largest_cutoff(boxes) * (1 if len(boxes) == 1 else _BOX_MARGIN)
        )
        cutoff = np.floor(reach / spacing) * spacing
    if cutoff < 2 * spacing:
        raise InputError(
            f"{trajectory.name}: the RDF would have fewer than two bins. Use a finer `analyze rdf --spacing`."
        )
    exclusions: Any = "molecule" if np.ptp(trajectory.topology.molecules) else 0
    return pair_distribution(
        trajectory, cutoff, spacing, exclusions=exclusions, frames=frames, threads=threads
    )


def _describe(
    trajectory: Trajectory, distribution: PairDistribution, pair: TypePair | None, radius: float | None
) -> dict[str, Any]:
    units, topology = trajectory.units, trajectory.topology
    peak, minimum = first_shell(distribution, pair)
    values: dict[str, Any] = dict.fromkeys(["peak_position", "peak_height", "first_minimum", "coordination"])
    if peak is not None:
        values["peak_position"] = jackknifed(units, "length", peak[:, 0])
        values["peak_height"] = jackknifed(units, "number", peak[:, 1])
    if minimum is not None:
        values["first_minimum"] = jackknifed(units, "length", minimum[:, 0])
    if radius or minimum is not None:
        partners = np.sum(topology.types == topology.type_names.index(pair[1])) if pair else len(topology)
        shells = 4 * np.pi / 3 * np.diff(distribution.edges**3) * partners / mean_volume(trajectory)
        curves = [distribution.g(pair), *distribution.replicas(pair)]
        radii = [radius] * len(curves) if radius else np.asarray(minimum)[:, 0]
        within = [np.interp(r, distribution.edges[1:], np.cumsum(g * shells)) for r, g in zip(radii, curves)]
        values["coordination"] = jackknifed(units, "number", np.array(within))
    return values


def _check_populations(trajectory: Trajectory) -> None:
    """A molecule is not its own neighbour, which shows when there are few."""
    molecules = trajectory.topology.molecules
    for name, sites in sites_by_type(trajectory.topology).items():
        count = len(np.unique(molecules[sites])) if np.ptp(molecules) else len(sites)
        if count == 1 < len(sites):
            note(
                f"{trajectory.name}: all sites {name} are in one molecule, so they have no g(r) of their own."
            )
        if 1 < count < _FEW_MOLECULES:
            warn(
                f"{trajectory.name}: only {count} molecules have sites {name}, so the g(r) between those "
                f"levels off at {1 - 1 / count:.2f}, and not at 1."
            )


def rdf(
    trajectory: Trajectory,
    *,
    cutoff: float | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    threads: int | None = None,
) -> Result:
    """g(r) of all sites and, if there are several types, of each pair of them."""
    units, topology = trajectory.units, trajectory.topology
    distribution = intermolecular_distribution(trajectory, cutoff, spacing, threads=threads)
    if radius and radius > distribution.edges[-1] * (1 + 1e-9):
        reach = units.text("length", distribution.edges[-1])
        raise InputError(
            f"--radius: it lies beyond the RDF, which ends at {reach}. "
            "Give a smaller one, or a longer --cutoff."
        )
    options = {"--cutoff": (cutoff, distribution.edges[-1]), "--spacing": (spacing, distribution.edges[1])}
    chosen = [f"{flag} {units.text('length', used)}" for flag, (given, used) in options.items() if not given]
    if chosen:
        note(f"{trajectory.name}: the RDF takes {' and '.join(chosen)}.")
    if 1 < len(np.unique(topology.molecules)) < len(topology):
        note(f"{trajectory.name}: the RDF leaves out pairs within a molecule.")
    _check_populations(trajectory)
    pairs = distribution.pairs if len(distribution.pairs) > 1 else []
    values = {**_describe(trajectory, distribution, None, radius), "frames": len(trajectory)}
    values |= {"radius": units.quantity("length", radius)} if radius else {}
    if pairs:
        values["by_pair"] = {
            "-".join(pair): _describe(trajectory, distribution, pair, radius) for pair in pairs
        }
    reasons = {"peak_height": "the RDF has no peak", "first_minimum": "the RDF shows no first shell"}
    values["unavailable"] = {key: reason for key, reason in reasons.items() if values[key] is None}
    columns = [
        column(
            f"g {'-'.join(pair)}" if pair else "g",
            units,
            "number",
            distribution.g(pair),
            distribution.error(pair),
        )
        for pair in (None, *pairs)
    ]
    return Result(values, {"rdf": Curves(column("r", units, "length", distribution.r), columns)})


def _panels(shown: list[Shown]) -> list[Panel]:
    panels = [
        Panel(
            "rdf",
            "Radial distribution",
            "g(r)",
            lines_of(shown, "rdf"),
            "Pairs in different molecules.",
            level=1,
        )
    ]
    for name in further_columns(shown, "rdf"):
        pair = name.removeprefix("g ")
        panels.append(
            Panel(
                f"rdf {pair}", f"Radial distribution, {pair}", "g(r)", lines_of(shown, "rdf", name), level=1
            )
        )
    return panels


ANALYSIS = Analysis(
    measure=rdf,
    summary="Radial distribution of each pair of types.\n\nPairs within a molecule are left out.",
    example="cg.h5md run.h5md -o rdf.csv --plot rdf.png",
    results="""
    `peak_position`, `peak_height`, `first_minimum` and `frames`. `coordination` counts the neighbours
    to the first minimum, or to `radius` if that is given. A mixture has them `by_pair`, where A-B
    counts the B around an A.
    """,
    options={
        "cutoff": Option("The range.  [default: four site spacings, or half the box]", "nm"),
        "spacing": Option("The bin width.  [default: 1/50 of the site spacing]", "nm"),
        "radius": Option("Count the coordination within this.  [default: the first minimum]", "nm"),
    },
    premises={
        Premise.AT_REST: Warn("g(r) is a mean over the directions of a structure that the flow distorts"),
        Premise.PERIODIC: Warn("sites at its faces have fewer neighbours, and g(r) stays below the bulk's"),
        Premise.NOTHING_FROZEN: Warn("g(r) includes their fixed pattern, and counts their volume as open"),
        Premise.FINITE_MOLECULES: Mend(with_networks_split),
        Premise.FILLS_BOX: Warn("g(r), which is relative to the box's mean density, doesn't level off at 1"),
        Premise.ONE_TEMPERATURE: Warn("g(r) is a mean over unlike states"),
    },
    panels=_panels,
    is_threaded=True,
)
