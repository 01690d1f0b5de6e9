"""The panels of each analysis, for `--plot` and for the report alike."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dpdtool.core.results import Column, Result
from dpdtool.core.units import Array
from dpdtool.report.panels import Line, Panel
from dpdtool.report.plots import INK, color, pretty_unit

MOST_PANELS = 24  # of one kind; the CSV file has every curve


class Shown(NamedTuple):
    """One trajectory's result."""

    label: str
    color: str
    result: Result


def trajectory_color(number: int, count: int) -> str:
    """The first of several is the one that the others are judged by."""
    return color(0) if count == 1 else color(number - 1) if number else INK


def _lines(shown: list[Shown], key: str, name: str | None = None) -> list[Line]:
    """One column, by default the first, from each trajectory that has it."""
    return [
        Line(one.label, curves.x, column, one.color)
        for one in shown
        if (curves := one.result.curves.get(key))
        for column in ([y for y in curves.y if y.name == name] if name else curves.y[:1])
    ]


def _further_columns(shown: list[Shown], key: str) -> list[str]:
    names = [y.name for one in shown if key in one.result.curves for y in one.result.curves[key].y[1:]]
    return list(dict.fromkeys(names))[:MOST_PANELS]


def _keys(shown: list[Shown]) -> list[str]:
    return list(dict.fromkeys(key for one in shown for key in one.result.curves))[:MOST_PANELS]


def _last_above(lines: list[Line], share: float, room: float) -> float | None:
    """Where to end an axis: some room past the last value that is a notable share of the largest."""
    ends = []
    for line in lines:
        size = np.abs(line.y.values)
        notable = np.flatnonzero(size >= share * size.max())
        ends.append(line.x.values[min(max(int(room * notable[-1]), 4), len(size) - 1)])
    return max(ends, default=None)


def _until(line: Line, end: float) -> Line:
    def cut(column: Column, kept: Array) -> Column:
        return replace(
            column, values=column.values[kept], errors=None if column.errors is None else column.errors[kept]
        )

    return replace(line, x=cut(line.x, line.x.values <= end), y=cut(line.y, line.x.values <= end))


def _running(shown: list[Shown], key: str, value: str) -> list[Line]:
    """Running integrals with their windows, cut off before noise takes over the plot."""
    lines = []
    for one in shown:
        window = one.result["window_start"].value, one.result["window_end"].value
        for line in _lines([one], key.format(one.result.values.get("method"))):
            lines.append(replace(_until(line, 3 * window[1]), plateau=(*window, one.result[value].value)))
    return lines


def _spans_decades(lines: list[Line]) -> bool:
    values = [line.plateau[2] for line in lines if line.plateau]
    return bool(values) and 0 < 5 * min(values) < max(values)


def _running_panel(name: str, title: str, y_name: str, lines: list[Line], caption: str) -> Panel:
    panel = Panel(name, title, y_name, lines, caption, log_x=True, log_y=_spans_decades(lines))
    if not panel.log_y:
        return replace(panel, level=0)
    low = min(line.plateau[2] for line in lines if line.plateau) / 4
    return replace(panel, y_range=(low, 1.6 * max(line.y.values.max() for line in lines)))


def rdf_panels(shown: list[Shown]) -> list[Panel]:
    panels = [
        Panel(
            "rdf",
            "Radial distribution",
            "g(r)",
            _lines(shown, "rdf"),
            "Pairs in different molecules.",
            level=1,
        )
    ]
    for name in _further_columns(shown, "rdf"):
        pair = name.removeprefix("g ")
        panels.append(
            Panel(f"rdf {pair}", f"Radial distribution, {pair}", "g(r)", _lines(shown, "rdf", name), level=1)
        )
    return panels


