"""What every command's function does around its work."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from dpdtool.core.messages import collect
from dpdtool.core.results import Result

Arguments = ParamSpec("Arguments")


def with_messages(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Put the warnings and notes of a call into its result."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with collect() as messages:
            result = function(*args, **kwargs)
        result.warnings, result.notes = messages.warnings, messages.notes
        return result

    return call
