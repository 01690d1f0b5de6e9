"""Self-diffusion from the mean squared displacement, and by Green-Kubo (Izvekov and Rice, eq. 18)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import LAG, Analysis
from dpdtool.analysis.flow.advection import OWN_MOTION, WithoutFlow
from dpdtool.analysis.premises import first_breach
from dpdtool.analysis.sampling.averages import jackknifed_column
from dpdtool.analysis.sampling.frames import (
    Segment,
    ensemble_temperature,
    even_stretches,
    finest,
    molecules_by_formula,
    sample_boxes,
    segments_of,
    sites_by_type,
    stream,
)
from dpdtool.analysis.sampling.uneven import (
    UnevenIncrements,
    all_frames,
    increments_over,
    lacks_long_stretch,
    lost_intervals,
)
from dpdtool.analysis.transport.anisotropy import DiffusionTensor, diffusion_tensor, directed_growth
from dpdtool.analysis.transport.finite_size import yeh_hummer_correction
from dpdtool.analysis.transport.plateau import Plateau, find_plateau
from dpdtool.analysis.transport.rest_frame import RestFrame, rest_frame
from dpdtool.analysis.transport.vacf import RESOLVED
from dpdtool.analysis.transport.viscosity import FREE_FLUID, viscosity
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology, Trajectory
from dpdtool.core.measures.correlation import BLOCKS, Growth, Increments
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.panels import Panel, Shown, further_columns, lines_of, running_lines, running_panel, until
from dpdtool.core.premises import Premise, Warn
from dpdtool.core.results import Column, Curves, Result, column
from dpdtool.core.units import Array, Quantity

_CONFINED = 0.5  # the slowest direction's D over the fastest's; a long box alone makes less of a difference
_MANY_SITES = 4000  # above this, fewer lags per doubling are kept, for speed and memory


class Movers:
    """What is followed. Group 0 is the whole system; the types and the kinds of molecules come after it."""

    def __init__(self, topology: Topology) -> None:
        from scipy import sparse

        self.masses, self.types = topology.masses, sites_by_type(topology)
        molecule = np.unique(topology.molecules, return_inverse=True)[1]
        count = molecule.max() + 1
        self.molecules = molecules_by_formula(topology) if 1 < count < len(topology) else {}
        self._sites = np.concatenate(list(self.types.values()))
        if self.molecules:
            weights = self.masses / np.bincount(molecule, self.masses)[molecule]
            centres = sparse.csr_array((weights, (molecule, np.arange(len(topology)))))
            self._centres = centres[np.concatenate(list(self.molecules.values()))]
        sizes = np.array([len(members) for members in (*self.types.values(), *self.molecules.values())])
        self.columns = (3 * sizes).tolist()
        # Centres of molecules reach the diffusive regime sooner than their sites, which also rotate.
        overall = sizes * (np.arange(len(sizes)) >= (len(self.types) if self.molecules else 0))
        self.overall = int(overall.sum())  # the last so many movers make up group 0
        self.lags = 16 if len(self.masses) <= _MANY_SITES else 8
        self.weights = np.vstack([overall / overall.sum(), np.eye(len(sizes))])
        carriers = [
            len(np.unique(molecule[sites])) if count > 1 else len(sites) for sites in self.types.values()
        ]
        self.channels = 3 * np.array([overall.sum(), *carriers, *map(len, self.molecules.values())])

    def follow(self, vectors: Array) -> Array:
        """Positions or velocities of sites, as the columns of the groups."""
        sites = vectors[:, self._sites] if len(self.types) > 1 else vectors
        if self.molecules:
            sites = np.concatenate([sites, [self._centres @ frame for frame in vectors]], axis=1)
        return sites.reshape(len(vectors), -1)

    def increments(self, segment: Segment) -> Increments | UnevenIncrements:
        return increments_over(segment, self.columns, self.lags)


class Projections(Movers):
    """Any sums over the sites. Each sparse matrix gives the members of one group."""

    def __init__(self, matrices: Sequence[Any]) -> None:
        from scipy import sparse

        self._matrix, self.columns = (
            sparse.vstack(matrices, format="csr"),
            [3 * one.shape[0] for one in matrices],
        )
        self.lags, self.weights = 8, np.eye(len(matrices))

    def follow(self, vectors: Array) -> Array:
        return np.reshape([self._matrix @ frame for frame in vectors], (len(vectors), sum(self.columns)))


def _positions(trajectory: Trajectory, segment: Segment, movers: Movers, rest: RestFrame) -> Iterator[Array]:
    """Scaled to the mean box: a barostat would move distant images by a lot."""
    box = sample_boxes(trajectory).mean(axis=0)
    for chunk in stream(trajectory, segment.rows, "MSD"):
        yield movers.follow(rest.positions(chunk.positions @ (np.linalg.inv(chunk.box) @ box), chunk.time))


def _summed_velocities(
    trajectory: Trajectory, segment: Segment, movers: Movers, rest: RestFrame
) -> Iterator[Array]:
    travelled = np.zeros(sum(movers.columns))
    for chunk in stream(trajectory, segment.rows, "Green-Kubo", "velocities"):
        velocities = movers.follow(rest.velocities(np.asarray(chunk.velocities)))
        path = travelled + np.cumsum(velocities, axis=0) * segment.spacing
        yield path
        travelled = path[-1]


def _growth(paths: Iterator[Array], segment: Segment, movers: Movers) -> Growth:
    increments = movers.increments(segment)
    for chunk in paths:
        increments.add(chunk)
    return increments.growth(segment.spacing).combined(movers.weights)


def mean_squared_displacement(
    trajectory: Trajectory, segment: Segment, movers: Movers, rest: RestFrame
) -> Growth:
    """Per axis."""
    return _growth(_positions(trajectory, segment, movers, rest), segment, movers)


def green_kubo_diffusion(trajectory: Trajectory, segment: Segment, movers: Movers, rest: RestFrame) -> Growth:
    """Eq. 18. The slope for summed velocities is exactly the trapezoid integral of their autocorrelation."""
    return _growth(_summed_velocities(trajectory, segment, movers, rest), segment, movers)


def _directed_growth(
    trajectory: Trajectory, segment: Segment, movers: Movers, rest: RestFrame, method: str, start: float
) -> Growth:
    """The MSD needs only the frames that the window at `start` was read from."""
    if method == "msd" and segment.times is None:
        doublings = math.ceil(math.log2(round(start / segment.spacing) / (movers.lags // 2)))
        segment = segment.every(2 ** max(0, doublings))
    chunks = (_positions if method == "msd" else _summed_velocities)(trajectory, segment, movers, rest)
    paths = (chunk.reshape(len(chunk), -1, 3)[:, -movers.overall :] for chunk in chunks)
    return directed_growth(paths, segment, movers.overall, movers.lags)


def _announce_anisotropy(trajectory: Trajectory, tensor: DiffusionTensor) -> None:
    slowest, *_, fastest = (
        trajectory.units.text("diffusion", max(one, 0), digits=3) for one in tensor.principal
    )
    direction = " ".join(f"{part:g}" for part in tensor.slowest_direction.round(1) + 0)
    warn(
        f"{trajectory.name}: the motion is not isotropic, and D is a mean over directions. At its lags it "
        f"runs from {slowest} along ({direction}) to {fastest}. Use the values by axis."
    )


def _why_no_green_kubo(trajectory: Trajectory, segment: Segment, rest: RestFrame) -> str | None:
    if "velocities" not in trajectory.fields:
        return "it has no velocities"
    if segment.times is not None:
        return "its frames are at uneven intervals"
    start = segment.rows.start
    sample = next(trajectory.chunks(["velocities"], slice(start, start + min(segment.length, 50))))
    sample = sample if len(sample) > 1 else trajectory.read(slice(start, start + 2), ["velocities"])
    velocities = rest.velocities(np.asarray(sample.velocities))
    if np.mean(velocities[1:] * velocities[:-1]) <= RESOLVED * np.mean(velocities**2):
        return f"frames {trajectory.units.text('time', segment.spacing)} apart don't resolve the VACF"
    return None


def _corrected_for_size(trajectory: Trajectory, raw: Plateau) -> Quantity | str:
    """D of an infinite system, or the reason why there is none."""
    whole = trajectory.whole if isinstance(trajectory, WithoutFlow) else trajectory
    if cause := first_breach(whole, *FREE_FLUID, Premise.MOMENTUM_CONSERVED, Premise.WHOLE_PRESSURE):
        return f"the correction holds for a free, uniform liquid at rest, but {cause}"
    units, temperature = trajectory.units, ensemble_temperature(trajectory)
    try:
        with collect(private=True):
            found = viscosity(trajectory)
    except InputError:
        return "the correction needs the viscosity, which it can't give"
    eta = found["viscosity"]
    if not temperature or not eta.value > 2 * (eta.error or 0):
        return "the correction needs the viscosity, which is lost in noise"
    if not found["converged"]:
        warn(f"{trajectory.name}: the Yeh-Hummer correction rests on a viscosity without a clear plateau.")
    box = sample_boxes(trajectory).mean(axis=0)
    shift = yeh_hummer_correction(box, units.boltzmann * temperature, eta.value / units.factor("viscosity"))
    return units.quantity("diffusion", raw.value + shift, np.hypot(raw.error, shift * eta.error / eta.value))


def _continued(early: Curves, late: Curves) -> Curves:
    """The lags that only the finer frames resolve, and then those of the longer segment."""
    count = np.count_nonzero(early.x.values < 0.999 * late.x.values[1])

    def joined(first: Column, second: Column) -> Column:
        errors = (
            None
            if first.errors is None or second.errors is None
            else np.append(first.errors[:count], second.errors[1:])
        )
        return replace(first, values=np.append(first.values[:count], second.values[1:]), errors=errors)

    return Curves(joined(early.x, late.x), list(map(joined, early.y, late.y)))


def followed_frames(trajectory: Trajectory) -> tuple[Segment, Segment]:
    """Those that reach the longest lags, and the closest ones. They may be the same."""
    name, times = trajectory.name, trajectory.times
    if not lacks_long_stretch(times):
        segments = segments_of(times, name, "diffusion")
        return segments[0], finest(segments)
    lost = lost_intervals(trajectory)
    if lost.all():
        raise InputError(f"{name}: sites may cross half the box between any two frames. Save them unwrapped.")
    if lost.any():
        warn(
            f"{name}: its frames are at uneven intervals, and in {np.count_nonzero(lost)} of those sites may "
            "cross half the box, so they aren't followed that long. Save unwrapped coordinates."
        )
    whole, close = all_frames(trajectory, lost), [one for one in even_stretches(times) if one.length > BLOCKS]
    return whole, finest(close) if close else whole


def diffusion(trajectory: Trajectory, *, lag: float | None = None) -> Result:
    """The headline is the MSD's, which holds at any frame spacing, unless unwrapping was unsafe."""
    name, units = trajectory.name, trajectory.units
    rest = rest_frame(trajectory)
    if len(trajectory.topology) < 2 and rest.masses is not None:
        raise InputError(f"{name}: one site has no motion relative to the centre of mass. Use more sites.")
    movers, used = Movers(trajectory.topology), dict(zip(("msd", "green_kubo"), followed_frames(trajectory)))
    growths = {"msd": mean_squared_displacement(trajectory, used["msd"], movers, rest)}
    unavailable = {}
    if reason := _why_no_green_kubo(trajectory, used["green_kubo"], rest):
        unavailable["diffusion_green_kubo"] = reason
    else:
        growths["green_kubo"] = green_kubo_diffusion(trajectory, used["green_kubo"], movers, rest)
    method = "msd"
    if not trajectory.metadata.get("unwrapping_is_safe", True):
        method = "green_kubo" if "green_kubo" in growths else "msd"
        warn(
            f"{name}: sites may cross half the box between frames, which makes the MSD too small. "
            "Save frames more often, or unwrapped."
        )
    overall = {route: find_plateau(growth, 0, movers.channels[0], lag) for route, growth in growths.items()}
    headline, growth, segment = overall[method], growths[method], used[method]
    note(
        f"{name}: D is from {'the MSD' if method == 'msd' else 'Green-Kubo'} at lags of "
        f"{headline.window(units)}, with {segment.length} frames {segment.spacing_text(units)}."
    )
    if not headline.converged:
        warn(f"{name}: {headline.complaint('D', growth.duration, units, bool(lag))}")
    if len(overall) > 1 and all(plateau.converged for plateau in overall.values()):
        msd, integral = overall.values()
        if abs(msd.value - integral.value) > 3 * np.hypot(msd.error, integral.error) + 0.02 * msd.value:
            warn(
                f"{name}: Green-Kubo gives {integral.value / msd.value:.2f} times the MSD's D. "
                "Save the velocities more often."
            )

    def shown(plateau: Plateau | None) -> Quantity | None:
        return units.quantity("diffusion", plateau.value, plateau.error) if plateau else None

    directed = _directed_growth(trajectory, segment, movers, rest, method, headline.start)
    tensor = diffusion_tensor(directed, movers.overall, headline.start, bool(lag))
    corrected: Quantity | str = "the correction doesn't hold for confined motion"
    if not tensor.is_isotropic:
        _announce_anisotropy(trajectory, tensor)
    if tensor.is_isotropic or tensor.principal[0] > _CONFINED * tensor.principal[-1]:
        corrected = _corrected_for_size(trajectory, headline)
    if isinstance(corrected, str):
        unavailable["diffusion_yeh_hummer"] = corrected
    values: dict[str, Any] = {
        "diffusion": shown(headline),
        "diffusion_yeh_hummer": None if isinstance(corrected, str) else corrected,
        "diffusion_msd": shown(overall["msd"]),
        "diffusion_green_kubo": shown(overall.get("green_kubo")),
        "method": method,
        "converged": headline.converged,
        "window_start": units.quantity("time", headline.start),
        "window_end": units.quantity("time", 2 * headline.start),
        "isotropic": tensor.is_isotropic,
        "by_axis": {axis: units.quantity("diffusion", *one) for axis, one in zip("xyz", tensor.along_axes)},
    }
    members = [("by_type", one) for one in movers.types] + [("by_molecule", one) for one in movers.molecules]
    suffixes, unsettled = {0: ""}, []
    for group, (section, member) in enumerate(members if len(members) > 1 else [], start=1):
        plateau = find_plateau(growth, group, movers.channels[group], lag)
        values.setdefault(section, {})[member] = shown(plateau)
        suffixes[group] = f" {section.removeprefix('by_')} {member}"
        unsettled += [] if plateau.converged else [suffixes[group].strip()]
    if unsettled and headline.converged:
        warn(f"{name}: the run is too short for a plateau of D for {', '.join(unsettled)}. Run longer.")

    def curves(of: Growth, title: str, kind: str, replicas: Array) -> Curves:
        columns = [
            jackknifed_column(title + end, units, kind, replicas[..., k]) for k, end in suffixes.items()
        ]
        return Curves(column("time", units, "time", of.time), columns)

    drawn = {"msd": curves(growths["msd"], "msd", "area", 3 * growths["msd"].square)}
    if used["green_kubo"] is not used["msd"] and used["msd"].times is None:
        early = mean_squared_displacement(trajectory, used["green_kubo"], movers, rest)
        drawn["msd"] = _continued(curves(early, "msd", "area", 3 * early.square), drawn["msd"])
    for route, one in growths.items():
        drawn[f"running_{route}"] = curves(one, "diffusion", "diffusion", one.slope)
    return Result({**values, "unavailable": unavailable}, drawn)


