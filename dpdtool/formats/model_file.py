"""The model file: one self-contained YAML document."""

from dpdtool.core.errors import InputError
from dpdtool.core.model import Model
from dpdtool.formats.output import write_text
from dpdtool.formats.text import FilePath
from dpdtool.formats.yaml_io import Document, find_key, load_yaml, parse_yaml, units_of, validate
from dpdtool.formats.yaml_syntax import dump

FORMAT = 1


def load_model(path: FilePath) -> Model:
    """Read and check a model file."""
    return model_from_document(load_yaml(path))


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
    return validate(document, Model, units_of(document))


def model_to_text(model: Model) -> str:
    defaults = {name for name, info in Model.model_fields.items() if getattr(model, name) == info.default}
    content = model.model_dump(by_alias=True, exclude_none=True, exclude=defaults)
    header = (
        "" if model.units == "reduced" else "# Bare numbers are in nm, ps, amu, kJ/mol, K, bar and radians.\n"
    )
    return header + dump({"format": FORMAT, **content})


def save_model(model: Model, path: FilePath) -> None:
    write_text(path, model_to_text(model))
