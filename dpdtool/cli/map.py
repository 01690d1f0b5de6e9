"""`dpdtool map`."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command, output_option, threads_option

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    name="map",
    example="""
    dpdtool map run.trr --top run.tpr --thermo run.edr -o cg.h5md
    dpdtool map run.lammpstrj --top system.data --units real --timestep 2fs -o cg.h5md
    """,
)
@click.argument("trajectories", metavar="TRAJ...", nargs=-1, required=True)
@click.option(
    "--top",
    metavar="FILE",
    help="The topology: .tpr, LAMMPS data, .prmtop, .psf, .gro or .pdb. A dump with mass and mol needs none.",
)
@click.option(
    "--mapping",
    metavar="FILE",
    multiple=True,
    help="A YAML mapping or VOTCA's XML; repeat it for several.  [default: one site per molecule]",
)
@click.option(
    "--units",
    type=click.Choice(["real", "metal", "lj", "si"], case_sensitive=False),
    help="The units of LAMMPS files that don't state them.",
)
@click.option("--timestep", metavar="T", help="The time step, for files that hold steps but no times.")
@click.option(
    "--thermo",
    metavar="FILE",
    multiple=True,
    help="The pressure tensor: .edr, .xvg, LAMMPS log, fix ave/time or CSV; repeat it for several.",
)
@click.option("--begin", metavar="T", help="Leave out earlier frames.")
@click.option("--end", metavar="T", help="Leave out later frames.")
@click.option("--stride", type=click.IntRange(1), default=1, metavar="N", help="Keep every Nth frame.")
@click.option(
    "--without",
    type=click.Choice(["velocities", "forces"]),
    multiple=True,
    help="Leave a field out, and so keep the frames that lack it.",
)
@click.option(
    "--consecutive", is_flag=True, help="The files follow in the order given, whatever their clocks say."
)
@threads_option
@output_option(help="The trajectory of sites to write (.h5md).")
def cli(trajectories: tuple[str, ...], **options: Any) -> "Result":
    """Map an atomistic run to coarse-grained sites.

    TRAJ are the files of one run, in any order: .trr, LAMMPS text dumps, AMBER NetCDF, H5MD, .xtc or .dcd.
    """
    from dpdtool.api.map import map_trajectory

    return map_trajectory(trajectories, **options)
