"""What every command's function does around its work."""

import os
from collections.abc import Callable
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec

from dpdtool.api.common.annotations import checked_call
from dpdtool.core.host import ranks
from dpdtool.core.messages import collect
from dpdtool.core.results import Result
from dpdtool.formats.h5md.reader import TrajectoryName, open_trajectory
from dpdtool.formats.model_file import model_from_text
from dpdtool.formats.text import read_text

if TYPE_CHECKING:
    from dpdtool.core.schemas.model import Model

Arguments = ParamSpec("Arguments")


def with_messages(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Check the arguments of a call, and put its warnings and notes into its result."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        checked = checked_call(function, args, kwargs)
        with collect() as messages:
            result = function(*checked.args, **checked.kwargs)
        result.warnings, result.notes = messages.warnings, messages.notes
        return result

    return call


def _written(kwargs: Any) -> str:
    return os.fspath(kwargs["output"])


def _model_figure(read_model: Callable[[], "Model"]) -> Any:
    from dpdtool.report.result_plots import model_figure

    return model_figure(read_model)


def gives_model(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The result keeps the text of `output`, so that its model outlasts the file."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result, path = function(*args, **kwargs), _written(kwargs)
        if ranks.is_first():  # the others have not written it
            result.read_model = partial(model_from_text, read_text(path), path)
            result.draw = result.draw or partial(_model_figure, result.read_model)
        return result

    return call


def gives_trajectory(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result = function(*args, **kwargs)
        path = result["replicas"][0]["output"] if "replicas" in result else _written(kwargs)
        result.open_trajectory = partial(open_trajectory, TrajectoryName.of(path))
        return result

    return call
