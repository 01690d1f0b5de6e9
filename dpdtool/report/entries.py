"""What the report knows of each trajectory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from dpdtool.core.panels import Shown, trajectory_color
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Array, Units


@dataclass(eq=False)
class Entry:
    label: str
    path: str
    units: Units
    description: str
    model: Model | None
    stage: dict[str, Any] | None  # the last one analysed, of a simulated run
    provenance: list[dict[str, Any]]
    sites: int
    box: Array  # the mean one
    liquid: str = ""  # of a reference, which gives the page its title
    temperature: float | None = None  # the thermostat's
    results: dict[str, Result] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)  # why an analysis gave no result
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_reference: bool = False  # the first entry always is
    is_in_fitted_state: bool = True  # or else a model of several states predicts everything in it

    def value(self, analysis: str, *keys: str) -> Any:
        """One of an analysis's values, or all of them, or None."""
        found: Any = self.results[analysis].values if analysis in self.results else None
        for key in keys:
            found = (found or {}).get(key)
        return found


def references_of(entries: Sequence[Entry]) -> list[Entry]:
    """They come first. Two are a long and a short run of one liquid."""
    return [entries[0], *(entry for entry in entries[1:] if entry.is_reference)]


def standard_for(references: Sequence[Entry], analysis: str, *keys: str) -> Entry:
    """The reference that a value is compared with: the first that has it."""
    return next((one for one in references if one.value(analysis, *keys) is not None), references[-1])


def shown_for(entries: list[Entry], analysis: str) -> list[Shown]:
    """The trajectories that have an analysis, each in the colour that it has throughout."""
    return [
        Shown(entry.label, trajectory_color(number, len(entries)), entry.results[analysis])
        for number, entry in enumerate(entries)
        if analysis in entry.results
    ]
