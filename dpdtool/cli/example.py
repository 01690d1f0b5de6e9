from typing import TYPE_CHECKING

import click

from dpdtool.cli.common import as_table, command, output_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


def _complete(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    from dpdtool.api.example import examples

    return [name for name in examples() if name.startswith(typed)]


def _render(result: "Result") -> str:
    values = result.values
    if "examples" in values:
        return "\n".join(f"{name:<16}{description}" for name, description in values["examples"].items())
    return values["text"].rstrip("\n") if "text" in values else as_table(values)


@command(example="dpdtool example groot-warren -o run.yaml", render=_render)
@click.argument("name", required=False, shell_complete=_complete)
@output_option(required=False, help="The run file to write.  [default: print it]")
@click.option("--force", is_flag=True, help="Replace the file even if it has been edited.")
def cli(name: str | None, output: str | None, force: bool) -> "Result":
    """List the example run files, or write one."""
    from dpdtool.api.example import example

    return example(name, output=output, force=force)
