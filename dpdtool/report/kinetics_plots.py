"""The figure of `analyze kinetics`."""

from collections.abc import Mapping
from typing import Any

from dpdtool.core.panels import GREY, INK, color
from dpdtool.core.results import Curves, Result
from dpdtool.report.plots import add_legend, axis_label, draw_column, literal, new_figure

_HISTORIES = ("conversion", "temperature", "pressure")
_REACTOR = {"linestyle": (0, (4, 3)), "linewidth": 1.1, "zorder": 3}


def _draw_history(axes: Any, name: str, runs: Mapping[str, Result]) -> None:
    """One quantity of all the runs. The kinetic temperature lies faintly behind the internal one."""
    for number, (label, run) in enumerate(runs.items()):
        if curves := run.curves.get(name):
            for faint in curves.y[1:]:
                named = faint.name if len(runs) == 1 else None
                draw_column(axes, curves.x, faint, named, color(number), alpha=0.25, linewidth=0.8, zorder=1)
            named = label if len(runs) > 1 else curves.y[0].name if name == "temperature" else "particles"
            draw_column(axes, curves.x, curves.y[0], named, color(number))
            axes.set_ylabel(axis_label(name, curves.y[0].unit))
    reactors = [run.curves[key] for run in runs.values() if (key := f"reactor {name}") in run.curves]
    for number, curves in enumerate(reactors):
        draw_column(axes, curves.x, curves.y[0], None if number else "uniform reactor", INK, **_REACTOR)


def _draw_amounts(axes: Any, run: Result) -> None:
    curves, reactor = run.curves["amounts"], run.curves.get("reactor amounts")
    for number, species in enumerate(curves.y):
        draw_column(axes, curves.x, species, species.name, GREY if number == 8 else color(number))
        if reactor:
            draw_column(axes, reactor.x, reactor.y[number], None, INK, **_REACTOR)
    axes.set_ylabel("molecules per particle")


def _draw_profile(axes: Any, name: str, curves: Curves) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    for number, moment in enumerate(curves.y):
        shade = to_hex(colormaps["viridis"](number / len(curves.y)))
        draw_column(axes, curves.x, moment, moment.name, shade)
    axes.set_ylabel(axis_label(name.removesuffix(" profile"), curves.y[0].unit))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=8.5)


def _draw_arrhenius(axes: Any, curves: Curves) -> None:
    measured, line = curves.y
    draw_column(axes, curves.x, line, "Arrhenius fit", GREY)
    draw_column(axes, curves.x, measured, "runs", color(0), linestyle="none", marker="o")
    axes.set(yscale="log", ylabel=axis_label(measured.name, measured.unit))
    axes.margins(x=0.05)
    axes.locator_params(axis="x", nbins=5)


def kinetics_figure(runs: Mapping[str, Result], arrhenius: Result | None) -> Any:
    """Histories of all the runs together, and amounts and profiles of the first."""
    label, first = next(iter(runs.items()))
    names = [name for name in _HISTORIES if any(name in run.curves for run in runs.values())]
    names += [name for name in first.curves if name in ("amounts", "front") or name.endswith(" profile")]
    count = len(names) + (arrhenius is not None)
    columns = 2 if count in (2, 4) else 4 if count > 6 else 3
    figure, panels = new_figure(-(-count // columns), columns)
    for axes, name in zip(panels, names):
        if name in _HISTORIES:
            _draw_history(axes, name, runs)
        elif name == "amounts":
            _draw_amounts(axes, first)
        elif name == "front":
            (advance,) = (curves := first.curves[name]).y
            draw_column(axes, curves.x, advance, None, color(0))
            axes.set_ylabel(axis_label(f"front's {advance.name}", advance.unit))
        else:
            _draw_profile(axes, name, first.curves[name])
        if name not in _HISTORIES and len(runs) > 1:
            axes.set_xlabel(f"{axes.get_xlabel()}, in {literal(label)}")
    if arrhenius:
        _draw_arrhenius(panels[count - 1], arrhenius.curves["arrhenius"])
    for axes in panels[:count]:
        if axes.get_legend() is None:
            add_legend(axes)
    for axes in panels[count:]:
        axes.set_visible(False)
    return figure
