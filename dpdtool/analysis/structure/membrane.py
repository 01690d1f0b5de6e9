"""One flat bilayer: its area, thickness, order, lateral diffusion and tension.

Its molecules are those that have bonds. Their *heads* are the type of site that lies furthest from its
middle.
"""

from typing import Any, NamedTuple

import numpy as np

from dpdtool.analysis.catalogue import LAG, Analysis, Option
from dpdtool.analysis.sampling.averages import binned, jackknifed_column, series_mean
from dpdtool.analysis.sampling.frames import sample_boxes, spread, stream
from dpdtool.analysis.sampling.planes import OF_TENSION, Planes, flat_layers
from dpdtool.analysis.sampling.uneven import increments_over
from dpdtool.analysis.transport.diffusion import followed_frames
from dpdtool.analysis.transport.plateau import find_plateau
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Frames, Series, Trajectory
from dpdtool.core.geometry.box import fractional, minimum_image, volume
from dpdtool.core.messages import note, warn
from dpdtool.core.panels import Panel, Shown, lines_of
from dpdtool.core.premises import Premise, Refuse, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array

_REMEDY = "Start from a region with 'bilayer: true'."
_SAMPLE_FRAMES, _POINTS_DRAWN, _FEWEST_FRAMES = 16, 200, 20
_ASTRAY = 0.05  # the share of molecules that may lie outside the leaflets
_INNER, _OUTER = 0.25, 2.0  # where a leaflet's heads lie, in units of their mean height
_UNEVEN = 0.5  # the least ratio of the two leaflets' counts


class _Bilayer(NamedTuple):
    planes: Planes
    sites: Array  # of its molecules
    molecule: Array  # of each of those sites, counted from 0

    def heights(self, frames: Frames) -> Array:
        """Of its sites, above the plane of their mean."""
        along = fractional(frames.positions[:, self.sites], frames.box) @ self.planes.direction
        along -= np.angle(np.exp(2j * np.pi * along).sum(axis=1, keepdims=True)) / (2 * np.pi)
        # A molecule stays whole, even if the bilayer fills most of the box.
        along -= np.rint(self.means(along))[:, self.molecule]
        return (along - along.mean(axis=1, keepdims=True)) * self.planes.height(frames.box)[:, None]

    def means(self, values: Array, weights: Array | None = None) -> Array:
        """Over each molecule's sites, as (frame, molecule). NaN for one without weight."""
        weights = np.ones(len(self.sites)) if weights is None else weights
        totals = np.bincount(self.molecule, weights)
        return np.array([np.bincount(self.molecule, row * weights) for row in values]) / np.where(
            totals, totals, np.nan
        )


def _bilayer(trajectory: Trajectory) -> _Bilayer:
    name, topology = trajectory.name, trajectory.topology
    sites = np.flatnonzero(np.isin(topology.molecules, topology.molecules[topology.bonds]))
    if not len(sites):
        raise InputError(f"{name}: none of its molecules has bonds, so it has no membrane. {_REMEDY}")
    planes = flat_layers(trajectory, "membrane", _REMEDY)
    if (count := planes.interfaces(trajectory)[0]) != 2:
        raise InputError(f"{name}: it has {count} interfaces, and one membrane has two. {_REMEDY}")
    return _Bilayer(planes, sites, np.unique(topology.molecules[sites], return_inverse=True)[1])


def _heads(trajectory: Trajectory, bilayer: _Bilayer, given: str | None) -> list[str]:
    names, types = trajectory.topology.type_names, trajectory.topology.types[bilayer.sites]
    present = [names[kind] for kind in np.unique(types)]
    if given:
        for name in (chosen := [one.strip() for one in given.split(",")]):
            if name not in present:
                raise InputError(f"--types: the membrane has no type '{name}'. {suggest(name, present)}")
        return chosen
    if len(present) < 2:
        raise InputError(
            f"{trajectory.name}: its molecules have one type of site, so it has no membrane with heads and "
            "tails. For a film's tension, use `analyze tension`."
        )
    chunks = trajectory.chunks(frames=spread(trajectory, _SAMPLE_FRAMES))
    heights = np.concatenate([np.abs(bilayer.heights(chunk)) for chunk in chunks]).mean(axis=0)
    head = max(present, key=lambda name: heights[types == names.index(name)].mean())
    note(f"{trajectory.name}: the heads are the sites {head}. Change that with --types.")
    return [head]


def _shapes(trajectory: Trajectory, bilayer: _Bilayer, heads: list[str]) -> dict[str, Array]:
    """For each frame."""
    topology, planes = trajectory.topology, bilayer.planes
    is_head, rows = topology.is_of(heads), []
    tails = topology.bonds[~is_head[topology.bonds].any(axis=1)]
    tails = tails if len(tails) else topology.bonds
    for chunk in stream(trajectory, slice(None), "Membrane"):
        heights = bilayer.means(bilayer.heights(chunk), is_head[bilayer.sites].astype(float))
        for positions, box, own in zip(chunk.positions, chunk.box, heights[:, np.isfinite(heights[0])]):
            bonds = minimum_image(positions[tails[:, 0]] - positions[tails[:, 1]], box)
            squares = (bonds @ planes.normal(box)) ** 2 / np.square(bonds).sum(axis=1)
            relative = np.abs(own) / np.median(np.abs(own))
            upper, lower = (own[(relative < _OUTER) & (side * own > 0)] for side in (1, -1))
            if min(len(upper), len(lower)) < _UNEVEN * max(len(upper), len(lower)):
                raise InputError(
                    f"{trajectory.name}: its heads don't form two leaflets, so it has no membrane. {_REMEDY}"
                )
            astray = np.mean((relative < _INNER) | (relative > _OUTER))
            rows.append(
                (
                    volume(box) / planes.height(box),
                    upper.mean() - lower.mean(),
                    1.5 * squares.mean() - 0.5,
                    astray,
                )
            )
    return dict(zip(("area", "thickness", "order", "astray"), np.transpose(rows)))


