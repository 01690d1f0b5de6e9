"""What a command found: named values for a table or JSON, and curves for a CSV file or a plot."""

from dataclasses import dataclass, field
from typing import Any

from dpdtool.core.units import Array, Units


@dataclass(frozen=True, eq=False)
class Column:
    """Values as they are shown, in `unit`."""

    name: str
    unit: str
    values: Array
    errors: Array | None = None


def column(name: str, units: Units, kind: str, values: Array, errors: Array | None = None) -> Column:
    """A column from values in internal units."""
    factor = units.factor(kind)
    return Column(name, units.label(kind), values * factor, None if errors is None else errors * factor)


@dataclass(frozen=True, eq=False)
class Curves:
    """Functions of one variable."""

    x: Column
    y: list[Column]


@dataclass(eq=False)
class Result:
    """`values` holds quantities, counts, text, and lists and mappings of those. Its keys are the JSON's."""

    values: dict[str, Any]
    curves: dict[str, Curves] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, key: str) -> Any:
        return self.values[key]
