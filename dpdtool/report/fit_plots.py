"""Plots of fitted forces and frictions, and of the diagnostics behind them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dpdtool.core.panels import GREY, Line, Panel, color
from dpdtool.core.results import Curves
from dpdtool.core.units import Array
from dpdtool.report.panels import figure_of
from dpdtool.report.plots import add_legend, axis_label, draw_column, literal, new_figure

MOST_TERMS = 24


def _panels(count: int, columns: int) -> tuple[Any, list[Any]]:
    figure, panels = new_figure(math.ceil(count / columns), columns)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def _frame(axes: Any, title: str, name: str, unit: str, shown: Array | None = None) -> None:
    """Label a panel, and scale it to the values `shown`."""
    axes.set_title(literal(title), fontsize=10, loc="left")
    axes.set_ylabel(axis_label(name, unit))
    axes.axhline(0, color=GREY, linewidth=0.7)
    if shown is not None and np.isfinite(shown).any() and np.nanmax(shown) > np.nanmin(shown):
        low, high = min(np.nanmin(shown), 0), max(np.nanmax(shown), 0)
        axes.set_ylim(low - 0.1 * (high - low), high + 0.15 * (high - low))
    add_legend(axes)


def forces_figure(curves: Mapping[str, Curves], values: Mapping[str, Any]) -> Any:
    """Each term's force beside its potential. Grey marks where a continuation stands in for samples."""
    terms = list(curves.items())[:MOST_TERMS]
    figure, panels = _panels(2 * len(terms), 2 if len(terms) < 4 else 4)
    for (label, term), left, right in zip(terms, panels[::2], panels[1::2]):
        force, energy, whole, blocks = term.y
        x = term.x.values
        low, high = (values["terms"][label][end].value for end in ("sampled_from", "sampled_to"))
        sampled, margin = (x >= low) & (x <= high), 0.15 * (high - low)
        other = blocks if values["solution"] == "global" else whole
        draw_column(left, term.x, force, "model", color(0))
        draw_column(left, term.x, other, other.name, color(1), linestyle="--", linewidth=1)
        draw_column(right, term.x, energy, None, color(0))
        for axes, column in ((left, force), (right, energy)):
            axes.axvspan(x[0], low, color=GREY, alpha=0.12, lw=0)
            axes.axvspan(high, x[-1], color=GREY, alpha=0.12, lw=0)
            axes.set_xlim(max(x[0], low - margin), min(x[-1], high + margin))
            _frame(axes, label, column.name, column.unit, column.values[sampled])
    return figure


def frictions_figure(curves: Mapping[str, Curves], values: Mapping[str, Any]) -> Any:
    """Each pair's frictions, then the plateau and the integrals, with the lags used in grey."""
    pairs = [(label, one) for label, one in curves.items() if label.startswith("friction ")][:MOST_TERMS]
    figure, panels = _panels(len(pairs) + 2, 3)
    for (label, pair), axes in zip(pairs, panels):
        for number, column in enumerate(pair.y[:2]):
            draw_column(axes, pair.x, column, column.name, color(number), marker=".")
        for number, column in enumerate(pair.y[2:]):
            free = replace(column, errors=None)
            draw_column(axes, pair.x, free, free.name, color(number), linestyle=":", linewidth=1)
        _frame(axes, label, "friction", pair.y[0].unit)

    plateau, level = curves["plateau"], values["plateau"].value
    ratio, correlation = plateau.y
    # The ratio has a pole wherever c_VV crosses zero; a line through it would hide the plateau.
    poles = np.append(correlation.values[1:] * correlation.values[:-1] < 0, False)
    broken = replace(ratio, values=np.where(poles, np.nan, ratio.values))
    draw_column(panels[-2], plateau.x, broken, None, color(2), marker=".")
    panels[-2].axhline(
        level, color=color(1), linestyle="--", linewidth=1, label=literal(values["plateau"].digits())
    )
    first, last = (end.value for end in values["plateau_window"])
    panels[-2].axvspan(first, last, color=GREY, alpha=0.12, lw=0)
    panels[-2].set_xlim(0, min(2 * last, plateau.x.values[-1]) or None)
    _frame(panels[-2], "plateau", "−c(ΔF,V) / c(V,V)", ratio.unit, np.array([-level, 3 * level]))

    integrals = curves["integrals"]
    for number, column in enumerate(integrals.y):
        draw_column(panels[-1], integrals.x, column, column.name, color(number))
    panels[-1].axvspan(*(end.value for end in values["window"]), color=GREY, alpha=0.12, lw=0)
    _frame(panels[-1], f"integrals, {values['estimator']} estimator", "friction", integrals.y[0].unit)
    return figure


def _displacements_panel(label: str, curves: Curves) -> Panel:
    lines = [Line(y.name, curves.x, y, color(number), dashed=number > 0) for number, y in enumerate(curves.y)]
    return Panel(label, label.removeprefix("MSD, "), "MSD", lines, log_x=True, log_y=True)


def correlations_figure(curves: Mapping[str, Curves]) -> Any:
    """Each correlation that a memory was fitted to, beside its running integral. Chains show their MSDs."""
    if moved := [(label, one) for label, one in curves.items() if label.startswith("MSD, ")][:MOST_TERMS]:
        return figure_of([_displacements_panel(*one) for one in moved])
    channels = list(curves.items())[:MOST_TERMS]
    figure, panels = _panels(2 * len(channels), 2)
    for (label, channel), left, right in zip(channels, panels[::2], panels[1::2]):
        times = channel.x.values
        for number, column in enumerate(channel.y):
            integral = replace(column, values=(np.cumsum(column.values) - 0.5) * times[1])
            for axes, shown in ((left, column), (right, integral)):
                draw_column(axes, channel.x, shown, column.name, color(number), linestyle="-" * (1 + number))
        left.set_xlim(0, 2 * times[np.flatnonzero(np.abs(channel.y[0].values[:400]) > 0.08).max() + 1])
        right.set_xscale("log")
        right.set_xlim(times[1], times[-1] / 4)
        _frame(left, label if label == "currents" else f"velocity of {label}", "autocorrelation", "")
        _frame(right, "", "its integral", channel.x.unit, integral.values[: len(times) // 4])
    return figure
