"""The analyses. Each is one file in a folder here, which is named after it and defines `ANALYSIS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from dpdtool.analysis.premises import checked
from dpdtool.core.frames import Trajectory
from dpdtool.core.panels import Panel, Shown
from dpdtool.core.premises import Premises
from dpdtool.core.results import Result

_FOLDERS = ("structure", "transport", "flow", "sampling")  # in the order of the help


@dataclass(frozen=True)
class Option:
    """A quantity in `unit`, one of `choices`, or else text."""

    help: str
    unit: str = ""
    choices: tuple[str, ...] = ()
    metavar: str | None = None
    may_be_zero: bool = False


LAG = Option("Read the value at lags of T to 2T.  [default: on the plateau]", "ps")
AXES = ("x", "y", "z")


@dataclass(frozen=True, kw_only=True)
class Analysis:
    measure: Callable[..., Result]  # of a trajectory, with the options as keywords
    summary: str  # the command's help
    example: str  # the arguments of a typical call
    results: str = ""  # the keys of its JSON, for the help
    options: Mapping[str, Option] = field(default_factory=dict)
    premises: Premises
    panels: Callable[[list[Shown]], list[Panel]]  # for `--plot` and the report alike
    is_threaded: bool = False
    needs_forces: bool = False  # it gets `forces`, which gives the `LayerVirials` of the run's own model

    def __call__(self, trajectory: Trajectory, threads: int | None = None, **options: Any) -> Result:
        options |= {"threads": threads} if self.is_threaded else {}
        return self.measure(checked(trajectory, self.premises), **options)


def _modules() -> dict[str, str]:
    return {
        path.stem.replace("_", "-"): f"{__package__}.{folder}.{path.stem}"
        for folder in _FOLDERS
        for path in sorted((Path(__file__).parent / folder).glob("[!_]*.py"))
    }


def find_analysis(name: str) -> Analysis | None:
    """Only its own file is imported."""
    module = _modules().get(name)
    return getattr(import_module(module), "ANALYSIS", None) if module else None


def analyses() -> dict[str, Analysis]:
    return {name: found for name in _modules() if (found := find_analysis(name))}
