"""The size and shape of molecules of several sites, and how long a chain remembers its direction."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.analysis.catalogue import Analysis
from dpdtool.analysis.premises import first_breach
from dpdtool.analysis.sampling.averages import correlated_error, jackknifed_column
from dpdtool.analysis.sampling.frames import (
    molecules_by_formula,
    spread,
)
from dpdtool.analysis.sampling.molecules import network_sites
from dpdtool.analysis.sampling.relaxation import (
    MOST_FRAMES,
    correlated_frames,
    correlations,
    decay_time,
    whole_chunks,
)
from dpdtool.analysis.structure.rouse import displacements, internal_distances, rouse_modes
from dpdtool.analysis.transport.moduli import stress_relaxation
from dpdtool.analysis.transport.vacf import decay_times
from dpdtool.analysis.transport.viscosity import FREE_FLUID
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Topology, Trajectory
from dpdtool.core.messages import collect, note, warn
from dpdtool.core.molecular.chains import chains_of
from dpdtool.core.panels import Line, Panel, Shown, color, lines_of, until
from dpdtool.core.premises import Premise, Refuse, Warn
from dpdtool.core.results import Curves, Result, column
from dpdtool.core.units import Array, Quantity

_MOST_FOLLOWED = 1000
_RELAXATION_TIMES = 5  # that a run must span for its sizes to be those of equilibrium


def _ends(topology: Topology, molecule: Array) -> tuple[Array, Array]:
    """The molecules that are one unbranched chain, and the two ends of each."""
    bonds = np.bincount(np.unique(np.sort(topology.bonds), axis=0).ravel(), minlength=len(topology))
    is_linear = (np.bincount(molecule, bonds == 1) == 2) & (
        np.bincount(molecule, (bonds > 2) | (bonds == 0)) == 0
    )
    ends = np.flatnonzero((bonds == 1) & is_linear[molecule])
    return np.flatnonzero(is_linear), ends[np.argsort(molecule[ends], kind="stable")].reshape(-1, 2)


def _gyration(positions: Array, molecule: Array, weights: Array) -> Array:
    """Each molecule's tensor about its centre of mass, in one frame."""

    def summed(values: Array) -> Array:
        return np.transpose([np.bincount(molecule, weights * one) for one in values.T])

    arms = positions - summed(positions)[molecule]
    return summed((arms[:, :, None] * arms[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)


def _relaxation(trajectory: Trajectory, ends: Array) -> tuple[Quantity | str, dict[str, Curves]]:
    """When the end-to-end vector's autocorrelation reaches 1/e, or why that is unknown."""
    if not (segment := correlated_frames(trajectory)):
        return "it has too few frames", {}
    units, ends = trajectory.units, ends[:: -(-len(ends) // _MOST_FOLLOWED)]
    lags, found = correlations(
        trajectory, segment, lambda chunk: np.diff(chunk[:, ends], axis=2), [3 * len(ends)]
    )
    time, found = column("time", units, "time", lags), found[..., 0]
    curves = {
        "relaxation": Curves(time, [jackknifed_column("end-to-end correlation", units, "number", found)])
    }
    if (
        _RELAXATION_TIMES * decay_times(lags, found)[0] > segment.duration + segment.spacing
        and found[0, 1] > 1 / np.e
    ):
        warn(f"{trajectory.name}: its chains barely relax, so their sizes may be the start's. Run longer.")
    return decay_time(trajectory, lags, found), curves


def _attempt(trajectory: Trajectory, premises: Iterable[Premise], work: Callable[[], Any]) -> Any:
    """Its result, or why there is none. The other results don't rest on these premises."""
    try:
        with collect(private=True):
            return first_breach(trajectory, *premises) or work()
    except InputError as error:
        return str(error).removeprefix(f"{trajectory.name}: ").rstrip(".")


def _along(
    trajectory: Trajectory, relaxation: Quantity | str
) -> tuple[dict[str, Any], dict[str, Curves], dict[str, str]]:
    """Values and curves of the kind of molecule that has the most sites, and why any are missing."""
    kinds = chains_of(trajectory.topology, network_sites(trajectory))
    if not kinds:
        return {}, {}, {"rouse_modes": "its molecules have no bonds"}
    if len(kinds) > 1:
        note(f"{trajectory.name}: the distances, the modes and the MSDs are those of {kinds[0].name}.")
    modes, curves = rouse_modes(trajectory, kinds[0])
    curves, missing = {"internal_distances": internal_distances(trajectory, kinds[0]), **curves}, {}
    time = relaxation.value if isinstance(relaxation, Quantity) else None
    refused = [premise for premise, response in FREE_FLUID.items() if isinstance(response, Refuse)]
    for key, premises, work in (
        ("msd", [Premise.AT_REST], lambda: {"msd": displacements(trajectory, kinds[0])}),
        (
            "stress_relaxation",
            [*refused, Premise.WHOLE_PRESSURE],
            lambda: stress_relaxation(trajectory, time),
        ),
    ):
        if isinstance(found := _attempt(trajectory, premises, work), str):
            missing[key] = found
        else:
            curves |= found
    return {"rouse_modes": modes}, curves, missing


def chains(trajectory: Trajectory) -> Result:
    """Root mean squares over all molecules of several sites, and over those of each composition."""
    name, units, topology = trajectory.name, trajectory.units, trajectory.topology
    molecule = np.unique(topology.molecules, return_inverse=True)[1]
    sizes = np.bincount(molecule)
    is_endless = np.bincount(molecule, network_sites(trajectory)) > 0
    kinds = {
        kind: finite
        for kind, rows in molecules_by_formula(topology).items()
        if sizes[rows[0]] > 1 and len(finite := rows[~is_endless[rows]])
    }
    if not kinds and is_endless.any():
        raise InputError(
            f"{name}: its only molecules of several sites are networks that are bonded through the box, and "
            "those have no size. See analyze bonded for their bonds."
        )
    if not kinds or (len(sizes) == 1 and not len(topology.bonds)):
        raise InputError(
            f"{name}: it has no molecules of several sites. Use `map --mapping` or `map --keep-atoms`."
        )
    groups = [np.concatenate(list(kinds.values())), *kinds.values()]
    linear, ends = _ends(topology, molecule)
    straight = [np.flatnonzero(np.isin(linear, rows)) for rows in groups]
    weights, rows = topology.masses / np.bincount(molecule, topology.masses)[molecule], []
    frames = spread(trajectory, MOST_FRAMES)
    for positions in (one for chunk in whole_chunks(trajectory, frames, "Chains") for one in chunk):
        tensors = _gyration(positions, molecule, weights)
        squares = np.einsum("maa->m", tensors)
        shapes = 1.5 * np.einsum("mab,mab->m", tensors, tensors) / np.maximum(squares**2, 1e-100) - 0.5
        spans = np.square(np.diff(positions[ends], axis=1)).sum(axis=(1, 2))
        rows.append(
            [
                (squares[group].mean(), spans[own].sum() / max(len(own), 1), shapes[group].mean())
                for group, own in zip(groups, straight)
            ]
        )
    series = np.array(rows)

    def root(squares: Array) -> Quantity:
        value = np.sqrt(squares.mean())
        return units.quantity("length", value, correlated_error(squares) / (2 * value))

    described: list[dict[str, Any]] = [
        {
            "radius_of_gyration": root(squares),
            "end_to_end": root(spans) if len(own) else None,
            "shape_anisotropy": units.quantity("number", shapes.mean(), correlated_error(shapes)),
        }
        for (squares, spans, shapes), own in zip(series.transpose(1, 2, 0), straight)
    ]
    relaxation, curves = _relaxation(trajectory, ends) if len(ends) else ("no molecule is a linear chain", {})
    values = described[0] | {"relaxation_time": None if isinstance(relaxation, str) else relaxation}
    unavailable = {key: relaxation for key, value in values.items() if value is None}
    if len(kinds) > 1:
        note(f"{name}: the first values are over all {len(kinds)} kinds of molecules of several sites.")
        values["by_molecule"] = dict(zip(kinds, described[1:]))
    radius = column("radius of gyration", units, "length", np.sqrt(series[:, 0, 0]))
    course = Curves(column("time", units, "time", trajectory.times[frames]), [radius])
    more, further, missing = _along(trajectory, relaxation)
    return Result(
        {**values, **more, "unavailable": unavailable | missing}, {"size": course, **curves, **further}
    )


def _panels(shown: list[Shown]) -> list[Panel]:
    def of_columns(key: str) -> list[Line]:
        """One trajectory's columns differ in colour. Those of several are dashed, but for the first."""
        return [
            Line(f"{one.label}, {y.name}", curves.x, y, one.color, dashed=number > 0)
            if len(shown) > 1
            else Line(y.name, curves.x, y, color(number))
            for one in shown
            if (curves := one.result.curves.get(key))
            for number, y in enumerate(curves.y[: 2 if len(shown) > 1 else None])
        ]

    logarithmic: dict[str, Any] = {"log_x": True, "log_y": True}
    times = [replace(line, points=True) for line in lines_of(shown, "rouse_times")]
    panels = [
        Panel("size", "Radius of gyration", "radius of gyration", lines_of(shown, "size")),
        Panel(
            "relaxation", "End-to-end correlation", "end-to-end correlation", lines_of(shown, "relaxation")
        ),
        Panel(
            "internal distances",
            "Internal distances",
            "R²(n)/n",
            lines_of(shown, "internal_distances"),
            log_x=True,
        ),
        Panel(
            "rouse modes", "Rouse modes", "autocorrelation", of_columns("rouse_modes"), log_x=True, level=0
        ),
        Panel(
            "rouse times",
            "Relaxation times of the modes",
            "τ",
            times,
            "Rouse's grow as the square.",
            **logarithmic,
        ),
        Panel("chain msd", "Mean squared displacements", "MSD", of_columns("msd"), **logarithmic),
        Panel(
            "stress relaxation",
            "Stress relaxation",
            "G(t)",
            list(map(_above_noise, lines_of(shown, "stress_relaxation"))),
            **logarithmic,
        ),
        Panel("moduli", "Storage and loss moduli", "G′, G″", of_columns("moduli"), **logarithmic),
    ]
    return [panel for panel in panels if panel.lines]


def _above_noise(line: Line) -> Line:
    is_clear = line.y.values > (0 if line.y.errors is None else line.y.errors)
    return until(line, line.x.values[max(np.flatnonzero(is_clear), default=0)])


ANALYSIS = Analysis(
    measure=chains,
    summary="Sizes, Rouse modes, displacements and moduli of chains.",
    example="melt.h5md --plot chains.png",
    results="""
    `radius_of_gyration` (weighted by mass) and `end_to_end` (of unbranched chains) are root mean
    squares. `shape_anisotropy` is 0 for a sphere and 1 for a rod. At `relaxation_time` the end-to-end
    vector's autocorrelation reaches 1/e. `rouse_modes` has each one's `mean_square` and
    `relaxation_time`, for the longest kind of molecule. Several kinds are also given `by_molecule`. The
    curves include ⟨R²(n)⟩/n, the MSDs, G(t) and the moduli.
    """,
    premises={
        Premise.MOMENTUM_CONSERVED: Warn("the relaxation time includes its drag"),
        Premise.FINITE_MOLECULES: Warn(
            "it has no size, and is left out", "Only finite molecules are measured."
        ),
        Premise.WHOLE_MOLECULES: Warn("a longer one would be taken for its nearer image"),
        Premise.ONE_TEMPERATURE: Warn("the sizes are means over unlike states"),
    },
    panels=_panels,
)