def vacf_panels(shown: list[Shown]) -> list[Panel]:
    """A line through frames that don't resolve the VACF would mislead, so they stay points."""
    sparse = [one.label for one in shown if "spectrum" not in one.result.curves]
    panels = []
    for suffix in ["", *(name.removeprefix("vacf") for name in _further_columns(shown, "vacf"))]:
        of = suffix and f",{suffix}"
        lines = _lines(shown, "normalised", f"normalised vacf{suffix}")
        lines = [replace(line, points=line.label in sparse) for line in lines]
        title, end = f"Velocity autocorrelation{of}", _last_above(lines, 0.03, 2)
        panels.append(Panel(f"vacf{suffix}", title, "c(t) / c(0)", lines, x_end=end, level=0))
        if lines := _lines(shown, "spectrum", f"spectrum{suffix}"):
            caption = "The cosine transform of c(t)/c(0), eq. 20."
            caption += f" The frames of {', '.join(sparse)} give none." if sparse else ""
            title, end = f"Vibrational spectrum{of}", _last_above(lines, 0.05, 1.5)
            panels.append(
                Panel(f"spectrum{suffix}", title, "density of states", lines, caption, x_end=end, level=0)
            )
    return panels


def diffusion_panels(shown: list[Shown]) -> list[Panel]:
    running = _running(shown, "running_{}", "diffusion")
    for one in shown:
        if one.result["method"] == "msd":
            end = 3 * one.result["window_end"].value
            running += [
                _until(replace(line, label=None, y=replace(line.y, errors=None), dashed=True), end)
                for line in _lines([one], "running_green_kubo")
            ]
    caption = "A bar marks the lags that D is read from. Dashes are the integral of the VACF, eq. 18."
    panels = [
        Panel("msd", "Mean squared displacement", "MSD", _lines(shown, "msd"), log_x=True, log_y=True),
        _running_panel("diffusion", "Running diffusion coefficient", "D(t)", running, caption),
    ]
    for name in _further_columns(shown, "msd"):
        title = f"Mean squared displacement, {name.removeprefix('msd ')}"
        panels.append(Panel(name, title, "MSD", _lines(shown, "msd", name), log_x=True, log_y=True))
    return panels


def viscosity_panels(shown: list[Shown]) -> list[Panel]:
    running = _running(shown, "running", "viscosity")
    caption = "Eq. 19. A bar marks the lags that η is read from."
    panels = [_running_panel("viscosity", "Running viscosity", "η(t)", running, caption)]
    stress = [
        _until(line, one.result["window_end"].value)
        for one in shown
        for line in _lines(
            [one], "stress", "autocorrelation without random" if "parts" in one.result.values else None
        )
    ]
    caption = "Without the random stress, which is uncorrelated in time."
    panels.append(Panel("stress", "Stress autocorrelation", "c(t)", stress, caption, log_x=True, level=0))
    for one in shown:
        if "parts" not in one.result.values:
            continue
        for key, title, y_name in (
            ("running", "viscosity", "η(t)"),
            ("stress", "stress autocorrelation", "c(t)"),
        ):
            curves, end = one.result.curves[key], 2 * one.result["window_end"].value
            lines = [
                _until(
                    Line(y.name.partition(" ")[2] or "total", curves.x, y, color(k - 1) if k else INK), end
                )
                for k, y in enumerate(curves.y)
            ]
            caption = "Each part is correlated with itself; the cross terms make up the total."
            panels.append(
                Panel(
                    f"{title} parts {one.label}",
                    f"Parts of the {title}, {one.label}",
                    y_name,
                    lines,
                    caption,
                    log_x=True,
                    level=0,
                )
            )
    return panels


def currents_panels(shown: list[Shown]) -> list[Panel]:
    measured = [one for one in shown if one.result["viscosity"]]
    lines = [
        replace(line, points=line.y.values[1] < 0.5) for line in _lines(shown, "currents")
    ]  # a line through frames that miss the decay would mislead
    caption = "The mean over the longest shear waves, so it compares between boxes of one size."
    title, end = "Transverse current correlation", _last_above(lines, 0.1, 2.5)
    panels = [Panel("currents", title, "C(t) / C(0)", lines, caption, x_end=end, level=0)]
    if measured:
        waves = [replace(line, points=True) for line in _lines(measured, "waves")]
        waves += [replace(line, label=None, dashed=True) for line in _lines(measured, "fit")]
        caption = "From the currents. Dashes are the fit of η / (1 + a k²) that gives the limit at k = 0."
        panels.append(
            Panel("viscosity of waves", "Viscosity of shear waves", "η(k)", waves, caption, level=0)
        )
        running, title = _running(measured, "running", "viscosity"), "Running viscosity, from the currents"
        caption = "The limit at k = 0. A bar marks the lags that η is read from."
        panels.append(_running_panel("viscosity of currents", title, "η(t)", running, caption))
    return panels


