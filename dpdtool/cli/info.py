from typing import TYPE_CHECKING

import click

from dpdtool.cli.common import command

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(example="dpdtool info cg.h5md")
@click.argument("file", type=click.Path(readable=False))
def cli(file: str) -> "Result":
    """Show what a trajectory, model or run file holds."""
    from dpdtool.api.info import info

    return info(file)
