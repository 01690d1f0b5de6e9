"""Panels of the models' forces and frictions, over the distances that their runs sample."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from dpdtool.core.molecular.connectivity import SECTIONS
from dpdtool.core.panels import MOST_PANELS, Line, Panel, trajectory_color
from dpdtool.core.results import Column, column
from dpdtool.core.schemas.memory import FLOWS
from dpdtool.core.units import Array
from dpdtool.report.entries import Entry

_POINTS = 400
_SAMPLED, _COMMON = 0.01, 0.2  # of a distribution's highest value


def _terms(
    entries: list[Entry], section: str, part: str
) -> Iterator[tuple[str, list[tuple[Entry, str, str, Any]]]]:
    """For each combination of types, its distinct functions, with an entry, a label and a colour each."""
    groups: dict[str, list[tuple[Any, list[int]]]] = {}
    for number, entry in enumerate(entries):
        for term in getattr(entry.model, section, []):
            if (function := getattr(term, part)) is not None:
                distinct = groups.setdefault(term.key.label, [])
                if all(function != known for known, _ in distinct):
                    distinct.append((function, []))
                next(users for known, users in distinct if known == function).append(number)
    for names, distinct in list(groups.items())[:MOST_PANELS]:
        yield (
            names,
            [
                (
                    entries[users[0]],
                    ", ".join(entries[user].label for user in users),
                    trajectory_color(users[0], len(entries)),
                    function,
                )
                for function, users in distinct
            ],
        )


def _sampled(entry: Entry, analysis: str, key: str, name: str, share: float = _SAMPLED) -> Array:
    """The points of a distribution that are not negligible."""
    if analysis not in entry.results or key not in entry.results[analysis].curves:
        return np.zeros(0)
    curves = entry.results[analysis].curves[key]
    values = next((y for y in curves.y if y.name == name), curves.y[0]).values
    return curves.x.values[values > share * values.max()]


def _on(grid: Array, function: Any, errors: str) -> Array | None:
    known = getattr(function, errors, None)
    return known and np.interp(grid, getattr(function, "r", None) or function.angle, known)


def _pair_grid(entry: Entry, names: str, cutoff: float) -> Array:
    closest = _sampled(entry, "rdf", "rdf", f"g {names}")[:1]
    return np.linspace(closest[0] if len(closest) and closest[0] < cutoff else 0, cutoff, _POINTS)


def force_panels(entries: list[Entry]) -> list[Panel]:
    panels = []
    for names, functions in _terms(entries, "pairs", "force"):
        lines, typical = [], [0.0]
        for entry, label, color, force in functions:
            typical += force(_sampled(entry, "rdf", "rdf", f"g {names}", _COMMON)).tolist()
            r = _pair_grid(entry, names, force.cutoff)
            y = column("force", entry.units, "force", force(r), _on(r, force, "error"))
            lines.append(Line(label, column("r", entry.units, "length", r), y, color))
        caption = "A positive force repels."
        is_tabulated = all(function[-1].form == "table" for function in functions)
        panel = Panel(f"force {names}", f"Pair force, {names}", "force", lines, caption, level=0)
        # A fitted core would dwarf the rest.
        if is_tabulated and max(line.y.values.max() for line in lines) > 1.5 * max(typical) > 0:
            margin = 0.1 * np.ptp(typical)
            panel = replace(panel, y_range=(min(typical) - margin, max(typical) + margin))
        panels.append(panel)
    return panels


def friction_panels(entries: list[Entry]) -> list[Panel]:
    panels = []
    for names, functions in _terms(entries, "pairs", "friction"):
        lines = []
        for entry, label, color, friction in functions:
            r = _pair_grid(entry, names, friction.cutoff)
            if entry.model and entry.model.bonds:  # bonded sites come closer than the RDF shows
                r = np.linspace(getattr(friction, "r", [0])[0], friction.cutoff, _POINTS)
            for direction, values in zip(("radial", "shear"), friction(r)):
                y = column(direction, entry.units, "friction", values, _on(r, friction, f"{direction}_error"))
                x = column("r", entry.units, "length", r)
                lines.append(Line(f"{label}, {direction}", x, y, color, dashed=direction == "shear"))
        panels.append(Panel(f"friction {names}", f"Frictions, {names}", "γ", lines, level=0))
    return panels


def many_body_panels(entries: list[Entry]) -> list[Panel]:
    """The energies of the local densities, and the forces that count by the composition."""
    energies: dict[str, list[Line]] = {}
    for number, entry in enumerate(entries):
        for term in entry.model.local_densities if entry.model else ():
            density = np.linspace(term.energy.density[0], term.energy.density[-1], _POINTS)
            x = column("local density", entry.units, "number", density)
            y = column("energy", entry.units, "energy", term.energy(density))
            line = Line(entry.label, x, y, trajectory_color(number, len(entries)))
            energies.setdefault(term.label, []).append(line)
    caption = "Its curvature at the liquid's own density adds to the stiffness."
    panels = [
        Panel(label, f"Energy of the {label}", "energy", lines, caption)
        for label, lines in list(energies.items())[:MOST_PANELS]
    ]
    for names, functions in _terms(entries, "mixing", "force"):
        lines = []
        for entry, label, color, force in functions:
            r = _pair_grid(entry, names, force.cutoff)
            y = column("force", entry.units, "force", force(r))
            lines.append(Line(label, column("r", entry.units, "length", r), y, color))
        caption = "It is added to the pair force, by the share of unlike sites around the pair."
        panels.append(Panel(f"mixing {names}", f"Force of mixing, {names}", "force", lines, caption, level=0))
    return panels


def memory_panels(entries: list[Entry]) -> list[Panel]:
    kernels: dict[str, list[Line]] = {}
    for number, entry in enumerate(entries):
        if not (memory := entry.model and entry.model.memory):
            continue
        rates = [abs(complex(mode.rate, mode.frequency)) for mode in memory.modes]
        time = np.geomspace(0.1 / max(rates), 3 / min(mode.rate for mode in memory.modes), _POINTS)
        x, color = column("t", entry.units, "time", time), trajectory_color(number, len(entries))
        for name, flow in product(dict.fromkeys(mode.type for mode in memory.modes), FLOWS):
            if modes := memory.of(name, flow):
                y = column(flow, entry.units, "memory", np.sum([mode.kernel(time) for mode in modes], 0))
                line = Line(f"{entry.label}, {flow}", x, y, color, dashed=flow == "strain")
                kernels.setdefault(name, []).append(line)
    caption = "Slip mostly sets D, and strain mostly sets η."
    return [
        Panel(f"memory {name}", f"Memory of the friction, {name}", "kernel", lines, caption, True, level=0)
        for name, lines in list(kernels.items())[:MOST_PANELS]
    ]


def bonded_force_panels(entries: list[Entry]) -> list[Panel]:
    panels = []
    for section in SECTIONS.values():
        along, kind = ("length", "force") if section == "bonds" else ("angle", "energy")
        for names, functions in _terms(entries, section, "force"):
            lines, key = [], f"{section[:-1]} {names}"
            for entry, label, color, force in functions:
                if len(seen := _sampled(entry, "bonded", key, "")):
                    x = np.linspace(seen[0], seen[-1], _POINTS)
                    y: Column = column("force", entry.units, kind, force(x), _on(x, force, "error"))
                    lines.append(Line(label, column(along, entry.units, along, x), y, color))
            if lines:
                y_name = "force" if section == "bonds" else "torque"
                panels.append(Panel(f"force {key}", f"Force of the {key}", y_name, lines, level=0))
    return panels
