"""The checks that the command line makes of its options, for calls from Python. They go by annotations."""

import inspect
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from dpdtool.api.common.arguments import check_count
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.results import Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import Quantity
from dpdtool.formats.h5md.reader import H5mdTrajectory

# These are read from their files, whatever part of them was opened.
_WHOLE_FILES = {
    ("map_trajectory", "trajectories"),
    ("fit", "trajectories"),
    ("fit", "reference"),
    ("fit", "states"),
}
_OUTPUTS = {"output", "csv", "plot", "report", "figures"}
_WANTED = {
    Model: "a model",
    os.PathLike: "a file's name",
    bool: "True or False",
    int: "a whole number",
    float: "a number, or text with a number and its unit",
    Mapping: "a dict",
    str: "text",
}


class UnknownKeyword(InputError, TypeError):
    """A TypeError too, as Python's own is."""


def _choices(annotation: Any) -> dict[Any, tuple[Any, ...]]:
    """The types that an annotation allows, each with its parameters."""
    members = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    return {get_origin(member) or member: get_args(member) for member in members}


def _converted(value: Any, annotation: Any, place: str, whole: bool) -> Any:
    allowed = _choices(annotation)
    is_flag = getattr(value, "dtype", type(value)) == bool  # noqa: E721 (NumPy's too)
    if annotation in (Any, inspect.Parameter.empty) or (value is None and NoneType in allowed):
        return value
    if isinstance(value, H5mdTrajectory):
        if os.PathLike in allowed and place not in _OUTPUTS:
            part = value.as_name()
            if whole and part.limits != (None, None):
                raise InputError(
                    f"{place}: only a part of {part} is open, and a whole file is needed here. "
                    "Write that part with convert_trajectory(part, output=...), and give the new file."
                )
            return part
    elif isinstance(value, Model | os.PathLike):
        if (Model if isinstance(value, Model) else os.PathLike) in allowed:
            return value
    elif bool in allowed:
        if value is None or is_flag or (isinstance(value, int) and value in (0, 1)):
            return bool(value)
    elif int in allowed:
        with suppress(TypeError, ValueError, ArithmeticError):
            number = Decimal(value) if isinstance(value, str) else value
            if not is_flag and abs(number) < 1e30 and int(number) == number:
                return int(number)
    elif isinstance(value, Quantity):
        if float in allowed:
            return value.value if value.unit == "reduced" else f"{value.value!r} {value.unit}"
    elif isinstance(value, str):
        if str in allowed or Iterable in allowed:
            return value if str in allowed else [value]
    elif isinstance(value, Mapping) and Mapping in allowed:
        return {key: _converted(item, allowed[Mapping][1], place, whole) for key, item in value.items()}
    elif float in allowed and not is_flag and not isinstance(value, Result):
        return value  # parse_quantity reads its text, so other libraries' quantities will do
    elif isinstance(value, Iterable) and not isinstance(value, bytes | Mapping | Result):
        for kind, parameters in allowed.items():
            if parameters and kind is not Mapping and issubclass(kind, Iterable):
                return [_converted(item, parameters[0], place, whole) for item in value]
    wanted = next((text for kind, text in _WANTED.items() if kind in allowed), "a list")
    if isinstance(value, Result):
        raise InputError(f"{place}: it is a whole result. Give its .model, its .trajectory or one value.")
    raise InputError(f"{place}: {reprlib.repr(value)} can't be used here. Give {wanted}.")


def checked_call(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]
) -> inspect.BoundArguments:
    """The arguments, in the forms that the command line would pass them in."""
    signature, command = inspect.signature(function), function.__name__
    known = signature.parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        for name in kwargs:
            if name not in known:
                raise UnknownKeyword(f"{command}: it has no argument '{name}'. {suggest(name, known)}")
    call = signature.bind(*args, **kwargs)
    for name, value in call.arguments.items():
        whole = name == "start" or (command, name) in _WHOLE_FILES
        call.arguments[name] = _converted(value, known[name].annotation, name, whole)
    check_count("--threads", call.arguments.get("threads"), 1, 1024)
    return call
