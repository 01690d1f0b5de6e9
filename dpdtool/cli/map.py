"""`dpdtool map`."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command, output_option, threads_option
from dpdtool.cli.options.atomistic import map_options

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    name="map",
    example="""
    dpdtool map run.trr --top run.tpr --thermo run.edr -o cg.h5md
    dpdtool map run.lammpstrj --top system.data --units real --timestep 2fs -o cg.h5md
    """,
    results="""
    `frames`, `particles`, `types`, `bonds`, `fields`, `begin`, `end` and `temperature`. With --thermo
    there are the mean `pressure` and `thermo_end`, and with --atoms-per-site the `mapping` file.
    """,
)
@click.argument("trajectories", metavar="TRAJ...", nargs=-1, required=True)
@map_options
@click.option("--temperature", metavar="K", help="The thermostat's, where the files don't state it.")
@threads_option
@output_option(help="The trajectory of sites to write (.h5md).")
def cli(trajectories: tuple[str, ...], **options: Any) -> "Result":
    """Map an atomistic run to coarse-grained sites.

    TRAJ are the files of one run, in any order: .trr, LAMMPS text dumps, AMBER NetCDF, H5MD, GSD, .xtc or
    .dcd.
    """
    from dpdtool.api.map import map_trajectory

    return map_trajectory(trajectories, **options)
