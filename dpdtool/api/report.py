"""`dpdtool analyze report`: every analysis of a reference and of its models, on one page."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.analysis.kinetics.panels import kinetics_panels
from dpdtool.analysis.kinetics.summary import kinetics
from dpdtool.analysis.premises import part_to_analyse
from dpdtool.analysis.sampling.frames import sample_boxes, spread
from dpdtool.analysis.sampling.molecules import network_sites
from dpdtool.analysis.sampling.ordering import strongest_wave
from dpdtool.analysis.transport.survival import shell_of, shown_span
from dpdtool.api.analyze import Amount, as_paths, labels_of, named_analysis, opened
from dpdtool.api.common.validity import is_in_fitted_state
from dpdtool.api.common.wrappers import with_messages
from dpdtool.api.fits.records import warnings_by_record
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.geometry.box import volume
from dpdtool.core.messages import collect, note, on_behalf_of, once_each, progress, warn
from dpdtool.core.molecular.chains import chains_of
from dpdtool.core.panels import Panel, Shown
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.stages import stages_covered, stated_temperature, surroundings_of
from dpdtool.core.temperature import at_temperature, follows_temperature
from dpdtool.fitting.frictions.integrals import integrals_over
from dpdtool.formats.model_file import model_from_text
from dpdtool.formats.output import check_output, write_text
from dpdtool.formats.provenance import provenance
from dpdtool.formats.text import FilePath
from dpdtool.report.entries import Entry, references_of
from dpdtool.report.page import States, page
from dpdtool.report.panels import figure_of
from dpdtool.report.plots import save_figure
from dpdtool.report.sections import Section, sections_of
from dpdtool.report.states import state_rows, temperature_panels
from dpdtool.report.table import Table, detail_table, main_table, table_as_text, table_as_values
from dpdtool.report.title import liquid_name
from dpdtool.report.verdict import Verdict, judge, verdict_as_text, with_compressibility

_ALWAYS = ("thermo", "rdf", "vacf", "diffusion", "viscosity", "currents")
_NEED_CLOSE_FRAMES = ("vacf", "currents", "survival")
_FRICTION_FRAMES = 500
_ONE_SOLVENT = 0.8  # its least share of the sites without bonds, beside ions


def _survival(
    trajectory: Trajectory, reference: tuple[Entry, Trajectory] | None, threads: int | None
) -> Result:
    """In the reference's shell and over its lags, or else those would pass for differences of dynamics."""
    survival = named_analysis("survival")
    if reference is None:
        return survival(trajectory, threads, is_marked=True)
    known = reference[0].results.get("survival")
    longest = math.inf if known is None else shown_span(known)
    return survival(
        trajectory, threads, shell=shell_of(reference[1], threads), longest_lag=longest, is_marked=True
    )


def _describe(trajectory: Trajectory, model: Model | None, stage: dict[str, Any] | None) -> str:
    kind = "Mapped"
    if model is not None:
        kind = f"{'DPD' if model.has_frictions else 'Frictionless'} run" + (
            f", {stage['ensemble'].upper()}" if stage else ""
        )
    span = f"{np.ptp(trajectory.times):g} {'time units' if trajectory.units.name == 'reduced' else 'ps'}"
    return f"{kind}: {len(trajectory.topology)} sites, {len(trajectory)} frames over {span}."


def _fits_warnings(model: Model | None) -> list[str]:
    recorded = warnings_by_record(model) if model else []
    return [f"From the model's fit ({name}): {text}" for name, text in recorded]


def _further_analyses(part: Trajectory) -> list[str]:
    """Those that may apply. One that refuses the trajectory is left out of the page."""
    topology, has_layers = part.topology, strongest_wave(part) is not None
    solvents = np.bincount(np.delete(topology.types, topology.bonds.ravel()), minlength=1)
    applies = {
        "bonded": len(topology.bonds) > 0,
        "profile": has_layers,
        "chains": bool(chains_of(topology, network_sites(part))),
        # Surfactants between two liquids form leaflets too, but no membrane.
        "membrane": has_layers and solvents.max() > _ONE_SOLVENT * solvents.sum(),
        "tension": has_layers,
        "flow": surroundings_of(part).has_flow,
        "conductivity": "internal_temperature" in part.observables,
        "ionic-conductivity": topology.charges is not None,
    }
    return [name for name, may in applies.items() if may]


def _entry(
    label: str,
    whole: Trajectory,
    begin: Amount,
    reference: tuple[Entry, Trajectory] | None,
    threads: int | None,
    left_to_reference: Sequence[str],
) -> tuple[Entry, Trajectory]:
    def own(message: str) -> str:
        return message.removeprefix(f"{whole.name}: ")

    model = model_from_text(whole.metadata["model"], whole.name) if "model" in whole.metadata else None
    with collect(private=True) as messages:
        part = part_to_analyse(whole, begin is not None)
        stage = next(reversed(stages_covered(part)), None)
        if model and follows_temperature(model):
            model = at_temperature(model, stated_temperature(part) or model.temperature)
        history = list(whole.metadata.get("provenance", []))
        description, box = _describe(part, model, stage), sample_boxes(part).mean(axis=0)
        entry = Entry(
            label, whole.name, whole.units, description, model, stage, history, len(part.topology), box
        )

        entry.is_in_fitted_state = not model or is_in_fitted_state(model, part.topology, float(volume(box)))

        def attempt(analysis: str, work: Callable[..., Result], *arguments: Any, **options: Any) -> None:
            if reference and analysis in left_to_reference:
                entry.failures[analysis] = f"it needs close frames, and is taken from {reference[0].label}"
                return
            try:
                with on_behalf_of(f"analyze {analysis}", shared=("--begin", "--end")):
                    entry.results[analysis] = work(*arguments, **options)
            except InputError as error:
                entry.failures[analysis] = own(str(error))

        for analysis in (*_ALWAYS, *_further_analyses(part)):
            if analysis != "tension" or "membrane" not in entry.results:
                attempt(analysis, named_analysis(analysis), part, threads)
        attempt("survival", _survival, part, reference, threads)
        standard = reference[1] if reference else part
        attempt("frictions", integrals_over, model, standard, spread(standard, _FRICTION_FRAMES), threads)
        if "internal_temperature" in whole.observables:
            attempt("kinetics", kinetics, whole, model)
    for text in messages.warnings:
        warn(text)
    originals = [*(model.warnings if model else ()), *whole.metadata.get("warnings", ())]
    entry.warnings = list(map(own, once_each([*_fits_warnings(model), *messages.warnings], (), originals)))
    entry.notes = list(map(own, messages.notes))
    return entry, part


