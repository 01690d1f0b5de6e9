"""Curves as CSV, with units in the header."""

import csv
import io
import math
from collections.abc import Mapping
from itertools import zip_longest

import numpy as np

from dpdtool.core.results import Column, Curves
from dpdtool.core.units import Array
from dpdtool.formats.output import write_text
from dpdtool.formats.text import FilePath


def _heading(name: str, unit: str) -> str:
    text = " ".join((f"{name} ({unit})" if unit else name).split())
    # A spreadsheet would run a file's or a type's name as a formula.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def curves_to_text(curves: Mapping[str, Curves]) -> str:
    """Sets of curves side by side. A set on the grid of the one before it does not repeat that grid."""
    columns: list[tuple[str, Array]] = []
    grid: Column | None = None
    for label, one in curves.items():
        prefix = f"{label}: " if len(curves) > 1 else ""
        if grid is None or grid.name != one.x.name or not np.array_equal(grid.values, one.x.values):
            columns.append((_heading((prefix if grid else "") + one.x.name, one.x.unit), one.x.values))
            grid = one.x
        for column in one.y:
            columns.append((_heading(prefix + column.name, column.unit), column.values))
            if column.errors is not None:
                columns.append((_heading(f"{prefix}{column.name} error", column.unit), column.errors))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(heading for heading, _ in columns)
    for row in zip_longest(*(values for _, values in columns), fillvalue=math.nan):
        writer.writerow(f"{value:.10g}" if math.isfinite(value) else "" for value in row)
    return text.getvalue()


def write_curves(path: FilePath, curves: Mapping[str, Curves]) -> None:
    write_text(path, curves_to_text(curves))
