"""`dpdtool analyze`: one analysis of one or more trajectories."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dpdtool.analysis.catalogue import Analysis, analyses, find_analysis
from dpdtool.analysis.premises import part_to_analyse
from dpdtool.analysis.sampling.frames import ensemble_temperature
from dpdtool.analysis.sampling.pooling import check_replicas, pooled
from dpdtool.api.common.annotations import UnknownKeyword
from dpdtool.api.common.arguments import check_choice
from dpdtool.api.common.wrappers import with_messages
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import collect
from dpdtool.core.panels import Shown, trajectory_color
from dpdtool.core.results import Result
from dpdtool.core.temperature import at_temperature
from dpdtool.core.units import Units
from dpdtool.formats.curves_csv import write_curves
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.model_file import model_from_text
from dpdtool.formats.output import check_output
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.report.panels import figure_of
from dpdtool.report.plots import check_plot, save_figure

if TYPE_CHECKING:
    from dpdtool.analysis.structure.stress_profile import LayerVirials

Amount = str | float | None


def as_paths(trajectories: FilePath | Sequence[FilePath]) -> list[FilePath]:
    return [trajectories] if isinstance(trajectories, str | os.PathLike) else list(trajectories)


def labels_of(paths: Sequence[FilePath]) -> list[str]:
    """The shortest names that tell the files apart."""
    for labels in ([Path(path).stem for path in paths], [os.fspath(path) for path in paths]):
        if len(set(labels)) == len(paths):
            return labels
    return [f"{label} ({number})" for number, label in enumerate(labels, start=1)]


@contextmanager
def opened(paths: Sequence[FilePath], begin: Amount, end: Amount) -> Iterator[list[Trajectory]]:
    """All files are opened first, so that a bad one is found before any work."""
    if not paths:
        raise InputError("there is no trajectory to analyse. Name at least one.")
    with open_trajectory(paths[0]) as first:
        units = first.units
    limits = [
        None if value is None else parse_quantity(value, "ps", units, flag)
        for flag, value in (("--begin", begin), ("--end", end))
    ]
    with ExitStack() as stack:
        trajectories: list[Trajectory] = [
            stack.enter_context(open_trajectory(path, *limits)) for path in paths
        ]
        for trajectory in trajectories:
            if trajectory.units != units:
                raise InputError(
                    f"{trajectory.name}: it is in {trajectory.units.name} units and {paths[0]} in "
                    f"{units.name} ones, so they can't be compared. Analyse them one at a time."
                )
        yield trajectories


def _parsed(name: str, analysis: Analysis, given: dict[str, Any], units: Units) -> dict[str, Any]:
    parsed = {}
    for key, value in given.items():
        flag, option = f"--{key.replace('_', '-')}", analysis.options.get(key)
        if value is None:
            continue
        if option is None:
            raise InputError(f"{flag}: the analysis '{name}' has no such option. Leave it out.")
        if option.choices:
            check_choice(flag, value, option.choices)
        parsed[key] = parse_quantity(value, option.unit, units, flag) if option.unit else value
        if option.unit and (parsed[key] < 0 or (parsed[key] == 0 and not option.may_be_zero)):
            raise InputError(f"{flag}: {value} is out of range. Give a positive value.")
    return parsed


def _layer_virials(trajectory: Trajectory) -> "LayerVirials":
    from dpdtool.engine.layer_virials import LayerEvaluator

    if trajectory.metadata.get("origin") != "simulated" or "model" not in trajectory.metadata:
        raise InputError(
            f"{trajectory.name}: it has no model, without which its forces can't be traced from site to "
            "site. Give a run of `simulate`."
        )
    with collect(private=True):
        model = model_from_text(trajectory.metadata["model"], trajectory.name)
    model = at_temperature(model, ensemble_temperature(trajectory) or model.temperature)
    return LayerEvaluator(model, trajectory.topology, trajectory.name)


def named_analysis(name: str) -> Analysis:
    if found := find_analysis(name):
        return found
    raise InputError(f"there is no analysis '{name}'. {suggest(name, analyses())}")


@with_messages
def analyze(
    analysis: str,
    trajectories: FilePath | Sequence[FilePath],
    *,
    begin: Amount = None,
    end: Amount = None,
    output: FilePath | None = None,
    plot: FilePath | None = None,
    cutoff: Amount = None,
    spacing: Amount = None,
    max_lag: Amount = None,
    lag: Amount = None,
    temperature: Amount = None,
    form: str | None = None,
    radius: Amount = None,
    delay: Amount = None,
    axis: str | None = None,
    types: str | Sequence[str] | None = None,
    threads: int | None = None,
    pool: bool = False,
    **options: Any,
) -> Result:
    """Measure one property of one or more trajectories.

    The result has the first trajectory's values at its top, and those of each one under "trajectories".

    Args:
        analysis: Its name, as `dpdtool analyze --help` lists it, such as "rdf", "diffusion" or "viscosity".
        trajectories: One or more .h5md files or open trajectories.
        begin: Leave out earlier times, in ps. Default: after a simulated run's equilibration.
        end: Leave out later times, in ps. Default: keep all.
        output: A CSV file for the curves. Default: none.
        plot: A .png, .svg or .pdf file for the plot. Default: none.
        cutoff: In nm, the range of rdf or of a contact in clusters. Default: 4 site spacings or half the box
            for rdf, and 1.45 site spacings for clusters.
        spacing: The bin width, in nm. Default: 1/50 of the site spacing for rdf, and 1/3 for profile and
            flow.
        max_lag: The longest lag of vacf, in ps. Default: 40 decay times.
        lag: Read diffusion, viscosity or currents between this lag and twice it, in ps. Default: on the
            plateau.
        temperature: For viscosity, in K. Default: the trajectory's.
        form: For survival, "intermittent" or "continuous". Default: "intermittent".
        radius: That of survival's shell, or of rdf's coordination, in nm. Default: the RDF's first minimum.
        delay: Survival ignores shorter visits and absences, in ps. Default: 1 ps.
        axis: For profile and flow, "x", "y" or "z". Default: across the layers or the flow, or else "z".
        types: The types of site whose contacts make clusters. Default: the only one; a mixture needs them
            named.
        threads: How many threads to use. Default: all cores.
        pool: The trajectories are replicas, and the result has their mean at its top. Default: False.
        options: Any other option of the analysis, by the name of its flag.
    """
    chosen = named_analysis(analysis)
    for key in options.keys() - chosen.options.keys():
        known = [*signature(analyze).parameters, *chosen.options]
        raise UnknownKeyword(f"analyze: it has no argument '{key}'. {suggest(key, known)}")
    paths = as_paths(trajectories)
    if output is not None:
        check_output(output, paths)
        if Path(output).suffix.lower() in (".png", ".svg", ".pdf", ".html", ".h5md", ".yaml"):
            raise InputError(f"{output}: -o writes CSV. End its name in .csv; --plot draws the curves.")
    if plot is not None:
        check_plot(plot, paths)
    given = {"cutoff": cutoff, "spacing": spacing, "max_lag": max_lag, "lag": lag, "temperature": temperature}
    given |= {"form": form, "radius": radius, "delay": delay, "axis": axis, **options}
    given["types"] = types if types is None or isinstance(types, str) else ",".join(types)
    with opened(paths, begin, end) as wholes:
        parsed = _parsed(analysis, chosen, given, wholes[0].units)
        if pool:
            check_replicas(wholes)
        parsed |= {"forces": _layer_virials} if chosen.needs_forces else {}
        results = [chosen(part_to_analyse(one, begin is not None), threads, **parsed) for one in wholes]
    labels = labels_of(paths)
    curves = dict(results[0].curves)
    if len(results) > 1:
        curves = {
            f"{label} {key}": one
            for label, result in zip(labels, results)
            for key, one in result.curves.items()
        }
    together = pooled(results) if pool else None
    if together:
        curves = {f"pooled {key}": one for key, one in together.curves.items()} | curves
    if output is not None:
        write_curves(output, curves)
    each = [{"name": label, **result.values} for label, result in zip(labels, results)]
    found = Result({**(together or results[0]).values, "trajectories": each}, curves)
    found.draw = partial(_figure, analysis, labels, results)
    if plot is not None:
        save_figure(found.plot(), plot)
    return found


def _figure(analysis: str, labels: list[str], results: list[Result]) -> Any:
    shown = [Shown(label, trajectory_color(k, len(labels)), results[k]) for k, label in enumerate(labels)]
    return figure_of(named_analysis(analysis).panels(shown))
