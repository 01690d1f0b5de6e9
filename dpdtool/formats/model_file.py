"""The model file: one self-contained YAML document."""

import re
from itertools import combinations_with_replacement, dropwhile
from typing import Any

from dpdtool.core.errors import InputError
from dpdtool.core.messages import warn
from dpdtool.core.schemas.model import ANY_TYPE, Model, canonical
from dpdtool.formats.output import write_text
from dpdtool.formats.table_files import read_tables
from dpdtool.formats.text import FilePath
from dpdtool.formats.yaml_io import Document, find_key, load_yaml, parse_yaml, units_of, validate
from dpdtool.formats.yaml_syntax import dump

FORMAT = 1
_COLDEST_KELVIN = 10  # only helium is a liquid below this

_MANY_PAIRS = 100


def load_model(path: FilePath) -> Model:
    """Read and check a model file."""
    document = load_yaml(path)
    model = model_from_document(document)
    if find_key(document.data, "units") not in document.data:
        warn_if_reduced_was_meant(document.name, document.data, model)
    return model


def _looks_reduced(model: Model) -> bool:
    has_unit_mass = any(kind.mass == 1 for kind in model.types.values())
    return model.temperature < _COLDEST_KELVIN * (5 if has_unit_mass else 1)


def warn_if_reduced_was_meant(name: str, typed: dict[str, Any], model: Model) -> None:
    """For a model that was `typed` in a file that states no units."""
    is_bare = not re.search(r"[a-df-zA-DF-Z]", str(typed.get(find_key(typed, "temperature"))))
    if is_bare and not model.fit and _looks_reduced(model):
        warn(
            f"{name}: it states no units, so its temperature is {model.temperature:g} K and kT is "
            f"{model.thermal_energy:.3g} kJ/mol. If you meant kT = {model.temperature:g}, add "
            "'units: reduced' at its top; if not, add 'units: physical'."
        )


def model_from_text(text: str, name: str) -> Model:
    return model_from_document(parse_yaml(text, name))


def take_format(document: Document) -> None:
    """Check the `format` key, if there is one, and remove it."""
    key = find_key(document.data, "format")
    version = document.data.pop(key, FORMAT)
    if version in (FORMAT, str(FORMAT)):
        return
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(
            f"{document.place(key)}: format {version} is newer than this dpdtool reads. Upgrade dpdtool."
        )
    raise InputError(f"{document.place(key)}: there is no such format. Write 'format: {FORMAT}'.")


def is_run_file(document: Document) -> bool:
    def has(name: str) -> bool:
        return find_key(document.data, name) in document.data

    return not has("types") and any(map(has, ("model", "start", "dynamics")))


def model_from_document(document: Document) -> Model:
    take_format(document)
    if is_run_file(document):
        raise InputError(
            f"{document.name}: it is a run file, where a model file is needed. "
            "Give a file with 'temperature', 'types' and 'pairs' at its top."
        )
    read_tables(document, units_of(document))
    return validate(document, Model, units_of(document))


def _with_default_pair(pairs: list[dict[str, Any]], types: list[str]) -> list[dict[str, Any]]:
    """With many types, the entries that ["*", "*"] gives back as they are give way to it."""
    default = pairs[-1] | {"between": [ANY_TYPE, ANY_TYPE]}
    own = list(dropwhile(lambda pair: pair == default | {"between": pair["between"]}, pairs[::-1]))[::-1]
    listed = {canonical(pair["between"]) for pair in own}
    rest = [two for two in combinations_with_replacement(types, 2) if canonical(two) not in listed]
    is_same = rest == [pair["between"] for pair in pairs[len(own) :]]
    is_whole = all(pair.keys() >= default.keys() for pair in own)  # or reading them would warn
    return [*own, default] if is_same and is_whole and len(rest) > _MANY_PAIRS else pairs


def model_to_text(model: Model) -> str:
    defaults = {name for name, info in Model.model_fields.items() if getattr(model, name) == info.default}
    if _looks_reduced(model):
        defaults.discard("units")
    content = model.model_dump(by_alias=True, exclude_none=True, exclude=defaults)
    if model.pairs:
        content["pairs"] = _with_default_pair(content["pairs"], list(model.types))
    header = (
        "" if model.units == "reduced" else "# Bare numbers are in nm, ps, amu, kJ/mol, K, bar and radians.\n"
    )
    return header + dump({"format": FORMAT, **content})


def save_model(model: Model, path: FilePath) -> None:
    write_text(path, model_to_text(model))
