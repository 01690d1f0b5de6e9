"""`dpdtool analyze report`: every analysis of a reference and of its models, on one page."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dpdtool.analysis.kinetics import kinetics
from dpdtool.analysis.profile import strongest_wave
from dpdtool.analysis.sampling import spread
from dpdtool.analysis.stationary import stages_covered
from dpdtool.analysis.survival import shell_of, survival
from dpdtool.api.analyze import Amount, as_paths, labels_of, opened, part_to_analyse, run_analysis
from dpdtool.api.reporting import with_messages
from dpdtool.core.errors import InputError
from dpdtool.core.frames import Trajectory
from dpdtool.core.messages import collect, note, progress, warn
from dpdtool.core.model import Model
from dpdtool.core.rdf import pair_distribution
from dpdtool.core.results import Result
from dpdtool.fitting.friction_solution import friction_integrals
from dpdtool.formats.model_file import model_from_text
from dpdtool.formats.output import check_output, write_text
from dpdtool.formats.provenance import provenance
from dpdtool.formats.text import FilePath
from dpdtool.report.entries import Entry
from dpdtool.report.page import page
from dpdtool.report.panels import figure_of
from dpdtool.report.plots import save_figure
from dpdtool.report.sections import Section, sections_of
from dpdtool.report.table import detail_table, main_table, table_as_text, table_as_values

_ALWAYS = ("thermo", "rdf", "vacf", "diffusion", "viscosity")
_OTHERS_OPTION = re.compile(r" Give --\S+$")  # a remedy that only the single analysis offers
_FRICTION_FRAMES, _FRICTION_BINS = 500, 1000


def _frictions(model: Model | None, reference: Trajectory, threads: int | None) -> Result:
    """Eq. 17 with the reference's g(r), as in the paper's Table 1, averaged over the sites."""
    if model is None:
        raise InputError("a mapped trajectory has no model")
    pairs = [(pair.between, pair.friction) for pair in model.pairs if pair.friction]
    if not pairs:
        raise InputError("the model has no frictions")
    if not set(reference.topology.type_names) <= set(model.types):
        raise InputError("the reference has types that the model lacks")
    units, cutoff = reference.units, max(friction.cutoff for _, friction in pairs)
    frames = spread(reference, _FRICTION_FRAMES)
    found = pair_distribution(reference, cutoff, cutoff / _FRICTION_BINS, frames=frames, threads=threads)
    neighbours = 2 * found.counts.sum(axis=0) / (len(reference.times[frames]) * len(reference.topology))
    by_types = {tuple(sorted(between)): friction(found.r) for between, friction in pairs}
    frictions = np.array([by_types.get(pair, np.zeros((2, len(found.r)))) for pair in found.pairs])
    integrals = friction_integrals(frictions[None], neighbours[None])[0].sum(axis=0)
    values: dict[str, Any] = {}
    for key, integral in zip(("integral_radial", "integral_shear"), integrals):
        # The fit's error holds only while the frictions are still the fitted ones.
        record = model.fit.get("frictions")
        fitted = record.get(key) if isinstance(record, Mapping) else None
        is_unchanged = (
            isinstance(fitted, Mapping) and abs((fitted.get("value") or 0) - integral) < 0.02 * integral
        )
        values[key] = units.quantity(
            "friction", integral, fitted.get("error") if fitted and is_unchanged else None
        )
    reach = max((pair.force.cutoff for pair in model.pairs if pair.force), default=None)
    values["cutoff_ratio"] = reach and units.quantity("number", round(cutoff / reach, 3))
    return Result({**values, "unavailable": {"cutoff_ratio": "the model has no pair forces"}})


def _survival(trajectory: Trajectory, reference: Trajectory | None, threads: int | None) -> Result:
    """In the reference's shell, or else differences of structure would pass for differences of dynamics."""
    return survival(
        trajectory, shell=None if reference is None else shell_of(reference, threads), threads=threads
    )


