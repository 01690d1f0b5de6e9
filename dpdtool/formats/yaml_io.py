"""YAML files checked against a schema, with errors that give the file, the line and the key."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from dpdtool.core.errors import InputError, suggest
from dpdtool.core.schemas.chemistry import MOST_REACTIONS, MOST_SPECIES
from dpdtool.core.schemas.forms import MOST_TABLE_POINTS
from dpdtool.core.schemas.local_density import MOST_DENSITIES
from dpdtool.core.schemas.model import MOST_TYPES
from dpdtool.core.units import UNITS, Units
from dpdtool.formats.quantities import convert
from dpdtool.formats.text import FilePath, read_text
from dpdtool.formats.yaml_syntax import MOST_DEPTH, MOST_VALUES, MOST_YAML_BYTES, Keys, parse

RecordType = TypeVar("RecordType", bound=BaseModel)
_MOST_ENTRIES = {
    "types": MOST_TYPES,
    "pairs": math.comb(MOST_TYPES + 2, 2),  # "*" counts as a type
    "species": MOST_SPECIES,
    "reactions": MOST_REACTIONS,
    "local_densities": MOST_DENSITIES,
}


@dataclass
class Document:
    name: str
    data: dict[str, Any]
    lines: dict[Keys, int] = field(default_factory=dict)
    flags: dict[Keys, str] = field(default_factory=dict)  # the values that came from the command line
    tables: list[str] = field(default_factory=list)  # the files that its tables were read from

    def place(self, *keys: str | int) -> str:
        """The start of a message about a value."""
        prefixes = [keys[:length] for length in range(len(keys), 0, -1)]
        flag = next((self.flags[prefix] for prefix in prefixes if prefix in self.flags), None)
        line = next((f"line {self.lines[prefix]}" for prefix in prefixes if prefix in self.lines), None)
        path = ".".join(str(key)[:60] for key in keys)
        if flag is None and line is None:  # a section that exists only because a flag set something in it
            flag = next((flag for at, flag in self.flags.items() if keys and at[: len(keys)] == keys), None)
        if flag:
            return flag if path in flag else f"{flag}: {path}"
        return ": ".join(part for part in (self.name, line, path) if part)


def load_yaml(path: FilePath) -> Document:
    return parse_yaml(read_text(path, MOST_YAML_BYTES), os.fspath(path))


def _most_entries(keys: Keys) -> int:
    """The limits of a model's sections and of the tables in them, in its own file or in a run's."""
    names = [_folded(str(key)) for key in keys]
    match names[1:] if names[:1] == ["model"] else names:
        case [section] if section in _MOST_ENTRIES:
            return _MOST_ENTRIES[section]
        case ["pairs" | "bonds" | "angles" | "dihedrals" | "local_densities", _, _, *_]:
            return MOST_TABLE_POINTS
    return MOST_VALUES


def parse_yaml(text: str, name: str) -> Document:
    data, lines = parse(text, name, _most_entries)
    if not isinstance(data, dict):
        found = "it is empty" if data is None else "it is not a YAML mapping"
        raise InputError(f"{name}: {found}. Write lines of 'key: value'; `dpdtool example` shows some.")
    return Document(name, data, lines)


def _folded(name: str) -> str:
    return re.sub("[- ]", "_", name.strip().lower())


def find_key(mapping: dict[str, Any], name: str) -> str:
    """The key as the user spelled it, which may be in another case."""
    return name if name in mapping else next((key for key in mapping if _folded(key) == _folded(name)), name)


def units_of(document: Document, default: Units = UNITS["physical"]) -> Units:
    """The units named at the top of a file, or else in the model written inside it."""
    inner = find_key(document.data, "model")
    for keys, mapping in (((), document.data), ((inner,), document.data.get(inner))):
        if isinstance(mapping, dict) and (key := find_key(mapping, "units")) in mapping:
            name = _folded(str(mapping[key]))
            if name not in UNITS:
                hint = "Did you mean 'reduced'?" if name == "lj" else suggest(name, UNITS)
                raise InputError(
                    f"{document.place(*keys, key)}: '{name[:40]}' is not a system of units. {hint}"
                )
            return UNITS[name]
    return default


def apply_override(document: Document, assignment: str) -> None:
    """Change one value as `--set dynamics.seed=3` or `--set model.pairs.0.force.a=30` asks."""
    flag = f"--set {assignment}"
    path, equals, text = assignment.partition("=")
    if not equals:
        raise InputError(f"{flag}: there is no '='. Write it like dynamics.seed=3.")
    set_value(document, path, parse(text, flag)[0], flag)


def set_value(document: Document, path: str, value: Any, flag: str) -> None:
    """Put a value at a dotted path, so that errors about it name `flag`."""
    steps = re.sub(r"\[(\d+)\]", r".\1", path.strip()).split(".")
    if not all(steps) or len(steps) > MOST_DEPTH:
        raise InputError(f"{flag}: '{path}' is not a key. Write it like dynamics.seed.")
    holder: Any = document.data
    keys: Keys = ()
    for step in steps:
        here = ".".join(map(str, keys))
        key: str | int
        if isinstance(holder, list):
            if step not in map(str, range(len(holder))):
                raise InputError(
                    f"{flag}: '{here}' is a list of {len(holder)}. Give an index, counted from 0."
                )
            key = int(step)
        elif isinstance(holder, dict):
            # Case counts in the names of types.
            key = step if keys[-1:] in (("types",), ("random",)) else find_key(holder, step)
            if holder.get(key) is None:
                holder[key] = {}
        else:
            raise InputError(
                f"{flag}: '{here}' is a single value, with no '{step}' in it. Set it as a whole."
            )
        keys += (key,)
        if len(keys) == len(steps):
            holder[key] = value
        holder = holder[key]
    document.flags[keys] = flag


def validate(document: Document, record: type[RecordType], units: Units) -> RecordType:
    speller = _Speller(document)
    data = speller.respell(document.data, record, (), ())
    try:
        return record.model_validate(data, context={"convert": lambda text, unit: convert(text, unit, units)})
    except ValidationError as failure:
        raise InputError(speller.explain(failure, data)) from None


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def _fields(record: type[BaseModel]) -> dict[str, Any]:
    return {info.alias or name: info.annotation for name, info in record.model_fields.items()}


def _choices(annotation: Any) -> dict[str, str]:
    literals = [one for one in _alternatives(annotation) if get_origin(one) is Literal]
    return {_folded(word): word for one in literals for word in get_args(one) if isinstance(word, str)}


class _Speller:
    """Rewrites what has one possible meaning (a key's case, a type called 1) as the schema spells it."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.known: dict[Keys, list[str]] = {}
        self.as_typed: dict[Keys, Keys] = {}

    def respell(self, value: Any, annotation: Any, keys: Keys, typed: Keys) -> Any:
        options = list(_alternatives(annotation))
        if keys != typed:
            self.as_typed[keys] = typed
        if isinstance(value, dict):
            return self._mapping(value, options, keys, typed)
        if isinstance(value, list):
            inner = next((get_args(one) for one in options if get_origin(one) in (list, tuple)), None)
            if not inner or (len(set(inner) - {...}) > 1) or list(_alternatives(inner[0])) == [float]:
                return value
            return [self.respell(item, inner[0], (*keys, n), (*typed, n)) for n, item in enumerate(value)]
        if isinstance(value, str):
            return value if str in options else _choices(annotation).get(_folded(value), value)
        if type(value) in (int, float) and str in options and not {int, float}.intersection(options):
            return str(value)
        return value

    def _mapping(self, value: dict[str, Any], options: list[Any], keys: Keys, typed: Keys) -> dict[str, Any]:
        records = [_fields(one) for one in options if not get_origin(one) and hasattr(one, "model_fields")]
        free = [get_args(one)[1] for one in options if get_origin(one) is dict]
        if free or not records:
            kind = free[0] if free and not records else Any
            return {key: self.respell(item, kind, (*keys, key), (*typed, key)) for key, item in value.items()}
        tagged = [
            fields
            for fields in records
            if any(_folded(str(value.get(find_key(value, tag)))) in _choices(fields[tag]) for tag in fields)
        ]
        fields = {name: kind for record in tagged or records for name, kind in record.items()}
        self.known[keys] = list(fields)
        result = {}
        for key, item in value.items():
            name = find_key(fields, key)
            if name in result:
                raise InputError(
                    f"{self.document.place(*typed, key)}: '{name}' is given twice. Keep one of them."
                )
            result[name] = self.respell(item, fields.get(name, Any), (*keys, name), (*typed, key))
        return result

    def explain(self, failure: ValidationError, data: Any) -> str:
        """One of the errors: a misspelt key before the missing one that it causes, else the most specific."""
        located = [(_keys_in(data, error["loc"]), error) for error in failure.errors(include_url=False)]
        first = located[0][0]
        keys, error = max(
            located,
            key=lambda found: (
                found[1]["type"] == "extra_forbidden"
                and found[0][-1] not in self.known.get(found[0][:-1], ()),
                found[0][: len(first)] == first,
                len(found[0]),
                not found[1]["type"].endswith("_type"),
            ),
        )
        typed = self.as_typed.get(keys) or (*self.as_typed.get(keys[:-1], keys[:-1]), *keys[-1:])
        return f"{self.document.place(*typed)}: {_problem(error, self.known.get(keys[:-1], []))}"


def _keys_in(data: Any, location: Keys) -> Keys:
    """Pydantic's location, without the names of union members that it has among the keys."""
    keys: list[str | int] = []
    for key in location:
        if key in (data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()):
            keys.append(key)
            data = data[key]
    return tuple(keys)


def _problem(error: Any, known: list[str]) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    if kind == "extra_forbidden":
        key = str(error["loc"][-1])
        hint = (
            "Put a space after the colon." if ":" in key else suggest(key, known) if known else "Remove it."
        )
        return f"unknown key '{key[:60]}'. {hint}"
    if kind == "missing":
        name = error["loc"][-1]
        return f"'{name}' is missing. Add it." if isinstance(name, str) else "too few entries. Add the rest."
    if kind == "union_tag_not_found":
        return f"{context['discriminator']} is missing. Add it."
    if kind in ("union_tag_invalid", "literal_error"):
        word = str(context.get("tag", given))[:60]
        choices = re.findall(r"'([^']*)'", context.get("expected_tags") or context["expected"])
        return f"'{word}' is not a choice here. {suggest(word, choices)}"
    if kind in ("value_error", "assertion_error"):
        return str(context["error"]).rstrip(".") + ("" if str(context["error"]).endswith("?") else ".")
    if kind in ("too_long", "too_short"):
        bound = (
            f"at most {context['max_length']:,}"
            if kind == "too_long"
            else f"at least {context['min_length']}"
        )
        return f"it has {len(given):,} entries. Give {bound}."
    shown = {dict: "a mapping", list: "a list", type(None): "empty"}.get(type(given), repr(given)[:60])
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"it is {shown}, but should be a mapping. Write 'key: value' entries under it."
    wanted = re.sub(r"^\w+ should|,.*", "", error["msg"]).replace("valid tuple", "list").replace("valid ", "")
    return f"it is {shown}, but should {wanted.strip()}."
