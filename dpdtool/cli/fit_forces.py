"""dpdtool fit-forces."""

from typing import TYPE_CHECKING, Any

import click

from dpdtool.cli.common import command
from dpdtool.cli.options.fits import dielectric_option, fit_options

if TYPE_CHECKING:
    from dpdtool.core.results import Result


@command(
    name="fit-forces",
    example="dpdtool fit-forces cg.h5md --plot forces.png -o forces.yaml",
    results="""
    `relative_residual` is the rms force left unmatched, over the rms force. `pressure` is that of the
    fitted forces on the trajectory's frames, and not that of the model's own run.
    `block_average_difference` compares the two solutions. `terms` has each function's sampled range,
    knot spacing and `continuation`.
    """,
)
@click.argument("trajectory", metavar="TRAJ...", nargs=-1, required=True, type=click.Path(readable=False))
@click.option("--cutoff", metavar="L", help="Range of the pair forces.  [default: 2.75 site distances]")
@click.option("--spacing", metavar="L", help="Distance between knots.  [default: 1/20 site distance]")
@click.option(
    "--pressure",
    metavar="P|recorded",
    help="Constrain the virial to this pressure, or to the trajectory's own.  [default: no constraint]",
)
@click.option("--temperature", metavar="K", help="The model's temperature.  [default: the trajectory's]")
@click.option(
    "--bonded",
    type=click.Choice(["none", "bonds", "angles", "dihedrals"]),
    default="dihedrals",
    show_default=True,
    help="Fit the bonded terms up to this kind.",
)
@click.option(
    "--exclusions",
    type=int,
    metavar="N",
    help="No pair force between sites up to N bonds apart.  [default: those that share a bonded term]",
)
@click.option("--local-density", is_flag=True, help="Also fit an energy of each type's local density.")
@click.option("--density-cutoff", metavar="L", help="Range of that density.  [default: 1.6 site distances]")
@click.option("--blocks", type=int, metavar="N", default=10, show_default=True, help="Blocks of frames.")
@click.option(
    "--solution",
    type=click.Choice(["global", "blocks"]),
    default="global",
    show_default=True,
    help="Write the solution for all frames, or the average of the blocks' solutions.",
)
@click.option(
    "--method",
    type=click.Choice(["force-matching", "inverted-rdf"]),
    default="force-matching",
    show_default=True,
    help="inverted-rdf needs no forces in the trajectory, and gives only a start for refine.",
)
@dielectric_option
@fit_options
def cli(**options: Any) -> "Result":
    """Fit conservative forces by force matching (MS-CG).

    Every pair of types gets a cubic spline, and so does every kind of bond, angle and dihedral.
    Several trajectories are fitted at once, with the defaults and the pressure of the first.
    """
    from dpdtool.api.fit_forces import fit_forces

    return fit_forces(**options)