def _describe(trajectory: Trajectory, model: Model | None, stage: dict[str, Any] | None) -> str:
    kind = "Mapped"
    if model is not None:
        kind = f"{'DPD' if model.has_frictions else 'Frictionless'} run" + (
            f", {stage['ensemble'].upper()}" if stage else ""
        )
    span = f"{np.ptp(trajectory.times):g} {'time units' if trajectory.units.name == 'reduced' else 'ps'}"
    return f"{kind}: {len(trajectory.topology)} sites, {len(trajectory)} frames over {span}."


def _makers_warnings(trajectory: Trajectory, model: Model | None) -> list[str]:
    records = {f"From the {trajectory.metadata.get('origin', 'input')} run": trajectory.metadata}
    records |= {
        f"From the model's fit ({name})": record for name, record in (model.fit if model else {}).items()
    }
    return [
        f"{source}: {text}"
        for source, record in records.items()
        if isinstance(record, Mapping) and isinstance(record.get("warnings"), list)
        for text in record["warnings"]
    ]


def _entry(
    label: str, whole: Trajectory, begin: Amount, reference: Trajectory | None, threads: int | None
) -> tuple[Entry, Trajectory]:
    def own(message: str) -> str:
        return message.removeprefix(f"{whole.name}: ")

    model = model_from_text(whole.metadata["model"], whole.name) if "model" in whole.metadata else None
    with collect(private=True) as messages:
        part = part_to_analyse(whole, begin)
        stage = next(reversed(stages_covered(part)), None)
        history = list(whole.metadata.get("provenance", []))
        entry = Entry(label, whole.name, whole.units, _describe(part, model, stage), model, stage, history)

        def attempt(analysis: str, work: Callable[..., Result], *arguments: Any, **options: Any) -> None:
            try:
                entry.results[analysis] = work(*arguments, **options)
            except InputError as error:
                entry.failures[analysis] = _OTHERS_OPTION.sub("", own(str(error)))

        optional = {"bonded": len(part.topology.bonds) > 0, "profile": strongest_wave(part) is not None}
        for analysis in (*_ALWAYS, *(name for name, applies in optional.items() if applies)):
            attempt(analysis, run_analysis, analysis, part, threads=threads)
        attempt("survival", _survival, part, reference, threads)
        attempt("frictions", _frictions, model, reference or part, threads)
        if "internal_temperature" in whole.observables:
            attempt("kinetics", kinetics, whole, model)
    for text in messages.warnings:
        warn(text)
    entry.warnings = [*map(own, messages.warnings), *map(own, _makers_warnings(whole, model))]
    entry.notes = list(map(own, messages.notes))
    return entry, part


def _save_figures(sections: list[Section], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    used: list[str] = []
    for panel in (panel for section in sections for panel in section.panels):
        name = re.sub(r"[^\w-]+", "_", panel.name)[:100]
        used.append(name.lower())
        repeats = used.count(name.lower())
        save_figure(figure_of([panel]), folder / f"{name}{f'.{repeats}' if repeats > 1 else ''}.png")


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
    """Write one HTML page that compares trajectories with a reference. The result holds its Table 1."""
    paths = [reference, *as_paths(trajectories)]
    check_output(output, paths)
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the report is an HTML page. End its name in .html.")
    if figures is not None and not Path(figures).is_dir():
        if Path(figures).exists():
            raise InputError(f"{figures}: it is a file, and --figures takes a folder. Choose another name.")
        check_output(Path(figures))
    entries: list[Entry] = []
    with opened(paths, begin, end) as wholes, progress("Report", len(paths), "files") as advance:
        standard = None
        for label, whole in zip(labels_of(paths), wholes):
            entry, part = _entry(label, whole, begin, standard, threads)
            standard = standard or part
            entries.append(entry)
            advance(1)
    table, sections = main_table(entries), sections_of(entries)
    write_text(output, page(entries, table, detail_table(entries), sections, provenance(paths)["command"]))
    if figures is not None:
        _save_figures(sections, Path(figures))
    note(f"{os.fspath(output)} has the figures, and says what each analysis chose.")
    each = table_as_values(entries, table)
    first = {key: value for key, value in each[0].items() if key not in ("name", "ratio", "status")}
    return Result(
        {**first, "trajectories": each, "table": table_as_text([one.label for one in entries], table)}
    )
