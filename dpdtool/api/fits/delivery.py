"""The outputs of `fit-forces` and `fit-frictions`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.formats.curves_csv import write_curves
from dpdtool.formats.model_file import save_model
from dpdtool.formats.text import FilePath
from dpdtool.report.plots import save_figure

if TYPE_CHECKING:
    from dpdtool.fitting.outcome import Fit


def deliver(
    fit: "Fit",
    model: Model,
    history: list[dict[str, Any]],
    figure: Callable[..., Any],
    output: FilePath,
    csv: FilePath | None,
    plot: FilePath | None,
) -> Result:
    result = Result(fit.values, fit.curves)
    result.draw = partial(figure, fit.curves, fit.values)
    if plot is not None:
        save_figure(result.plot(), plot)
    if csv is not None:
        write_curves(csv, fit.curves)
    save_model(model.model_copy(update={"provenance": history}), output)
    return result
