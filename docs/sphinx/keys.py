"""The page of keys: a section for each record that a run file, a model or a mapping file can hold."""

import ast
import inspect
import json
import math
import re
from functools import cache
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, BeforeValidator
from sphinx.util import logging

from dpdtool.core.schemas.model import Model
from dpdtool.core.schemas.run import Run
from dpdtool.formats.atomistic.mapping_files import MappingFile

_log = logging.getLogger(__name__)
# Keys that mean the same in every record.
_COMMON = {
    "between": "The types of the sites.",
    "cutoff": "The range.",
    "error": "Standard errors, for plots.",
    "slab": "A region between two planes.",
    "sphere": "A round region.",
    "temperature_slope": "The table's [change for each kelvin](../theory/states.md#temperature).",
    "temperature_curvature": "Its curvature in the temperature, in the same unit.",
}
# Keys that the readers resolve before a schema sees the file.
_READ_FIRST = """## Keys that are resolved while reading

`format`
: The version of the file's format, which is 1. It may be left out.

`model.coefficients`, `model.cutoff`
: A [LAMMPS data file](../guide/from-lammps.md#a-data-file-as-the-model) that gives the types and the
  forces, and the cutoff if its coefficients have none.

`file`, `columns`, `section`
: In any table of a force or a friction: [the file of its numbers](../guide/models.md#tables-from-files), the
  names of its columns, and its keyword in a file for LAMMPS."""
_WORDS = {int: "integer", float: "number", str: "text", bool: "true or false"}


@cache
def _descriptions(record):
    """The docstrings of a record's fields, and of those that it inherits."""
    found = {}
    for base in (one for one in reversed(record.__mro__) if one.__module__.startswith("dpdtool")):
        for field, text in pairwise(ast.parse(inspect.getsource(base)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = " ".join(text.value.value.split())
    return found


def _is_record(kind):
    return get_origin(kind) is None and inspect.isclass(kind) and issubclass(kind, BaseModel)


def _records_in(kind, path):
    origin, inner = get_origin(kind), get_args(kind)
    if _is_record(kind):
        yield kind, path
    for one in inner[:1] if origin is Annotated else () if origin is Literal else inner:
        yield from _records_in(one, path + {list: "[]", dict: ".NAME"}.get(origin, ""))


def _unit(marks):
    converters = [mark.func for mark in marks if isinstance(mark, BeforeValidator)]
    units = [inspect.getclosurevars(one).nonlocals.get("unit") for one in converters]
    return next(filter(None, units), None)


def _value(kind, link):
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _unit(inner[1:]) or _value(inner[0], link)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_value(one, link) for one in inner if one is not NoneType))
    if origin is Literal:
        return " or ".join(f"`{one}`" for one in inner)
    if origin is tuple:
        return f"{len(inner)} × {_value(inner[0], link)}"
    if origin in (list, dict):
        return f"{'list' if origin is list else 'map'} of {_value(inner[-1], link)}".replace(
            "of [section]", "of [sections]"
        )
    return link(kind) if _is_record(kind) else _WORDS.get(kind, "anything")


def _default(field):
    if field.is_required():
        return "; required"
    given = field.default
    is_plain = isinstance(given, str | int | tuple) or (isinstance(given, float) and not math.isnan(given))
    return f"; `{json.dumps(given).strip(chr(34))}` by default" if is_plain else ""


def _text(description):
    pieces = re.split(r"(`[^`]+`|\[[^]]+\]\([^)]+\))", description)
    return "".join(
        one if number % 2 else re.sub(r"([*_<$])", r"\\\1", one) for number, one in enumerate(pieces)
    )


def _places(record, path, found):
    """Every record within this one, with the paths of keys that lead to it."""
    found.setdefault(record, []).append(path)
    if len(found[record]) == 1:
        for name, kind in _fields(record).items():
            for inner, inner_path in _records_in(kind, f"{path}.{name}".lstrip(".")):
                if inner is not Model:
                    _places(inner, inner_path, found)
    return found


def _fields(record):
    hints = get_type_hints(record, include_extras=True)
    return {name: hints[name] for name in record.model_fields}


def _forms(record):
    return get_args(_fields(record).get("form"))


def _label(record):
    return "model" if record is Model else f"{record.__module__.split('.')[-1]}-{record.__name__}".lower()


def _link(record):
    return f"[{' or '.join(_forms(record)) or 'section'}](#{_label(record)})"


def _section(record, paths, title):
    forms = ", ".join(_forms(record))
    blocks = [
        f"## {title}" if not paths[0] else f"({_label(record)})=\n### {paths[0]}{forms and ': ' + forms}"
    ]
    if paths[0]:
        blocks += [_text(" ".join((record.__doc__ or "").split()))]
    if others := ", ".join(f"`{path}`" for path in paths[1:]):
        blocks += [f"The same keys serve {others}."]
    known = _COMMON | {"form": "It chooses this section."} | _descriptions(record)
    for name, kind in _fields(record).items():
        if name not in known:
            _log.warning("the key '%s' of %s has no docstring", name, record.__name__)
        # A file must say which of several forms it means, though each has its own as a default.
        default = "" if name == "form" else _default(record.model_fields[name])
        blocks += [
            f"`{name}` ({_value(kind, _link).replace('*', ' ')}{default})\n: {_text(known.get(name, ''))}"
        ]
    return blocks


def keys_page():
    files = {"Run file": Run, "Model": Model, "Mapping file": MappingFile}
    sections = [
        _section(record, paths, title)
        for title, top in files.items()
        for record, paths in _places(top, "", {}).items()
    ]
    return [*(block for blocks in sections for block in blocks), _READ_FIRST]
