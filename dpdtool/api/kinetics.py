"""`dpdtool analyze kinetics`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from dpdtool.analysis.kinetics.rates import arrhenius_fit
from dpdtool.analysis.kinetics.summary import kinetics
from dpdtool.analysis.premises import repeat_warnings
from dpdtool.api.analyze import as_paths, labels_of
from dpdtool.api.common.wrappers import with_messages
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.results import Result
from dpdtool.formats.curves_csv import write_curves
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import model_from_text
from dpdtool.formats.output import check_output
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.report.kinetics_plots import kinetics_figure
from dpdtool.report.plots import check_plot, save_figure

_MOST_SLABS = 10_000


@with_messages
def analyze_kinetics(
    trajectories: FilePath | Sequence[FilePath],
    *,
    begin: str | float | None = None,
    end: str | float | None = None,
    reactor: bool = False,
    axis: str | None = None,
    slabs: int | None = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
) -> Result:
    """Conversion, temperatures, characteristic times and constants of runs with internal energy.

    The result has the first trajectory's values at its top, those of each one under "trajectories",
    and under "arrhenius" a fit through their initial rates if their temperatures differ.

    Args:
        trajectories: One or more .h5md files or open trajectories.
        begin: Leave out earlier times, in ps. Default: keep all.
        end: Leave out later times, in ps. Default: keep all.
        reactor: Compare with the uniform adiabatic reactor of the same model. Default: False.
        axis: Add profiles along "x", "y" or "z". Default: none.
        slabs: How many slabs a profile has. Default: one for each 25 particles.
        output: A CSV file for the curves. Default: none.
        plot: A .png, .svg or .pdf file for the plot. Default: none.
    """
    paths = as_paths(trajectories)
    if not paths:
        raise InputError("there is no trajectory to analyse. Name at least one.")
    if axis not in (None, "x", "y", "z"):
        raise InputError(f"--axis: '{axis}' is unknown. {suggest(str(axis), 'xyz')}")
    if slabs is not None and (axis is None or not 1 <= slabs <= _MOST_SLABS):
        raise InputError(f"--slabs: it divides a profile. Give --axis, and 1 to {_MOST_SLABS} slabs.")
    if output is not None:
        check_output(output, paths)
        if Path(output).suffix.lower() in (".png", ".svg", ".pdf", ".html", ".h5md", ".yaml"):
            raise InputError(f"{output}: -o writes CSV. End its name in .csv; --plot draws the curves.")
    if plot is not None:
        check_plot(plot, paths)
    with open_trajectory(paths[0]) as trajectory:
        units = trajectory.units
    limits = [
        None if value is None else parse_quantity(value, "ps", units, flag)
        for flag, value in (("--begin", begin), ("--end", end))
    ]
    runs = {}
    for label, path in zip(labels_of(paths), paths):
        with open_trajectory(path, *limits) as trajectory:
            if trajectory.units != units:
                raise InputError(
                    f"{path}: its units are not those of {paths[0]}. Analyse them one at a time."
                )
            repeat_warnings(trajectory)
            text = trajectory.metadata.get("model")
            model = model_from_text(text, trajectory.name) if text else None
            runs[label] = kinetics(trajectory, model, reactor=reactor, axis=axis, slabs=slabs)
    first, arrhenius = next(iter(runs.values())), arrhenius_fit(list(runs.values()), units)
    curves = first.curves
    if len(runs) > 1:
        curves = {f"{label} {key}": one for label, run in runs.items() for key, one in run.curves.items()}
        curves |= arrhenius.curves if arrhenius else {}
    if output is not None:
        write_curves(output, curves)
    if plot is not None:
        save_figure(kinetics_figure(runs, arrhenius), plot)
    each = [{"name": label, **run.values} for label, run in runs.items()]
    found = Result(
        {**first.values, "arrhenius": arrhenius and arrhenius.values, "trajectories": each}, curves
    )
    found.draw = partial(kinetics_figure, runs, arrhenius)
    return found
