"""The report's tables: Table 1 of Izvekov and Rice, with errors, ratios and what was fitted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dpdtool.core.panels import pretty_unit
from dpdtool.core.units import Quantity
from dpdtool.report.entries import Entry, references_of, standard_for
from dpdtool.report.panels import CUSTOMARY
from dpdtool.report.status import PREDICTED, SET, status_of, too_rare
from dpdtool.report.text import aligned

Path = tuple[str, ...]  # an analysis, and the keys of a value in its result


class Spec(NamedTuple):
    label: str
    path: Path
    target: str = ""  # what a model must have been fitted to for this to be no prediction
    has_ratio: bool = True


TABLE_1 = {
    "Transport": [
        Spec("Diffusion, D", ("diffusion", "diffusion"), "diffusion"),
        Spec("D with Yeh-Hummer", ("diffusion", "diffusion_yeh_hummer"), "diffusion"),
        Spec("Viscosity, η", ("viscosity", "viscosity"), "viscosity"),
        Spec("η from the currents", ("currents", "viscosity"), "viscosity of currents"),
    ],
    "Residence in the first shell": [
        Spec("Short time, τs", ("survival", "tau_short")),
        Spec("From the MSD, τMSD", ("survival", "tau_msd")),
        Spec("Long time, τl", ("survival", "tau_long")),
    ],
    "Structure and state": [
        Spec("First peak of g(r)", ("rdf", "peak_height"), "rdf"),
        Spec("First minimum of g(r)", ("rdf", "first_minimum"), "rdf"),
        Spec("Temperature", ("thermo", "temperature"), "temperature"),
        Spec("Pressure", ("thermo", "pressure"), "pressure", has_ratio=False),
        Spec("Density", ("thermo", "density"), "density"),
    ],
    "Heat, charge and flow": [
        Spec("Thermal conductivity, λ", ("conductivity", "conductivity"), "conductivity"),
        Spec("Ionic conductivity, σ", ("ionic-conductivity", "ionic_conductivity")),
        Spec("η from the flow", ("flow", "viscosity"), "viscosity"),
    ],
    "Interfaces": [
        Spec("Tension of an interface", ("tension", "tension"), "tension"),
        Spec("Tension of the membrane", ("membrane", "tension"), "tension", has_ratio=False),
        Spec("Area per molecule", ("membrane", "area_per_molecule")),
        Spec("Thickness", ("membrane", "thickness")),
    ],
    "Frictions": [
        Spec("Radial integral", ("frictions", "integral_radial"), "input"),
        Spec("Shear integral", ("frictions", "integral_shear"), "input"),
        Spec("Cutoff / force cutoff", ("frictions", "cutoff_ratio"), "input", has_ratio=False),
    ],
    "Internal state, at the end": [
        Spec("Internal temperature", ("kinetics", "temperature")),
        Spec("Conversion", ("kinetics", "conversion")),
        Spec("Half-life", ("kinetics", "half_life")),
    ],
}


# Analyses whose rows are left out where no trajectory has a value.
_OPTIONAL = ("frictions", "kinetics", "conductivity", "ionic-conductivity", "flow", "tension", "membrane")
# Where two analyses use one key.
_OWN_KEYS: dict[Path, str] = {
    ("kinetics", "temperature"): "internal_temperature",
    ("currents", "viscosity"): "viscosity_currents",
    ("flow", "viscosity"): "viscosity_flow",
    ("membrane", "tension"): "membrane_tension",
}
# What a fit calls the terms under each of these keys.
_TERMS = {"by_pair": "pair", "bonds": "bond", "angles": "angle", "dihedrals": "dihedral"}


@dataclass(frozen=True)
class Cell:
    quantity: Quantity | None
    reason: str | None = None  # why there is none
    ratio: Quantity | None = None
    status: str | None = None  # "predicted", "fitted" to the target, or "set" by the run
    unsettled: bool = False

    def ratio_text(self) -> str:
        return f"{self.ratio.value:z.{2 if abs(self.ratio.value) >= 0.1 else 3}f}×" if self.ratio else ""

    def number(self) -> str:
        if self.quantity is None:
            return "-"
        factor, error = CUSTOMARY.get(self.quantity.unit, ("", 1))[1], self.quantity.error
        if not error:
            return f"{self.quantity.value * factor:z.5g}"
        return Quantity(self.quantity.value * factor, error * factor, "").digits()


@dataclass(frozen=True)
class Row:
    label: str
    path: Path
    cells: list[Cell]

    @property
    def unit(self) -> str:
        unit = next((cell.quantity.unit for cell in self.cells if cell.quantity), "")
        return CUSTOMARY[unit][0] if unit in CUSTOMARY else pretty_unit(unit)


Table = dict[str, list[Row]]


def _cell(entry: Entry, spec: Spec) -> Cell:
    analysis, *keys = spec.path
    if analysis not in entry.results:
        return Cell(None, entry.failures.get(analysis, "it doesn't apply"))
    values = entry.results[analysis].values
    if (found := entry.value(*spec.path)) is None:
        absent = "only a run with frictions has parts" if keys[0] == "parts" else "it doesn't apply"
        return Cell(None, values.get("unavailable", {}).get(keys[0], absent))
    is_rare = len(keys) > 1 and f"{_TERMS.get(keys[0])} {keys[1]}" in too_rare(entry)
    status = status_of(entry, "" if is_rare else spec.target)
    is_unsettled = values.get("converged") is False or values.get(f"{keys[0]}_extrapolated", False)
    return Cell(found, status=status, unsettled=is_unsettled)


def _ratio(model: Quantity | None, reference: Quantity | None) -> Quantity | None:
    if model is None or reference is None or reference.value <= 2 * (reference.error or 0):
        return None
    ratio = model.value / reference.value
    error = math.hypot(model.error or 0, ratio * (reference.error or 0)) / reference.value
    return Quantity(ratio, error or None, "")


def _table(entries: list[Entry], sections: Mapping[str, list[Spec]]) -> Table:
    table: Table = {}
    references = references_of(entries)
    for heading, specs in sections.items():
        for spec in specs:
            others = [_cell(entry, spec) for entry in entries[len(references) :]]
            if spec.has_ratio:
                standard = standard_for(references, *spec.path).value(*spec.path)
                others = [replace(cell, ratio=_ratio(cell.quantity, standard)) for cell in others]
            cells = [*(replace(_cell(entry, spec), status=None) for entry in references), *others]
            if spec.path[0] not in _OPTIONAL or any(cell.quantity for cell in cells):
                table.setdefault(heading, []).append(Row(spec.label, spec.path, cells))
    return table


def main_table(entries: list[Entry]) -> Table:
    return _table(entries, TABLE_1)


def detail_table(entries: list[Entry]) -> Table:
    """What exists only for mixtures, molecules of several sites, or runs with frictions."""

    def specs(
        analysis: str, key: str, label: str, *inner: str, target: str = "", ratio: bool = True
    ) -> list[Spec]:
        results = [entry.results[analysis].values for entry in entries if analysis in entry.results]
        names = dict.fromkeys(name for values in results for name in values.get(key, {}))
        return [
            Spec(
                label.format(name.replace("_", " ") if key == "parts" else name),
                (analysis, key, name, *inner),
                target,
                ratio,
            )
            for name in names
        ]

    is_pure = all(
        len(one.results["diffusion"].values.get("by_molecule", ())) == 1
        for one in entries
        if "diffusion" in one.results
    )
    component = "diffusion" if is_pure else "diffusion of a component"
    sections = {
        "Diffusion": specs("diffusion", "by_type", "Sites {}", target=component)
        + specs("diffusion", "by_molecule", "Molecules {}", target=component),
        "First peak of g(r)": specs("rdf", "by_pair", "{}", "peak_height", target="rdf"),
        "Bonded terms": specs("bonded", "bonds", "Mean bond {}", "mean", target="rdf")
        + specs("bonded", "angles", "Mean angle {}", "mean", target="rdf")
        + specs("bonded", "dihedrals", "Trans share {}", "trans_fraction", target="rdf"),
        "Parts of the viscosity": specs("viscosity", "parts", "{}", target="input", ratio=False),
    }
    return _table(entries, sections)


def reasons_of(table: Table) -> list[str]:
    """In the order of their footnotes."""
    cells = (cell for rows in table.values() for row in rows for cell in row.cells)
    return list(dict.fromkeys(cell.reason for cell in cells if cell.reason))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".")


UNSETTLED = "The run is too short for a plateau, so the value may be off by more than its error."


def table_as_text(labels: list[str], table: Table) -> str:
    reasons = reasons_of(table)

    def text(cell: Cell) -> str:
        if cell.reason:
            return f"- [{reasons.index(cell.reason) + 1}]"
        remarks = [cell.ratio_text()] if cell.ratio and cell.status != SET else []
        remarks += [cell.status] if cell.status and cell.status != PREDICTED else []
        return cell.number() + "?" * cell.unsettled + (f" ({', '.join(remarks)})" if remarks else "")

    rows = [row for section in table.values() for row in section]
    lines = [["", "", *labels], *([row.label, row.unit, *map(text, row.cells)] for row in rows)]
    notes = [f"[{number}] {sentence(reason)}" for number, reason in enumerate(reasons, start=1)]
    if any(cell.unsettled for row in rows for cell in row.cells):
        notes.insert(0, f"?   {UNSETTLED}")
    if len(labels) > 1:
        notes.insert(
            0,
            f"×   Ratio to {labels[0]}. A model's value is predicted unless marked fitted or set.",
        )
    return "\n".join([aligned(lines), "", *notes]).rstrip()


def table_as_values(entries: list[Entry], table: Table) -> list[dict[str, Any]]:
    """For JSON, under the keys that the single analyses use."""
    found = []
    for number, entry in enumerate(entries):
        cells = {
            _OWN_KEYS.get(row.path, row.path[-1]): row.cells[number]
            for rows in table.values()
            for row in rows
        }
        found.append(
            {
                "name": entry.label,
                **{key: cell.quantity for key, cell in cells.items()},
                "ratio": {key: cell.ratio for key, cell in cells.items() if cell.ratio},
                "status": {key: cell.status for key, cell in cells.items() if cell.status},
                "not_converged": [key for key, cell in cells.items() if cell.unsettled],
                "unavailable": {key: cell.reason for key, cell in cells.items() if cell.reason},
            }
        )
    return found
