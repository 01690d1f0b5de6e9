"""Which figures the report has, and in what order."""

from dpdtool.report.analysis_panels import PANELS
from dpdtool.report.entries import Entry, shown_for
from dpdtool.report.model_panels import bonded_force_panels, force_panels, friction_panels
from dpdtool.report.panels import Panel
from dpdtool.report.table import sentence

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

    def __init__(self, heading: str, entries: list[Entry], *parts: str | list[Panel]) -> None:
        self.heading = heading
        self.panels: list[Panel] = []
        self.absences: list[str] = []
        for part in parts:
            if not isinstance(part, str):
                self.panels += part
                continue
            if shown := shown_for(entries, part):
                self.panels += PANELS[part](shown)
            self.absences += [
                f"No {_REQUIRED[part]} for {entry.label}. {sentence(entry.failures[part])}"
                for entry in entries
                if part in _REQUIRED and part in entry.failures
            ]


def sections_of(entries: list[Entry]) -> list[Section]:
    pair_terms = force_panels(entries) + friction_panels(entries)
    sections = [
        Section("Structure and interactions", entries, "rdf", "profile", pair_terms),
        Section("Bonded terms", entries, "bonded", bonded_force_panels(entries)),
        Section("Dynamics", entries, "vacf", "diffusion", "viscosity", "currents", "survival"),
        Section("Kinetics", entries, "kinetics"),
    ]
    return [section for section in sections if section.panels or section.absences]
