"""Clusters of molecules that touch, such as micelles and droplets: their sizes, and the course of those."""

from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import Analysis, Option
from dpdtool.analysis.sampling.averages import correlated_error
from dpdtool.analysis.sampling.frames import mean_spacing, sites_by_type, spread, stream
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import check_cutoff
from dpdtool.core.geometry.pairs import PairFinder
from dpdtool.core.messages import note
from dpdtool.core.panels import Panel, Shown, lines_of
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.stages import search_stretch
from dpdtool.core.units import Array

_CONTACT = 1.45  # distances between sites: the first shell, and the forces' cutoff in the usual DPD fluid
_MOST_FRAMES = 2000
_NAMES = ("clusters", "mean_size", "weight_mean_size", "largest", "single_share")


def _chosen_sites(trajectory: Trajectory, types: str | None) -> Array:
    present = sites_by_type(trajectory.topology)
    if types is None and len(present) > 1:
        raise InputError(
            f"{trajectory.name}: it has the types {', '.join(present)}. "
            "Name those whose contacts make a cluster with --types, such as a surfactant's tails."
        )
    names = list(present) if types is None else [name.strip() for name in types.split(",")]
    for name in names:
        if name not in present:
            raise InputError(f"--types: {trajectory.name} has no sites '{name}'. {suggest(name, present)}")
    return np.unique(np.concatenate([present[name] for name in names]))


def clusters(trajectory: Trajectory, *, types: str | None = None, cutoff: float | None = None) -> Result:
    """Molecules are joined if their sites of the `types` are within the `cutoff`. Sizes count molecules."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    units, topology, sites = trajectory.units, trajectory.topology, _chosen_sites(trajectory, types)
    if cutoff is None:
        cutoff = float(f"{_CONTACT * mean_spacing(trajectory):.2g}")
        note(f"{trajectory.name}: contacts take --cutoff {units.text('length', cutoff)}.")
    has_molecules = np.ptp(topology.molecules) or len(topology.bonds)
    molecule = np.unique(topology.molecules[sites] if has_molecules else sites, return_inverse=True)[1]
    count, finder, frames = (
        molecule.max() + 1,
        PairFinder(len(sites), cutoff),
        spread(trajectory, _MOST_FRAMES),
    )
    histogram, rows, stretch = np.zeros(count + 1), [], search_stretch(trajectory)
    for chunk in stream(trajectory, frames, "Clusters"):
        check_cutoff(cutoff, chunk.box, units, "Use a smaller --cutoff.")
        for positions, box in zip(chunk.positions, chunk.box):
            first, second = finder(positions[sites], box * stretch)[:2]
            contacts = coo_array((np.ones(len(first)), (molecule[first], molecule[second])), (count, count))
            sizes = np.bincount(connected_components(contacts, directed=False)[1])
            histogram += np.bincount(sizes, minlength=count + 1)
            rows.append(
                (len(sizes), sizes.mean(), sizes @ sizes / count, sizes.max(), np.sum(sizes == 1) / count)
            )
    series = dict(zip(_NAMES, np.transpose(rows)))
    values: dict[str, Any] = {
        name: units.quantity("number", one.mean(), correlated_error(one)) for name, one in series.items()
    }
    values |= {"molecules": int(count), "cutoff": units.quantity("length", cutoff)}
    sizes = np.arange(1, np.flatnonzero(histogram)[-1] + 1)
    per_frame = histogram[sizes] / len(rows)
    distribution = [
        column("share of molecules", units, "number", per_frame * sizes / count),
        column("clusters", units, "number", per_frame),
    ]
    time = column("time", units, "time", trajectory.times[frames])
    curves = {"sizes": Curves(column("molecules in a cluster", units, "number", sizes), distribution)}
    for name in ("clusters", "largest"):
        curves[name] = Curves(time, [column(name, units, "number", series[name])])
    return Result(values, curves)


def _panels(shown: list[Shown]) -> list[Panel]:
    sizes = [replace(line, points=True) for line in lines_of(shown, "sizes")]
    return [
        Panel("sizes", "Sizes of clusters", "share of molecules", sizes, level=0),
        Panel("clusters", "Number of clusters", "clusters", lines_of(shown, "clusters")),
        Panel("largest", "Largest cluster", "molecules", lines_of(shown, "largest")),
    ]


ANALYSIS = Analysis(
    measure=clusters,
    summary="Sizes of clusters, and their course in time.",
    example="micelles.h5md --types T --plot clusters.png",
    results="""
    Means over the frames: the number of `clusters`, the `largest`, the `mean_size` in molecules,
    `weight_mean_size` (Σn²/Σn) and the `single_share` of the `molecules` that are alone, for this
    `cutoff`.
    """,
    options={
        "types": Option("The sites whose contacts count.  [needed in a mixture]", metavar="A,B"),
        "cutoff": Option("Of a contact.  [default: 1.45 site spacings]", "nm"),
    },
    premises={
        Premise.ONE_TEMPERATURE: Warn("the sizes are means over unlike states"),
    },
    panels=_panels,
)
