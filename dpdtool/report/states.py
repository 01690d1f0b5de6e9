"""A fit to several states: its verdict on each, and its density, D and η against the temperature."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpdtool.core.panels import INK, Line, Panel, color
from dpdtool.core.results import Column
from dpdtool.core.units import Quantity, signed
from dpdtool.report.text import aligned

Values = Mapping[str, Any]
ABOUT_STATES = (
    "Each value is the model's less the atoms', for the pair or the component that is furthest off, with the "
    "errors of both. A state that is left out is predicted by a second fit to the others."
)
_COLUMNS = {
    "rdf": "RDF, rms",
    "bonded": "bonded, rms",
    "pressure": "pressure",
    "compressibility": "compressibility",
    "size": "size",
    "distances": "distances, rms",
    "centres": "centres, rms",
    "sites": "sites, rms",
    "rouse": "modes, rms",
    "vacf": "VACF, rms",
    "diffusion": "D",
    "viscosity": "η",
    "currents": "slow currents",
    "conductivity": "λ, mean",
    "heating": "step's heat",
}
_CURVES = {
    "density": ("Density", "density"),
    "diffusion": ("Diffusion", "D"),
    "viscosity": ("Viscosity", "η"),
}


def _text(kind: str, found: Quantity | None) -> str:
    if found is None:
        return "-"
    if _COLUMNS[kind].endswith("rms"):
        return f"{found.value:.3f}"
    if kind == "heating":
        return f"{found.value:.1f} ± {found.error or 0:.1f} kT"
    if kind == "pressure":
        return str(found).removesuffix(" reduced")
    return f"{signed(100 * found.value, 0)} ± {100 * (found.error or 0):.0f}%"


def state_rows(values: Values) -> list[list[tuple[str, bool]]]:
    """The heading first. Each cell says whether it is outside its tolerance."""
    judged = [(one, "fitted") for one in values["states"]]
    if left := values.get("left_out"):
        judged.append((left, "left out" + ", by a fit that didn't converge" * (not left["converged"])))
    kinds = [kind for kind in _COLUMNS if any(kind in one["differences"] for one, _ in judged)]
    rows = [[(text, False) for text in ("state", "kind", *map(_COLUMNS.__getitem__, kinds))]]
    for one, role in judged:
        cells = [(_text(kind, one["differences"].get(kind)), kind in one["outside"]) for kind in kinds]
        rows.append([(one["name"], False), (role, False), *cells])
    return rows


def states_as_text(values: Values) -> str:
    rows = state_rows(values)
    key = " * marks one that is outside its tolerance." * any(outside for row in rows for _, outside in row)
    table = aligned([[text + " *" * outside for text, outside in row] for row in rows])
    return f"{table}\nEach value is the model's less the atoms'.{key}"


def _line(label: str, shade: str, points: Sequence[tuple[Quantity, Quantity]], is_curve: bool) -> Line:
    temperatures, found = zip(*points)
    x = Column("temperature", temperatures[0].unit, np.array([one.value for one in temperatures]))
    values, errors = np.array([(one.value, one.error or 0) for one in found]).T
    return Line(label, x, Column(label, found[0].unit, values, errors), shade, points=not is_curve)


def temperature_panels(states: Sequence[Values], scan: Sequence[Values]) -> list[Panel]:
    """The `states` are those of the liquid that was scanned."""
    panels = []
    for key, (title, symbol) in _CURVES.items() if scan else ():
        lines = [_line("model, predicted", color(0), [(one["temperature"], one[key]) for one in scan], True)]
        places = [one["conditions"]["temperature"] for one in states]
        atoms = [one["conditions"].get(key) or one["targets"].get(key) for one in states]
        if all(atoms):
            lines.append(_line("atoms, in the fitted states", INK, list(zip(places, atoms)), False))
        else:
            lines.append(
                _line(
                    "model, in the fitted states",
                    color(1),
                    [(t, one[key]) for t, one in zip(places, states)],
                    False,
                )
            )
        caption = "The pressure lies on a straight line through those of the fitted states." * (
            key == "density"
        )
        panels.append(Panel(f"{key} by temperature", title, symbol, lines, caption, log_y=key != "density"))
    return panels
