"""Models that a script holds, where the commands expect files."""

from dpdtool.api.fits.records import inherit_warnings
from dpdtool.core.errors import InputError
from dpdtool.core.schemas.model import Model
from dpdtool.formats import model_file
from dpdtool.formats.output import check_output
from dpdtool.formats.text import FilePath, HeldText

ModelSource = FilePath | Model
_NAME = "<model>"


def as_file(model: ModelSource) -> FilePath:
    """A model is read back from its text, so one that was changed in Python is checked as a file is."""
    return HeldText(_NAME, model_file.model_to_text(model)) if isinstance(model, Model) else model


def load_model(path: ModelSource) -> Model:
    """Read and check a model file. The model has the file's keys as attributes, and its fits' `warnings`.

    Args:
        path: The model file. A model is checked and copied.
    """
    path = as_file(path)
    model = model_file.load_model(path)
    inherit_warnings(path, model)
    return model


def save_model(model: Model, path: FilePath) -> None:
    """Check a model, and write it as a model file.

    Args:
        model: A model, as from `load_model` or a result's `model`.
        path: The YAML file to write.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"save_model: it needs a model first, and got {type(model).__name__}. "
            "Call it as save_model(result.model, 'model.yaml')."
        )
    check_output(path)
    model_file.save_model(model_file.load_model(as_file(model)), path)
