"""The commented run files that come with the package."""

import os
from collections.abc import Iterable
from importlib.resources import files

from dpdtool.api.common.wrappers import with_messages
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.results import Result
from dpdtool.formats.output import write_text
from dpdtool.formats.text import FilePath, open_input


def examples() -> dict[str, str]:
    """The text of each, by name."""
    found = sorted((files("dpdtool") / "examples").iterdir(), key=lambda file: file.name)
    return {file.name[:-5]: file.read_text("utf-8") for file in found if file.name.endswith(".yaml")}


def _is_one_of(path: FilePath, texts: Iterable[str]) -> bool:
    contents = [b"", *(text.encode() for text in texts)]
    with open_input(path) as file:
        return file.read(max(map(len, contents)) + 1) in contents


@with_messages
def example(name: str | None = None, *, output: FilePath | None = None, force: bool = False) -> Result:
    """List the example run files, or write one.

    Args:
        name: The example, such as "groot-warren". Default: list them all, under "examples".
        output: The run file to write. Default: none, and the result has its "text".
        force: Replace the file even if it has been edited. Default: False.
    """
    texts = examples()
    if name is None:
        if output is not None:
            raise InputError(f"-o: there is no example named to write. {suggest('', texts)}")
        return Result(
            {"examples": {key: text.partition("\n")[0].lstrip("# ") for key, text in texts.items()}}
        )
    key = name.lower().removesuffix(".yaml").replace("_", "-")
    if key not in texts:
        raise InputError(f"there is no example '{name}'. {suggest(key, texts)}")
    if output is None:
        return Result({"name": key, "text": texts[key]})
    if not force and os.path.isfile(output) and not _is_one_of(output, texts.values()):
        raise InputError(
            f"{output}: it exists and is not an unchanged example, so its content would be lost. "
            "Choose another name, or add --force to replace it."
        )
    write_text(output, texts[key])
    return Result({"name": key, "output": str(output)})