def _panels(shown: list[Shown]) -> list[Panel]:
    running = running_lines(shown, "running_{}", "diffusion")
    for one in shown:
        if one.result["method"] == "msd":
            end = 3 * one.result["window_end"].value
            running += [
                until(replace(line, label=None, y=replace(line.y, errors=None), dashed=True), end)
                for line in lines_of([one], "running_green_kubo")
            ]
    caption = "A bar marks the lags that D is read from. Dashes are the integral of the VACF, eq. 18."
    panels = [
        Panel("msd", "Mean squared displacement", "MSD", lines_of(shown, "msd"), log_x=True, log_y=True),
        running_panel("diffusion", "Running diffusion coefficient", "D(t)", running, caption),
    ]
    for name in further_columns(shown, "msd"):
        title = f"Mean squared displacement, {name.removeprefix('msd ')}"
        panels.append(Panel(name, title, "MSD", lines_of(shown, "msd", name), log_x=True, log_y=True))
    return panels


ANALYSIS = Analysis(
    measure=diffusion,
    summary="Self-diffusion, from the MSD and by Green-Kubo.\n\n"
    "The headline is that of the periodic box; the Yeh-Hummer value for an infinite one stands beside it.",
    example="cg.h5md run.h5md --plot msd.png",
    results="""
    `diffusion` is `diffusion_msd` or `diffusion_green_kubo`, as `method` says, and holds for this box.
    `diffusion_yeh_hummer` is that of an infinite system. `converged`, `window_start` and `window_end`
    describe the plateau. `by_axis` has D along x, y and z, and `isotropic` is false if the tensor's
    principal values differ by over 10% and their noise. `by_type` and `by_molecule` are given where
    they apply.
    """,
    options={"lag": LAG},
    premises={
        **OWN_MOTION,
        Premise.FLOW_KNOWN: Warn(
            "D along the flow is too high", "Use the values across it, or a run at rest."
        ),
        Premise.NO_OUTSIDE_FORCE: Warn("D is not that of the free liquid"),
        Premise.MOMENTUM_CONSERVED: Warn("its drag makes D lower than the liquid's own"),
        Premise.FINITE_MOLECULES: Warn("those sites don't diffuse", "Use the values of the other types."),
        Premise.UNIFORM: Warn("D is a mean over unlike regions"),
        Premise.ONE_TEMPERATURE: Warn("D is a mean over unlike states"),
    },
    panels=_panels,
)