def survival_panels(shown: list[Shown]) -> list[Panel]:
    fits = [replace(line, label=None, dashed=True) for line in _lines(shown, "survival", "fit")]
    caption = f"Eq. 21, in its {shown[0].result['form']} form. Dashes are the fits of eq. 22."
    radii = dict.fromkeys(f"{one.result['radius'].value:.3g}" for one in shown)
    caption += (
        f" Shell radius: {', '.join(radii)} {pretty_unit(shown[0].result['radius'].unit)}".rstrip() + "."
    )
    return [
        Panel(
            "survival",
            "Survival in the first shell",
            "C(t)",
            _lines(shown, "survival") + fits,
            caption,
            log_x=True,
            y_range=(0, 1.03),
        )
    ]


def thermo_panels(shown: list[Shown]) -> list[Panel]:
    lines = {key: _lines(shown, key) for key in _keys(shown)}
    return [Panel(key, own[0].y.name.capitalize(), own[0].y.name, own) for key, own in lines.items()]


def structure_factor_panels(shown: list[Shown]) -> list[Panel]:
    panels = []
    for name in ["S", *_further_columns(shown, "structure_factor")]:
        lines, title = (
            _lines(shown, "structure_factor", name),
            "Structure factor" + name[1:].replace(" ", ", ", 1),
        )
        has_bragg_peak = max(line.y.values.max() for line in lines) > 10
        panels.append(Panel(title, title, "S(k)", lines, log_y=has_bragg_peak, level=1))
    return panels


def clusters_panels(shown: list[Shown]) -> list[Panel]:
    sizes = [replace(line, points=True) for line in _lines(shown, "sizes")]
    return [
        Panel("sizes", "Sizes of clusters", "share of molecules", sizes, level=0),
        Panel("clusters", "Number of clusters", "clusters", _lines(shown, "clusters")),
        Panel("largest", "Largest cluster", "molecules", _lines(shown, "largest")),
    ]


def kinetics_panels(shown: list[Shown]) -> list[Panel]:
    titles = {"conversion": "Conversion", "temperature": "Internal temperature", "pressure": "Pressure"}
    panels = [Panel(key, title, key, lines) for key, title in titles.items() if (lines := _lines(shown, key))]
    for one in shown:
        if curves := one.result.curves.get("amounts"):
            lines = [Line(y.name, curves.x, y, INK if k == 8 else color(k)) for k, y in enumerate(curves.y)]
            panels.append(
                Panel(f"amounts {one.label}", f"Species, {one.label}", "molecules per particle", lines)
            )
    return panels


def bonded_panels(shown: list[Shown]) -> list[Panel]:
    return [
        Panel(key, key[0].upper() + key[1:], "probability density", _lines(shown, key), level=0)
        for key in _keys(shown)
    ]


def profile_panels(shown: list[Shown]) -> list[Panel]:
    """Layers form anywhere in a box, so each trajectory has its own panel."""
    panels = []
    for one in shown:
        curves, planes = one.result.curves["profile"], " ".join(map(str, one.result["direction"]))
        lines = [
            Line(y.name.partition(" ")[2] or "all", curves.x, y, color(k - 1) if k else INK)
            for k, y in enumerate(curves.y)
        ]
        panels.append(
            Panel(
                f"profile {one.label}",
                f"Density profile, {one.label}",
                "number density",
                lines,
                f"Across the planes ({planes}).",
                level=0,
            )
        )
    return panels


PANELS: dict[str, Callable[[list[Shown]], list[Panel]]] = {
    "rdf": rdf_panels,
    "vacf": vacf_panels,
    "diffusion": diffusion_panels,
    "viscosity": viscosity_panels,
    "currents": currents_panels,
    "survival": survival_panels,
    "thermo": thermo_panels,
    "kinetics": kinetics_panels,
    "bonded": bonded_panels,
    "profile": profile_panels,
    "structure-factor": structure_factor_panels,
    "tension": thermo_panels,
    "chains": thermo_panels,
    "flow": thermo_panels,
    "clusters": clusters_panels,
}
