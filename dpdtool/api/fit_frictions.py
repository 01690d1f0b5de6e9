"""`fit-frictions`."""

import os
from collections.abc import Sequence

from dpdtool.api.common.arguments import (
    Given,
    check_choice,
    check_count,
    check_outputs,
    open_between,
    positive,
)
from dpdtool.api.common.wrappers import gives_model, with_messages
from dpdtool.api.fits.delivery import deliver
from dpdtool.api.fits.records import for_one_state, inherit_warnings, with_record
from dpdtool.api.models import ModelSource, as_file
from dpdtool.core.errors import InputError
from dpdtool.core.results import Result
from dpdtool.core.units import Units
from dpdtool.formats.model_file import load_model, model_from_text
from dpdtool.formats.provenance import provenance
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.report.fit_plots import frictions_figure

_OF_A_MEMORY = ("memory", "fit")  # the records that no longer hold once frictions have replaced it


@gives_model
@with_messages
def fit_frictions(
    trajectory: FilePath,
    *,
    output: FilePath,
    model: ModelSource,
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
    """Fit radial and shear frictions to what a model's forces leave unexplained, and write it with them.

    Args:
        trajectory: A trajectory with velocities and forces in close frames, as a file or open.
        output: The model file to write. The result's `model` is that model.
        model: The model with the conservative forces, or its file.
        cutoff: The frictions' range, in nm. Default: 1.5 site distances, 1.8 for DPD input, and the force's
            cutoff for the variants n, nn and eff.
        spacing: The distance between knots, in nm. Default: 1/8 of the site distance.
        estimator: "integrated" or "instant". Default: "instant" for DPD input and for the variants n, nn and
            eff, and otherwise "integrated".
        window: The first and last lag to fit, in ps, as a pair or as "0.8:1.2". Default: from the data.
        variant: "full", "radial", or Izvekov and Rice's "n", "nn" or "eff". Default: "full".
        begin: Leave out earlier times, in ps. Default: keep all.
        end: Leave out later times, in ps. Default: keep all.
        csv: A CSV file for the curves. Default: none.
        plot: A .png, .svg or .pdf file for the plot. Default: none.
        threads: How many threads to use. Default: all cores.
    """
    from dpdtool.analysis.premises import checked, repeat_warnings
    from dpdtool.engine.evaluation import ForceEvaluator
    from dpdtool.fitting.frictions.fit import ESTIMATORS, PREMISES, FrictionOptions, match_frictions
    from dpdtool.fitting.frictions.variants import VARIANTS

    check_choice("--variant", variant, VARIANTS)
    if estimator is not None:
        check_choice("--estimator", estimator, ESTIMATORS)
    check_count("--threads", threads, 1, 1024)
    model = as_file(model)
    check_outputs([trajectory, model], output, csv, plot)
    forces = for_one_state(model, load_model(model), trajectory)
    with open_between(trajectory, begin, end) as frames:
        units = frames.units
        options = FrictionOptions(
            cutoff=positive(cutoff, "nm", units, "--cutoff"),
            spacing=positive(spacing, "nm", units, "--spacing"),
            estimator=estimator,
            window=None if window is None else _window(window, units),
            variant=variant,
            threads=threads,
        )
        repeat_warnings(frames)
        inherit_warnings(model, forces)
        ran = model_from_text(frames.metadata["model"], frames.name) if "model" in frames.metadata else None
        fit = match_frictions(
            checked(frames, PREMISES),
            forces,
            os.fspath(model),
            options,
            ForceEvaluator,
            bool(ran and ran.memory),
        )
        history = list(forces.provenance)
        history += [entry for entry in frames.metadata.get("provenance", []) if entry not in history]
        history.append(provenance([trajectory, model]))
        made = with_record(fit.model, "frictions", fit.values, [trajectory], _OF_A_MEMORY)
    return deliver(fit, made, history, frictions_figure, output, csv, plot)


def _window(window: str | Sequence[str | float], units: Units) -> tuple[float, float]:
    ends = window.split(":") if isinstance(window, str) else window
    if len(ends) != 2:
        raise InputError(f"--window: '{window}' is not two times. Write it like 0.8:1.2.")
    first, last = (parse_quantity(end, "ps", units, "--window") for end in ends)
    if not 0 <= first <= last:
        raise InputError(f"--window: '{window}' is negative or runs backwards. Write it like 0.8:1.2.")
    return first, last
