"""Distributions of bond lengths, angles and dihedrals, for each kind and combination of types."""

from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import Analysis
from dpdtool.analysis.sampling.averages import jackknifed, jackknifed_column
from dpdtool.analysis.sampling.frames import stream
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Frames, Trajectory
from dpdtool.core.measures.correlation import BLOCKS, block_means
from dpdtool.core.molecular.bonded import measure_terms
from dpdtool.core.molecular.connectivity import SECTIONS, distinct_terms
from dpdtool.core.panels import Panel, Shown, curve_keys, lines_of
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Column, Curves, Result, column
from dpdtool.core.units import Array, round_down

_ANGLE_BINS = 90
_BINS_PER_DEVIATION = 5
_MOST_BINS = 2000


class _Histogram:
    """Counts and moments in blocks of time. Its range grows with the values."""

    def __init__(self, terms: Array, sample: Frames, blocks: int) -> None:
        self.terms, self.sites = terms, terms.shape[1]
        self.origin, self.width = (
            (-np.pi, 2 * np.pi / _ANGLE_BINS) if self.sites == 4 else (0.0, np.pi / _ANGLE_BINS)
        )
        if self.sites == 2:
            lengths = measure_terms(sample.positions[0], terms, sample.box[0])[0]
            self.width = round_down(max(lengths.std() / _BINS_PER_DEVIATION, 2 * lengths.max() / _MOST_BINS))
        self.counts = np.zeros((blocks, 1 if self.sites == 2 else _ANGLE_BINS))
        self.moments = np.zeros((blocks, 3))

    def add(self, positions: Array, box: Array, block: int) -> None:
        values = measure_terms(positions, self.terms, box)[0]
        last = 100 * _MOST_BINS if self.sites == 2 else _ANGLE_BINS - 1
        found = np.bincount(np.clip((values - self.origin) / self.width, 0, last).astype(int))
        if len(found) > self.counts.shape[1]:
            self.counts = np.pad(self.counts, [(0, 0), (0, len(found) - self.counts.shape[1])])
        self.counts[block, : len(found)] += found
        self.moments[block] += (
            values.sum(),
            (values**2).sum(),
            np.count_nonzero(np.abs(values) > 2 * np.pi / 3),
        )


def bonded(trajectory: Trajectory) -> Result:
    """Probability densities, not divided by r² or sin θ. A dihedral is trans within 60° of ±π."""
    units, topology = trajectory.units, trajectory.topology
    if not len(topology.bonds) and not any(topology.listed.values()):
        raise InputError(
            f"{trajectory.name}: it has no bonds. Map it with several sites per molecule (`map --mapping`)."
        )
    blocks = min(BLOCKS, len(trajectory))
    # The last frame sets the bins: the bonds of a first one may all have the same length.
    sample = trajectory.read(slice(len(trajectory) - 1, len(trajectory)))
    histograms = {
        (section, key.label): _Histogram(terms, sample, blocks)
        for sites, section in SECTIONS.items()
        for key, terms in distinct_terms(topology, sites).items()
    }
    chunks = stream(trajectory, slice(None), "Bonded")
    frames = (frame for chunk in chunks for frame in zip(chunk.positions, chunk.box))
    for number, (positions, box) in enumerate(frames):
        for histogram in histograms.values():
            histogram.add(positions, box, number * blocks // len(trajectory))
    values: dict[str, Any] = {section: {} for section in SECTIONS.values()}
    curves = {}
    for (section, names), histogram in histograms.items():
        kind, samples = "length" if section == "bonds" else "angle", histogram.counts.sum(axis=1)
        mean, square, trans = block_means(histogram.moments, samples).T
        if section == "dihedrals":
            values[section][names] = {"trans_fraction": jackknifed(units, "number", trans)}
        else:
            deviation = np.sqrt(np.maximum(square - mean**2, 0))
            values[section][names] = {
                "mean": jackknifed(units, kind, mean),
                "deviation": jackknifed(units, kind, deviation),
            }
        first = int(histogram.counts.any(axis=0).argmax()) if section == "bonds" else 0
        density = jackknifed_column(
            "", units, "number", block_means(histogram.counts[:, first:], samples) / histogram.width
        )
        centres = histogram.origin + (np.arange(first, histogram.counts.shape[1]) + 0.5) * histogram.width
        x = column(kind, units, kind, centres)
        unit = x.unit if x.unit == "reduced" else f"1/{x.unit}"
        curves[f"{section[:-1]} {names}"] = Curves(
            x, [Column("probability density", unit, density.values, density.errors)]
        )
    return Result(values, curves)


def _panels(shown: list[Shown]) -> list[Panel]:
    return [
        Panel(key, key[0].upper() + key[1:], "probability density", lines_of(shown, key), level=0)
        for key in curve_keys(shown)
    ]


ANALYSIS = Analysis(
    measure=bonded,
    summary="Distributions of bond lengths, angles and dihedrals.",
    example="cg.h5md run.h5md --plot bonded.png",
    results="""
    `bonds` and `angles` have a `mean` and a `deviation` for each combination of types. `dihedrals` have
    the `trans_fraction` within 60° of ±π. The curves are not divided by r² or sin θ.
    """,
    premises={
        Premise.ONE_TEMPERATURE: Warn("the distributions are means over unlike states"),
        Premise.WHOLE_MOLECULES: Warn("a longer one would be taken for its nearer image"),
    },
    panels=_panels,
)
