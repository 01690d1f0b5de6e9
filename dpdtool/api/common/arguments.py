"""Checks of the arguments that several commands share."""

import os
from collections.abc import Collection, Sequence
from typing import Any

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.units import Units
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.output import check_output
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath

Given = str | float | None


def open_between(path: FilePath, begin: Given, end: Given) -> Any:
    if begin is None and end is None:
        return open_trajectory(path)
    with open_trajectory(path) as whole:
        units = whole.units
    first = None if begin is None else parse_quantity(begin, "ps", units, "--begin")
    last = None if end is None else parse_quantity(end, "ps", units, "--end")
    return open_trajectory(path, first, last)


def positive(value: Given, unit: str, units: Units, place: str) -> float | None:
    if value is None:
        return None
    number = parse_quantity(value, unit, units, place)
    if number <= 0:
        raise InputError(f"{place}: '{value}' is not above zero. Give a positive value.")
    return number


def check_choice(place: str, value: str, known: Collection[str]) -> None:
    if value not in known:
        raise InputError(f"{place}: '{value}' is unknown. {suggest(str(value), known)}")


def check_count(place: str, value: int | None, lowest: int, highest: int) -> None:
    if value is not None and not (isinstance(value, int) and lowest <= value <= highest):
        raise InputError(f"{place}: {value} is out of range. Give a whole number from {lowest} to {highest}.")


def check_outputs(
    inputs: Sequence[FilePath], output: FilePath, csv: FilePath | None, plot: FilePath | None
) -> None:
    paths = [path for path in (output, csv, plot) if path is not None]
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise InputError("-o, --csv and --plot: two of them name the same file. Give each its own.")
    for path in paths:
        check_output(path, inputs)
    if plot is not None:
        from dpdtool.report.plots import check_plot

        check_plot(plot)
