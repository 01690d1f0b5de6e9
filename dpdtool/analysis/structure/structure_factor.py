"""The static structure factor, its limit at k = 0, and the period of a structure that stands."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import Analysis
from dpdtool.analysis.premises import first_breach
from dpdtool.analysis.sampling.averages import jackknifed_column
from dpdtool.analysis.sampling.frames import (
    ensemble_temperature,
    long_waves,
    mean_spacing,
    molecules_by_formula,
    sample_boxes,
    sites_by_type,
    spread,
    stream,
)
from dpdtool.analysis.sampling.ordering import strongest_wave
from dpdtool.analysis.transport.rest_frame import rest_frame
from dpdtool.core.frames import Frames, Trajectory
from dpdtool.core.measures.correlation import BLOCKS, block_means
from dpdtool.core.measures.structure_factor import at_fixed_composition, density_covariances, long_wave_limit
from dpdtool.core.measures.waves import fourier_sums, waves_within
from dpdtool.core.messages import note
from dpdtool.core.panels import Panel, Shown, further_columns, lines_of
from dpdtool.core.premises import Premise, Refuse, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array

_REACH = 1.6  # times 2π over the distance between sites: past the main peak
_HIGHEST_INDEX = 64
_BINS = 80
_WHOLE_BINS, _WAVES_PER_BIN = 1500, 40  # of the first so many waves all count, since layers show in one
_MOST_PHASES = 5e8
_MOST_SPECIES = 8
_FRAMES_PER_SPECIES = 16
_OF_A_FREE_LIQUID = (
    Premise.AT_REST,
    Premise.PERIODIC,
    Premise.NOTHING_FROZEN,
    Premise.NO_OUTSIDE_FORCE,
    Premise.FINITE_MOLECULES,
    Premise.FILLS_BOX,
)
_LIMITS = ("limit", "compressibility")


def _replicas(trajectory: Trajectory, waves: int, measure: Callable[[Frames], Array]) -> Array:
    """Means of what is measured in each frame, over as many frames as so many waves afford."""
    rows = spread(trajectory, max(BLOCKS, int(_MOST_PHASES / (waves * len(trajectory.topology)))))
    length, done = len(trajectory.times[rows]), 0
    counts, sums = np.zeros(min(BLOCKS, length)), None
    for chunk in stream(trajectory, rows, "Structure factor"):
        found, blocks = measure(chunk), (done + np.arange(len(chunk))) * len(counts) // length
        sums = np.zeros((len(counts), *found.shape[1:])) if sums is None else sums
        np.add.at(sums, blocks, found)
        np.add.at(counts, blocks, 1)
        done += len(chunk)
    return block_means(np.asarray(sums), counts)


def _curves(trajectory: Trajectory, box: Array) -> Curves:
    units, topology = trajectory.units, trajectory.topology
    reach = 2 * np.pi * min(_REACH / mean_spacing(trajectory), _HIGHEST_INDEX / np.diag(box).max())
    waves, random = waves_within(box, reach), np.random.default_rng(0)
    bins = np.floor(np.round(waves.wavenumbers * _BINS / reach, 6))
    groups = [
        rows if rows[0] < _WHOLE_BINS else random.permutation(rows)[:_WAVES_PER_BIN]
        for rows in np.split(np.arange(len(waves)), np.flatnonzero(np.diff(bins)) + 1)
    ]
    waves, sizes = waves[np.concatenate(groups)], np.array([len(rows) for rows in groups])
    types, starts = sites_by_type(topology), np.cumsum(sizes) - sizes
    members = {"S": np.arange(len(topology))}
    members |= {f"S {name}": sites for name, sites in types.items() if len(types) > 1}
    amounts = np.zeros((len(topology), len(members)))
    for amount, sites in zip(amounts.T, members.values()):
        amount[sites] = len(sites) ** -0.5

    def measure(chunk: Frames) -> Array:
        squares = np.abs(fourier_sums(chunk.positions, chunk.box, waves.indices, amounts)) ** 2
        return np.add.reduceat(squares, starts, axis=1) / sizes[:, None]

    found = _replicas(trajectory, len(waves), measure)
    return Curves(
        column("k", units, "inverse_length", np.add.reduceat(waves.wavenumbers, starts) / sizes),
        [jackknifed_column(name, units, "number", found[..., k]) for k, name in enumerate(members)],
    )


def _limit(trajectory: Trajectory, box: Array) -> tuple[float, float] | str:
    """Or why there is none."""
    topology = trajectory.topology
    kinds, molecule = molecules_by_formula(topology), np.unique(topology.molecules, return_inverse=True)[1]
    species = np.zeros(len(topology), int)
    for number, molecules in enumerate(kinds.values()):
        species[np.isin(molecule, molecules)] = number
    if not molecule.any() and not len(topology.bonds):  # the file tells no molecules apart
        species = np.unique(topology.types, return_inverse=True)[1]
    if species.max() >= _MOST_SPECIES:
        return f"it has over {_MOST_SPECIES} kinds of molecules"
    if len(trajectory) < _FRAMES_PER_SPECIES * (species.max() + 1):
        return "it has too few frames"
    if cause := first_breach(trajectory, *_OF_A_FREE_LIQUID):
        return cause
    if rest_frame(trajectory).masses is None:
        return "its sites seem to be part of a larger system"
    waves = long_waves(box, mean_spacing(trajectory))
    covariances = _replicas(
        trajectory, len(waves), lambda chunk: density_covariances(chunk.positions, chunk.box, waves, species)
    )
    note(f"{trajectory.name}: the limit at k = 0 is from its {len(waves)} longest waves.")
    return long_wave_limit(at_fixed_composition(covariances, species), waves)


def _as_compressibility(
    trajectory: Trajectory, limit: tuple[float, float] | str
) -> tuple[float, float] | str:
    if isinstance(limit, str):
        return limit
    if not (temperature := ensemble_temperature(trajectory)):
        return "it records no temperature"
    ideal = trajectory.units.bar * trajectory.units.boltzmann * temperature / mean_spacing(trajectory) ** 3
    return limit[0] / ideal, limit[1] / ideal


def long_wave_compressibility(trajectory: Trajectory) -> tuple[float, float] | str:
    """Of a uniform liquid, with its error, or why there is none."""
    return _as_compressibility(trajectory, _limit(trajectory, sample_boxes(trajectory).mean(axis=0)))


def structure_factor(trajectory: Trajectory) -> Result:
    """⟨|Σ exp(i k·x)|²⟩ / N, over all sites and over those of each type."""
    units, box = trajectory.units, sample_boxes(trajectory).mean(axis=0)
    curves, layers = _curves(trajectory, box), strongest_wave(trajectory)
    values: dict[str, Any] = dict.fromkeys((*_LIMITS, "period"))
    if layers:
        values["period"] = units.quantity("length", 1 / np.linalg.norm(np.linalg.inv(box) @ layers.indices))
        unavailable = dict.fromkeys(_LIMITS, "it is not uniform")
    else:
        unavailable = {"period": "no density wave stands out"}
        if isinstance(limit := _limit(trajectory, box), str):
            unavailable |= dict.fromkeys(_LIMITS, limit)
        elif isinstance(compressibility := _as_compressibility(trajectory, limit), str):
            unavailable["compressibility"] = compressibility
        else:
            values["compressibility"] = units.quantity("compressibility", *compressibility)
        values["limit"] = None if isinstance(limit, str) else units.quantity("number", *limit)
    return Result({**values, "unavailable": unavailable}, {"structure_factor": curves})


def _panels(shown: list[Shown]) -> list[Panel]:
    panels = []
    for name in ["S", *further_columns(shown, "structure_factor")]:
        lines, title = (
            lines_of(shown, "structure_factor", name),
            "Structure factor" + name[1:].replace(" ", ", ", 1),
        )
        has_bragg_peak = max(line.y.values.max() for line in lines) > 10
        panels.append(Panel(title, title, "S(k)", lines, log_y=has_bragg_peak, level=1))
    return panels


ANALYSIS = Analysis(
    measure=structure_factor,
    summary="S(k), the compressibility from its limit, and a period.",
    example="run.h5md --plot sk.png",
    results="""
    The `period` of a standing density wave. A uniform system has the `limit` at k = 0 and the
    `compressibility` instead.
    """,
    premises={
        Premise.STEADY_BOX: Refuse("its box's wave vectors change from frame to frame"),
        Premise.AT_REST: Warn("S(k) is a mean over the directions of a structure that the flow distorts"),
        Premise.PERIODIC: Warn("S(k) includes the scattering of its faces"),
        Premise.NOTHING_FROZEN: Warn("S(k) of all sites includes their fixed pattern"),
        Premise.ONE_TEMPERATURE: Warn("S(k) is a mean over unlike states"),
    },
    panels=_panels,
)