def _lateral_diffusion(trajectory: Trajectory, bilayer: _Bilayer, lag: float | None) -> tuple[Any, Curves]:
    """Of the molecules' centres, against that of the leaflet in which each begins, since leaflets slide."""
    name, units, segment = trajectory.name, trajectory.units, followed_frames(trajectory)[0]
    box, masses = sample_boxes(trajectory).mean(axis=0), trajectory.topology.masses[bilayer.sites]
    within = np.linalg.svd(bilayer.planes.normal(box)[None])[2][1:]
    is_upper = (
        bilayer.means(bilayer.heights(trajectory.read(slice(segment.rows.start, segment.rows.start + 1))))[0]
        > 0
    )
    increments = increments_over(segment, [2 * len(is_upper)], 16)
    for chunk in stream(trajectory, segment.rows, "Lateral MSD"):
        lateral = fractional(chunk.positions[:, bilayer.sites], chunk.box) @ box @ within.T
        centres = np.stack([bilayer.means(lateral[..., axis], masses) for axis in range(2)], axis=1)
        for leaflet in (is_upper, ~is_upper):
            count = int(leaflet.sum())
            own = centres[..., leaflet] - centres[..., leaflet].mean(axis=2, keepdims=True)
            centres[..., leaflet] = own * np.sqrt(count / (count - 1 or 1))  # each is a part of that centre
        increments.add(centres.reshape(len(chunk), -1))
    growth = increments.growth(segment.spacing)
    plateau = find_plateau(growth, 0, 2 * len(is_upper), lag)
    note(f"{name}: the lateral D is from lags of {plateau.window(units)}.")
    if not plateau.converged:
        warn(f"{name}: {plateau.complaint('the lateral D', growth.duration, units, bool(lag))}")
    msd = jackknifed_column("lateral msd", units, "area", 2 * growth.square[..., 0])
    return units.quantity("diffusion", plateau.value, plateau.error), Curves(
        column("time", units, "time", growth.time), [msd]
    )


def membrane(trajectory: Trajectory, *, types: str | None = None, lag: float | None = None) -> Result:
    name, units, bilayer = trajectory.name, trajectory.units, _bilayer(trajectory)
    heads, count = _heads(trajectory, bilayer, types), int(bilayer.molecule.max()) + 1
    series = {
        key: Series(trajectory.times, rows) for key, rows in _shapes(trajectory, bilayer, heads).items()
    }
    if (astray := series["astray"].values.mean()) > _ASTRAY:
        warn(
            f"{name}: {astray:.0%} of its heads lie outside the two leaflets, as in a pore, in solution or "
            "in a buckled membrane, so the area and the thickness are off. Check it with `analyze profile`."
        )
    each = Series(trajectory.times, 2 * series["area"].values / count)
    tension, bins = bilayer.planes.tension(trajectory), binned(each, _POINTS_DRAWN)
    values = {
        "area_per_molecule": units.quantity("area", *series_mean(each)),
        "area": units.quantity("area", *series_mean(series["area"])),
        "thickness": units.quantity("length", *series_mean(series["thickness"])),
        "order": units.quantity("number", *series_mean(series["order"])),
        "lateral_diffusion": None,
        "tension": tension and units.quantity("tension", *series_mean(tension)),
        "molecules": count,
        "heads": heads,
        "direction": bilayer.planes.direction.tolist(),
    }
    unavailable = {} if tension else {"tension": "it has no whole pressure tensor"}
    area = column("area per molecule", units, "area", bins.values)
    curves = {"area": Curves(column("time", units, "time", bins.time), [area])}
    if len(trajectory) < _FEWEST_FRAMES:
        unavailable["lateral_diffusion"] = "it has too few frames"
    else:
        values["lateral_diffusion"], curves["msd"] = _lateral_diffusion(trajectory, bilayer, lag)
    return Result({**values, "unavailable": unavailable}, curves)


def _panels(shown: list[Shown]) -> list[Panel]:
    panels = [Panel("area", "Area per molecule", "area", lines_of(shown, "area"))]
    if lines := lines_of(shown, "msd"):
        panels.append(Panel("msd", "Lateral mean squared displacement", "MSD", lines, log_x=True, log_y=True))
    return panels


ANALYSIS = Analysis(
    measure=membrane,
    summary="Area, thickness, order, lateral diffusion and tension of a bilayer.",
    example="bilayer.h5md --plot area.png",
    results="""
    `area` is the box's cross-section, and `area_per_molecule` twice that over the `molecules` that have
    bonds. `thickness` is between the mean heights of the two leaflets' `heads`. `order` is ⟨3 cos²θ −
    1⟩/2 for the bonds that touch no head, against the normal `direction`. `lateral_diffusion` is
    against the molecule's own leaflet, and grows with the box's width. `tension` is that of the whole
    membrane.
    """,
    options={
        "types": Option("The heads' types.  [default: the outermost]", metavar="A,B"),
        "lag": LAG,
    },
    premises={
        **OF_TENSION,
        Premise.FINITE_MOLECULES: Refuse("it has no area for each molecule"),
        Premise.MOMENTUM_CONSERVED: Warn("its drag makes the lateral D too low"),
    },
    panels=_panels,
)
