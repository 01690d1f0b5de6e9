"""What a command found: named values for a table or JSON, and curves for a CSV file or a plot."""

from collections.abc import Callable, ItemsView, Iterator, KeysView
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dpdtool.core.display import html_table, summary_line
from dpdtool.core.errors import InputError
from dpdtool.core.units import Array, Units

if TYPE_CHECKING:
    from dpdtool.core.schemas.model import Model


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


@dataclass(eq=False, repr=False)
class Result:
    """What a command found. It is read like a dict, whose keys are those of the command's JSON.

    Attributes:
        values: That dict, of quantities, counts, text, and lists and dicts of those.
        curves: The functions that the command would write as CSV, by name.
        warnings: The reasons why the values need care.
        notes: What was chosen on the user's behalf.
    """

    values: dict[str, Any]
    curves: dict[str, Curves] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # The API sets these. They are no fields, so that `asdict` gives data alone.
        self.draw: Callable[[], Any] | None = None
        self.read_model: Callable[[], Model] | None = None
        self.open_trajectory: Callable[[], Any] | None = None

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def __contains__(self, key: object) -> bool:
        return key in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def __bool__(self) -> bool:
        return True

    def keys(self) -> KeysView[str]:
        return self.values.keys()

    def items(self) -> ItemsView[str, Any]:
        return self.values.items()

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    @property
    def model(self) -> "Model | None":
        """The model that the command wrote, or None if it writes none."""
        return self.read_model() if self.read_model else None

    @property
    def trajectory(self) -> Any:
        """The trajectory that the command wrote, newly opened, or None if it writes none."""
        return self.open_trajectory() if self.open_trajectory else None

    def plot(self) -> Any:
        """A matplotlib figure: what `plot=` would save, or else the pair forces of the result's model."""
        if self.draw is None:
            raise InputError(
                "this result has no curves to plot. Plot that of an analysis, as in "
                "dpdtool.analyze('rdf', trajectory).plot()."
            )
        return self.draw()

    def __repr__(self) -> str:
        return summary_line(self.values, self.warnings)

    def _repr_html_(self) -> str:
        return html_table(self.values, self.warnings, self.notes)