def _panels(analysis: str, shown: list[Shown]) -> list[Panel]:
    return kinetics_panels(shown) if analysis == "kinetics" else named_analysis(analysis).panels(shown)


def _save_figures(sections: list[Section], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    used: list[str] = []
    for panel in (panel for section in sections for panel in section.panels):
        name = re.sub(r"[^\w-]+", "_", panel.name)[:100]
        used.append(name.lower())
        repeats = used.count(name.lower())
        save_figure(figure_of([panel]), folder / f"{name}{f'.{repeats}' if repeats > 1 else ''}.png")


def _entries(
    paths: list[FilePath], long: FilePath | None, begin: Amount, end: Amount, threads: int | None
) -> list[Entry]:
    """The first path is the reference. A `long` run of the same liquid goes before it."""
    paths = [*paths, *filter(None, [long])]
    entries: list[Entry] = []
    with opened(paths, begin, end) as wholes, progress("Report", len(paths), "files") as advance:
        standard = None
        for label, whole in zip(labels_of(paths), wholes):
            is_long = long is not None and whole is wholes[-1]
            entry, part = _entry(label, whole, begin, standard, threads, _NEED_CLOSE_FRAMES * is_long)
            entry.is_reference = is_long or standard is None
            if entry.is_reference:
                entry.liquid = liquid_name(part.topology, part.units)
                entry.temperature = stated_temperature(part)
            standard = standard or (entry, part)
            entries.insert(0 if is_long else len(entries), entry)
            advance(1)
    return entries


def _write_page(
    entries: list[Entry], verdicts: list[Verdict], output: FilePath, states: States | None = None
) -> tuple[Table, list[Section]]:
    table, sections = main_table(entries), sections_of(entries, _panels)
    for entry, verdict in zip(entries[len(references_of(entries)) :], verdicts):
        if alarm := verdict.alarm():
            warn(f"{entry.path}: {alarm}")
    write_text(
        output,
        page(entries, verdicts, table, detail_table(entries), sections, provenance([])["command"], states),
    )
    note(f"{os.fspath(output)} has the figures, and says what each analysis chose.")
    return table, sections


def report_of_fit(
    short: FilePath,
    long: FilePath | None,
    run: FilePath,
    values: Mapping[str, Any],
    scanned: Sequence[str],
    output: FilePath,
    threads: int | None,
) -> None:
    """The `run` of a model against what it was fitted to. `values` are those of the fit's last check.

    With several states, the `run` is of the first, and `scanned` names those that go with the curves.
    """
    *references, entry = entries = _entries([short, run], long, None, None, threads)
    verdict = judge(references[0], entry, references[1] if long else None)
    if target := values["targets"].get("compressibility"):
        verdict = with_compressibility(verdict, values.get("compressibility"), target)
    states = None
    if "states" in values:
        series = [one for one in values["states"] if one["name"] in scanned]
        states = state_rows(values), temperature_panels(series, values["scan"]), len(values["states"])
    _write_page(entries, [verdict], output, states)


@with_messages
def write_report(
    reference: FilePath,
    trajectories: FilePath | Sequence[FilePath],
    *,
    output: FilePath,
    begin: Amount = None,
    end: Amount = None,
    figures: FilePath | None = None,
    threads: int | None = None,
) -> Result:
    """Compare trajectories with a reference on one HTML page. The result has its verdict and Table 1.

    Args:
        reference: The trajectory to compare with, as a file or open.
        trajectories: The models' runs, as files or open. The list may be empty.
        output: The .html file to write.
        begin: Leave out earlier times, in ps. Default: after a simulated run's equilibration.
        end: Leave out later times, in ps. Default: keep all.
        figures: A folder in which each figure is also saved as a PNG file. Default: none.
        threads: How many threads to use. Default: all cores.
    """
    paths = [reference, *as_paths(trajectories)]
    check_output(output, paths)
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report is an HTML page. End its name in .html.")
    if figures is not None and not Path(figures).is_dir():
        if Path(figures).exists():
            raise InputError(f"{figures}: it is a file, and --figures takes a folder. Choose another name.")
        check_output(Path(figures))
    entries = _entries(paths, None, begin, end, threads)
    verdicts = [judge(entries[0], entry) for entry in entries[1:]]
    table, sections = _write_page(entries, verdicts, output)
    if figures is not None:
        _save_figures(sections, Path(figures))
    each = table_as_values(entries, table)
    first = {key: value for key, value in each[0].items() if key not in ("name", "ratio", "status")}
    for values, verdict in zip(each[1:], verdicts):
        values |= verdict.as_values()
    texts = {
        "summary": "\n\n".join(map(verdict_as_text, verdicts)),
        "table": table_as_text([one.label for one in entries], table),
    }
    return Result({**first, "trajectories": each, **texts})
