from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command, output_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    example="""
    dpdtool convert run.h5md --begin 1ns --stride 10 -o run.xtc
    dpdtool convert run.h5md -o run.psf
    """,
    name="convert",
    results="""
    `frames`, `particles`, `begin`, `end` and `files`.
    """,
)
@click.argument("trajectory", type=click.Path(readable=False))
@click.option("--begin", metavar="T", help="The time of the first frame to keep.")
@click.option("--end", metavar="T", help="The time of the last.")
@click.option("--stride", type=int, default=1, show_default=True, metavar="N", help="Keep every Nth frame.")
@output_option(
    help="Frames: .xtc, .trr, .dcd, .gro, .gsd, .lammpstrj or .h5md. The topology alone: .psf. "
    "The last frame, for LAMMPS: .data."
)
def cli(**options: Any) -> "Result":
    """Write a mapped or simulated trajectory for other programs."""
    from dpdtool.api.convert import convert_trajectory

    return convert_trajectory(**options)
