"""The commented run files that come with the package."""

from importlib.resources import files

from dpdtool.api.reporting import with_messages
from dpdtool.core.errors import InputError, suggest
from dpdtool.core.results import Result
from dpdtool.formats.output import write_text
from dpdtool.formats.text import FilePath


def examples() -> dict[str, str]:
    """The text of each, by name."""
    found = sorted((files("dpdtool") / "examples").iterdir(), key=lambda file: file.name)
    return {file.name[:-5]: file.read_text("utf-8") for file in found if file.name.endswith(".yaml")}


@with_messages
def example(name: str | None = None, *, output: FilePath | None = None) -> Result:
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
    write_text(output, texts[key])
    return Result({"name": key, "output": str(output)})
