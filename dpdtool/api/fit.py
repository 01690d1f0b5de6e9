"""The two fits, from files to files."""

import os
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, Literal

from dpdtool.api.reporting import with_messages
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.messages import collect
from dpdtool.core.results import Result
from dpdtool.core.units import Units
from dpdtool.formats.curves_csv import write_curves
from dpdtool.formats.h5md import open_trajectory
from dpdtool.formats.model_file import load_model, save_model
from dpdtool.formats.output import check_output
from dpdtool.formats.plain import plain
from dpdtool.formats.provenance import provenance
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath

if TYPE_CHECKING:
    from dpdtool.fitting.outcome import Fit

Given = str | float | None


@with_messages
def fit_forces(
    trajectory: FilePath,
    *,
    output: FilePath,
    cutoff: Given = None,
    spacing: Given = None,
    pressure: Given = None,
    temperature: Given = None,
    bonded: str = "dihedrals",
    exclusions: int | None = None,
    blocks: int = 10,
    solution: str = "global",
    begin: Given = None,
    end: Given = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    threads: int | None = None,
) -> Result:
    """Match pair and bonded forces to those of a trajectory, and write the model."""
    from dpdtool.fitting.forces import BONDED_SITES, SOLUTIONS, ForceOptions, match_forces

    _check_choice("--bonded", bonded, BONDED_SITES)
    _check_choice("--solution", solution, SOLUTIONS)
    _check_count("--blocks", blocks, 1, 1000)
    _check_count("--exclusions", exclusions, 0, 100)
    _check_count("--threads", threads, 1, 1024)
    _check_outputs([trajectory], output, csv, plot)
    with _open(trajectory, begin, end) as frames, collect() as messages:
        units = frames.units
        target: float | Literal["recorded"] | None = None
        if pressure is not None:
            target = (
                "recorded" if pressure == "recorded" else parse_quantity(pressure, "bar", units, "--pressure")
            )
        options = ForceOptions(
            cutoff=_positive(cutoff, "nm", units, "--cutoff"),
            spacing=_positive(spacing, "nm", units, "--spacing"),
            pressure=target,
            temperature=_positive(temperature, "K", units, "--temperature"),
            bonded=bonded,
            exclusions=exclusions,
            blocks=blocks,
            solution=solution,
            threads=threads,
        )
        fit = match_forces(frames, options)
        history = [*frames.metadata.get("provenance", []), provenance([trajectory])]
    return _deliver(fit, "forces", messages.warnings, history, output, csv, plot)


@with_messages
def fit_frictions(
    trajectory: FilePath,
    *,
    output: FilePath,
    model: FilePath,
    cutoff: Given = None,
    spacing: Given = None,
    estimator: str | None = None,
    window: str | tuple[str | float, str | float] | None = None,
    variant: str = "full",
    begin: Given = None,
    end: Given = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    threads: int | None = None,
) -> Result:
    """Fit radial and shear frictions to what a model's forces leave unexplained, and write it with them."""
    from dpdtool.fitting.friction_variants import VARIANTS
    from dpdtool.fitting.frictions import ESTIMATORS, FrictionOptions, match_frictions

    _check_choice("--variant", variant, VARIANTS)
    if estimator is not None:
        _check_choice("--estimator", estimator, ESTIMATORS)
    _check_count("--threads", threads, 1, 1024)
    _check_outputs([trajectory, model], output, csv, plot)
    forces = load_model(model)
    with _open(trajectory, begin, end) as frames, collect() as messages:
        units = frames.units
        options = FrictionOptions(
            cutoff=_positive(cutoff, "nm", units, "--cutoff"),
            spacing=_positive(spacing, "nm", units, "--spacing"),
            estimator=estimator,
            window=None if window is None else _window(window, units),
            variant=variant,
            threads=threads,
        )
        fit = match_frictions(frames, forces, os.fspath(model), options)
        history = list(forces.provenance)
        history += [entry for entry in frames.metadata.get("provenance", []) if entry not in history]
        history.append(provenance([trajectory, model]))
    return _deliver(fit, "frictions", messages.warnings, history, output, csv, plot)


def _open(path: FilePath, begin: Given, end: Given) -> Any:
    if begin is None and end is None:
        return open_trajectory(path)
    with open_trajectory(path) as whole:
        units = whole.units
    first = None if begin is None else parse_quantity(begin, "ps", units, "--begin")
    last = None if end is None else parse_quantity(end, "ps", units, "--end")
    return open_trajectory(path, first, last)


def _positive(value: Given, unit: str, units: Units, place: str) -> float | None:
    if value is None:
        return None
    number = parse_quantity(value, unit, units, place)
    if number <= 0:
        raise InputError(f"{place}: '{value}' is not above zero. Give a positive value.")
    return number


def _window(window: str | Sequence[str | float], units: Units) -> tuple[float, float]:
    ends = window.split(":") if isinstance(window, str) else window
    if len(ends) != 2:
        raise InputError(f"--window: '{window}' is not two times. Write it like 0.8:1.2.")
    first, last = (parse_quantity(end, "ps", units, "--window") for end in ends)
    if not 0 <= first <= last:
        raise InputError(f"--window: '{window}' is negative or runs backwards. Write it like 0.8:1.2.")
    return first, last


def _check_choice(place: str, value: str, known: Collection[str]) -> None:
    if value not in known:
        raise InputError(f"{place}: '{value}' is unknown. {suggest(str(value), known)}")


def _check_count(place: str, value: int | None, lowest: int, highest: int) -> None:
    if value is not None and not (isinstance(value, int) and lowest <= value <= highest):
        raise InputError(f"{place}: {value} is out of range. Give a whole number from {lowest} to {highest}.")


def _check_outputs(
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


def _deliver(
    fit: "Fit",
    stage: str,
    warnings: list[str],
    history: list[dict[str, Any]],
    output: FilePath,
    csv: FilePath | None,
    plot: FilePath | None,
) -> Result:
    if plot is not None:
        from dpdtool.report.fit_plots import plot_forces, plot_frictions

        (plot_forces if stage == "forces" else plot_frictions)(fit.curves, fit.values, plot)
    if csv is not None:
        write_curves(csv, fit.curves)
    record = {**fit.model.fit, stage: plain({**fit.values, "warnings": warnings})}
    save_model(fit.model.model_copy(update={"fit": record, "provenance": history}), output)
    return Result(fit.values, fit.curves)
