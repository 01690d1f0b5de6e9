"""Which figures the report has, and in what order."""

from collections.abc import Callable

from dpdtool.core.panels import Panel, Shown
from dpdtool.report.entries import Entry, shown_for
from dpdtool.report.model_panels import (
    bonded_force_panels,
    force_panels,
    friction_panels,
    many_body_panels,
    memory_panels,
)
from dpdtool.report.table import sentence

PanelsOf = Callable[[str, list[Shown]], list[Panel]]  # of the analysis named

_REQUIRED = {
    "rdf": "RDF",
    "vacf": "VACF",
    "diffusion": "MSD",
    "viscosity": "viscosity",
    "currents": "currents",
    "survival": "survival function",
}


class Section:
    """Panels under a heading, and why a trajectory is missing from some."""

    def __init__(
        self, heading: str, entries: list[Entry], panels_of: PanelsOf, *parts: str | list[Panel]
    ) -> None:
        self.heading = heading
        self.panels: list[Panel] = []
        self.absences: list[str] = []
        for part in parts:
            if not isinstance(part, str):
                self.panels += part
                continue
            if shown := shown_for(entries, part):
                self.panels += panels_of(part, shown)
            self.absences += [
                f"No {_REQUIRED[part]} for {entry.label}. {sentence(entry.failures[part])}"
                for entry in entries
                if part in _REQUIRED and part in entry.failures
            ]


def sections_of(entries: list[Entry], panels_of: PanelsOf) -> list[Section]:
    terms = [*force_panels(entries), *many_body_panels(entries), *friction_panels(entries)]
    sections = [
        Section(
            "Structure and interactions", entries, panels_of, "rdf", "profile", terms, memory_panels(entries)
        ),
        Section("Bonded terms", entries, panels_of, "bonded", bonded_force_panels(entries)),
        Section("Chains", entries, panels_of, "chains"),
        Section("Dynamics", entries, panels_of, "vacf", "diffusion", "viscosity", "currents", "survival"),
        Section("Interfaces", entries, panels_of, "tension", "membrane"),
        Section("Flow", entries, panels_of, "flow"),
        Section("Conduction", entries, panels_of, "conductivity", "ionic-conductivity"),
        Section("Kinetics", entries, panels_of, "kinetics"),
    ]
    return [section for section in sections if section.panels or section.absences]
