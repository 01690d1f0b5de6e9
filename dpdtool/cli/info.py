from typing import TYPE_CHECKING

import click

from dpdtool.cli.common import command

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    example="dpdtool info cg.h5md",
    results="""
    Of a trajectory, `frames`, `particles`, `temperature`, its `facts` and its `stages`. Of a model, the
    range that it is `valid_for`, and whether it `follows` the temperature or the composition.
    `other_keys` lists what is set but has no line of its own.
    """,
)
@click.argument("file", type=click.Path(readable=False))
def cli(file: str) -> "Result":
    """Show what a trajectory, model or run file holds."""
    from dpdtool.api.info import info

    return info(file)
